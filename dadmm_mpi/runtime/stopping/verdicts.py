"""When a run is over, and how to say so."""

import math
from collections.abc import Sequence

from dadmm_mpi.algorithms.compatibility import FORCED, Settings
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.runtime.job import Job, Row, Status, Verdict
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Proof

_LEAST_FALL = 1.2  # over half the run; a slower one says nothing of the iterations still needed
_SETTLED = 10  # iterations; earlier residuals say nothing of the rate


def proposes_stop(residuals: Residuals, tolerance: float) -> bool:
    """Whether the points are worth a certificate."""
    within = residuals.primal <= tolerance and residuals.dual <= tolerance
    return tolerance > 0 and within and residuals.gap <= Proof.ALLOWANCE * tolerance


def converged(certificate: Certificate) -> Verdict:
    """Returns the verdict for a certificate that holds."""
    message = (
        f"the constraints hold to a relative {certificate.violation:.0e}, "
        f"and the objective is within {certificate.gap:.0e} of its bound"
    )
    return Verdict("converged", message, certificate.bound)


def inaccurate(certificate: Certificate, tolerance: float) -> str:
    """Returns the message for a certificate that does not hold."""
    if not certificate.violation <= Proof.ALLOWANCE * tolerance:
        fault = f"a constraint is missed by a relative {certificate.violation:.1e}"
    elif math.isfinite(certificate.gap):
        fault = f"its objective may be off by a relative {certificate.gap:.1e}"
    else:
        fault = "no bound on the optimum was found"
    return (
        f"the residuals are small, but the answer is inaccurate: {fault}. The problem may be ill-conditioned"
    )


def limit_reached(iteration: int, seconds: float, interrupted: bool, job: Job) -> Status | None:
    """The status of a run that must end unsolved, if it must."""
    if iteration >= job.limits.max_iterations:
        return "max_iterations" if job.limits.tolerance else "completed"
    if interrupted:
        return "interrupted"
    return "time_limit" if job.limits.time_limit is not None and seconds >= job.limits.time_limit else None


def unfinished(
    status: Status,
    iteration: int,
    residuals: Residuals,
    refusal: Certificate | None,
    rows: Sequence[Row],
    job: Job,
    rule: Rule,
) -> Verdict:
    """Says how far the run got. `refusal` is the last certificate that did not hold."""
    if status == "completed":
        return Verdict(status, f"all {iteration:,} iterations ran; with a tolerance of 0 nothing was tested")
    limits = job.limits
    primal = residuals.primal
    dual = residuals.dual
    worst = max(primal, dual)
    cause = {
        "max_iterations": "the iteration limit",
        "time_limit": f"the time limit of {limits.time_limit} s",
    }
    sentences = [
        f"stopped by {cause.get(status, 'a signal')} after {iteration:,} iterations, with residuals of "
        f"{primal:.1e} (primal) and {dual:.1e} (dual) for a tolerance of {limits.tolerance:g}"
    ]
    if refusal and proposes_stop(residuals, limits.tolerance):
        clause = inaccurate(refusal, limits.tolerance)
        sentences.append(clause[0].upper() + clause[1:])
    elif worst <= limits.tolerance < residuals.gap:
        sentences.append(f"The cost may still be off by a relative {residuals.gap:.1e}")
    elif status != "interrupted" and 0 < limits.tolerance < worst:
        sentences += _outlook(iteration, worst, rows, limits.tolerance) + _advice(job, rule)
    return Verdict(status, ". ".join(sentences))


def _outlook(iteration: int, worst: float, rows: Sequence[Row], tolerance: float) -> list[str]:
    earlier = [row for row in rows if _SETTLED <= row["iteration"] <= iteration / 2]
    if not earlier:
        return []
    fall = max(earlier[-1]["primal_residual"], earlier[-1]["dual_residual"]) / worst
    if not _LEAST_FALL < fall < math.inf:
        return ["The residuals have stopped falling"]
    more = (iteration - earlier[-1]["iteration"]) * math.log(worst / tolerance) / math.log(fall)
    return [f"At its recent rate it needs about {float(f'{more + 1:.2g}'):,.0f} more iterations"]


def _advice(job: Job, rule: Rule) -> list[str]:
    if FORCED.is_used(Settings.of(rule, job.felt_faults)):
        return [f"{rule.name} was forced to run under faults that it does not tolerate"]
    if job.faults.noise or job.faults.quantize:
        return ["Noise and rounding set a floor under the residuals; try a larger stop.tolerance"]
    if rule.penalty is None:
        return ["The ADMM rules need far fewer iterations"]
    return [] if rule.penalty is AUTO else ["Try penalty: auto"]
