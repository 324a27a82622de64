"""The residuals propose a stop, and the certificate decides it."""

from dataclasses import dataclass

import numpy as np

from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.state.saved_fields import saved
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate, Certification
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Proof, Proposal
from dadmm_mpi.runtime.stopping.verdicts import converged, inaccurate, proposes_stop


@dataclass
class _Common:
    refused_at: int = saved("refused at", 0)
    residual: float = saved("refused residual", np.inf)
    """The age and the residual of the last stop that the certificate refused."""
    early_tries: int = saved("early tries", 0)
    noisy_since: float = saved("noisy since", np.inf)
    noisy_residual: float = saved("noisy residual", np.inf)
    """The age and the residual of the last check that made progress with errors as small as noise."""


class Convergence:
    """Gives the verdict `converged`. After a refusal it waits, as a pricing step costs several iterations."""

    by_member = ()
    refusal: Certificate | None = None
    """The last certificate that did not hold."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self.common = _Common()

    def proposal(self, age: int, residuals: Residuals, tolerance: float, is_last: bool) -> float | None:
        """The tolerance with which a certificate is worth trying now, if any is. `is_last` ends a wait."""
        common = self.common
        if not proposes_stop(residuals, tolerance):
            if not self._is_only_noise(age, residuals, tolerance):
                return None
            tolerance *= Proof.ON_NOISE
        has_fallen = residuals.larger < Proof.PROGRESS * common.residual
        return tolerance if has_fallen or is_last or age >= Proof.RETRY_GROWTH * common.refused_at else None

    def expects_stop(self, residual: float, tolerance: float) -> bool:
        """Whether a residual that is only expected is worth a try at a certificate. It counts the tries."""
        common = self.common
        may_try = not common.refused_at and common.early_tries < Proposal.EARLY_TRIES
        is_worth_it = bool(may_try and residual < Proposal.EXPECTED * tolerance)
        common.early_tries += is_worth_it
        return is_worth_it

    def prove(
        self, age: int, certification: Certification, residuals: Residuals, tolerance: float
    ) -> Verdict | None:
        """Returns a verdict if the points are proved a solution, or never can be."""
        common = self.common
        group = self._conditions.group
        certificate = certification.certificate(residuals.objective, tolerance)
        if certificate.holds(tolerance):
            return converged(certificate)
        self.refusal = certificate
        is_final = group.size == 1 and group.layout != "coupled"  # a lone agent repeats the same step
        if is_final and common.refused_at:
            return Verdict("undecided", inaccurate(certificate, tolerance))
        common.refused_at = age
        common.residual = residuals.larger
        return None

    def _is_only_noise(self, age: int, residuals: Residuals, tolerance: float) -> bool:
        """Whether the errors have long been mere noise, which never gets small beside a zero entry."""
        if not (tolerance and residuals.coarse <= min(tolerance, Proposal.NOISE)):
            return False
        if residuals.value_size <= Proposal.ALL_NOISE:  # the tuner would go on to chase it
            return age >= Proposal.FIRST_ON_NOISE
        common = self.common
        residual = residuals.larger
        if residual < Proposal.FALLING * common.noisy_residual:
            common.noisy_since = max(age, Proposal.LEAST_WAIT)
            common.noisy_residual = residual
        return age >= Proposal.WAIT * common.noisy_since
