"""The residuals propose a stop, and the certificate decides it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.state.saved_fields import saved
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate, certify
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Proof, Proposal
from dadmm_mpi.runtime.stopping.verdicts import converged, inaccurate, proposes_stop


@dataclass
class _Common:
    refused_at: int = saved("refused at", 0)
    residual: float = saved("refused residual", np.inf)
    """The age and the residual of the last stop that the certificate refused."""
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

    def judge(
        self, age: int, points: Sequence[Point], residuals: Residuals, tolerance: float, is_last: bool
    ) -> Verdict | None:
        """Returns a verdict if the points are proved a solution, or never can be. `is_last` ends a wait."""
        common = self.common
        group = self._conditions.group
        residual = residuals.larger
        has_waited = (
            residual < Proof.PROGRESS * common.residual or age >= Proof.RETRY_GROWTH * common.refused_at
        )
        if not proposes_stop(residuals, tolerance):
            if not self._is_only_noise(age, residuals, tolerance):
                return None
            tolerance *= Proof.ON_NOISE
        if not (has_waited or is_last):
            return None
        certificate = certify(self._conditions, points, residuals.objective, tolerance)
        if certificate.holds(tolerance):
            return converged(certificate)
        self.refusal = certificate
        is_final = group.size == 1 and group.layout != "coupled"  # a lone agent repeats the same step
        if is_final and common.refused_at:
            return Verdict("undecided", inaccurate(certificate, tolerance))
        common.refused_at = age
        common.residual = residual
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
