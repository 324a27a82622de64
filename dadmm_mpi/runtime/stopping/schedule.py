"""The iterations at which a group pauses for a check."""

from dadmm_mpi.runtime.job import Job

_GAPS = ((1, 1), (200, 10), (500, 20), (2000, 50))  # (until this iteration, this far apart)
_LATE_GAP = 100


def is_regular(iteration: int) -> bool:
    """Only regular checks stop or tune a run, so that neither the history nor the clock changes a result."""
    return iteration == next_regular(iteration - 1)


def next_regular(iteration: int) -> int:
    return _next_multiple(iteration, next((gap for until, gap in _GAPS if iteration < until), _LATE_GAP))


def next_check(iteration: int, job: Job, patience: float) -> int:
    """`patience` is how many iterations may pass before signals and the time limit must be looked at."""
    cadences = [
        _next_multiple(iteration, every) for every in (job.history_every, job.checkpoint_every) if every
    ]
    soonest = min(next_regular(iteration), job.limits.max_iterations, iteration + max(patience, 1), *cadences)
    return int(soonest)


def falls_on(iteration: int, every: int | None) -> bool:
    return bool(every and iteration % every == 0)


def _next_multiple(iteration: int, every: int) -> int:
    return (iteration // every + 1) * every
