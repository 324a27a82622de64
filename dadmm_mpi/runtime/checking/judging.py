"""The verdicts that checks lead to. A verdict of `converged` is about the points of the present iteration."""

from dadmm_mpi.runtime.checking.checks import Checks
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.state.finding import Finding
from dadmm_mpi.runtime.stopping.proofs.certificate import Certification


def mishap(phase: Phase, cut: str | None, failure: float, is_accepted: bool) -> Verdict | None:
    """The verdict on a network that is `cut`, or on a local step that has failed.

    A failure counts only if the acceleration's safeguard has accepted the state that led to it.
    """
    if cut:
        return Verdict("disconnected", cut)
    if failure and is_accepted:
        return phase.diagnosis.local_failure(failure, phase.job.graph.size)
    return None


def judge_regular(phase: Phase, finding: Finding, is_accepted: bool, checks: Checks) -> Verdict | None:
    """Judges the finding of a regular check, which has just arrived."""
    tolerance = phase.job.limits.tolerance
    residuals = finding.reading.residuals
    if is_accepted and (verdict := phase.diagnosis.divergence(residuals)):
        return verdict
    if phase.convergence.proposal(finding.age, residuals, tolerance, is_last=False):
        is_present = finding.iteration == phase.clock.iteration
        if verdict := _prove(phase, finding, is_last=False) if is_present else prove_anew(phase, checks):
            return verdict
    if not is_accepted:
        return None
    was_refused = phase.convergence.common.refused_at > 0
    return phase.diagnosis.probe(finding.age, finding.points, residuals, tolerance, was_refused)


def judge_last(phase: Phase, finding: Finding, is_accepted: bool) -> Verdict | None:
    """Judges the points at the iteration limit."""
    residuals = finding.reading.residuals
    verdict = phase.diagnosis.divergence(residuals) if is_accepted else None
    verdict = verdict or _prove(phase, finding, is_last=True)
    return verdict or phase.diagnosis.final_probe(finding.points, residuals, phase.job.limits.tolerance)


def _prove(phase: Phase, finding: Finding, is_last: bool) -> Verdict | None:
    """Tries a certificate for the finding's points, if its residuals propose one."""
    residuals = finding.reading.residuals
    tolerance = phase.convergence.proposal(finding.age, residuals, phase.job.limits.tolerance, is_last)
    if not tolerance:
        return None
    conditions = phase.meter.conditions
    with phase.group.control.at_once(conditions.swap_hops):
        balances = conditions.balance(finding.points)
    certification = Certification(conditions, finding.points, balances)
    return phase.convergence.prove(finding.age, certification, residuals, tolerance)


def prove_anew(phase: Phase, checks: Checks) -> Verdict | None:
    """Tries a certificate for the present points. Their check travels with its first messages."""
    conditions = phase.meter.conditions
    with phase.group.control.at_once(conditions.swap_hops):
        check = checks.begin()
        check.measure(may_sum_twice=True)
        balances = conditions.balance(check.points)
    certification = Certification(conditions, check.points, balances)
    certification.violation()  # no sum may stay queued
    if not checks.read(check) or check.news.failure:
        return None
    residuals = check.reading.residuals
    tolerance = phase.convergence.proposal(check.age, residuals, phase.job.limits.tolerance, is_last=False)
    return phase.convergence.prove(check.age, certification, residuals, tolerance) if tolerance else None
