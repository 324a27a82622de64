"""The iterations at which the agents pause for a check."""

from dadmm_mpi.runtime.job import Job

_GAPS = ((1, 1), (200, 10), (500, 20), (2000, 50), (4000, 100), (10_000, 200))  # (until, this far apart)
_LATE_GAP = 500
_INSTANT = 1e-9  # seconds
_RESPONSE_SECONDS = 1.0  # within which a signal is answered
_WORK_PER_CHECK = 10  # unless checks would then take more than a tenth of the time


def next_regular(age: int) -> int:
    """Returns the age of the next regular check.

    Only regular checks stop or tune a run, so that neither the history nor the clock changes a result.
    `age` counts the iterations since the start, or since agents last left or joined.
    """
    return next_multiple(age, next((gap for until, gap in _GAPS if age < until), _LATE_GAP))


def next_check(iteration: int, regular: int, job: Job, most: float) -> int:
    """Returns the iteration of the next check: the `regular` one, unless a cadence or `most` comes first."""
    cadences = [next_multiple(iteration, n) for n in (job.history_every, job.checkpoint_every) if n]
    soonest = min(regular, job.limits.max_iterations, iteration + max(most, 1), *cadences)
    return max(iteration, int(soonest))


def most_unchecked(seconds: float, per_iteration: float, per_check: float, job: Job) -> float:
    """How many iterations may pass before signals and the time limit must be looked at."""
    horizon = max(_RESPONSE_SECONDS, _WORK_PER_CHECK * per_check)
    if job.limits.time_limit is not None:
        horizon = min(horizon, job.limits.time_limit - seconds)
    return horizon / max(per_iteration, _INSTANT)


def falls_on(iteration: int, every: int | None) -> bool:
    """Whether a cadence that the user has set is due."""
    return bool(every and iteration % every == 0)


def next_multiple(iteration: int, every: int) -> int:
    """Returns the first multiple of `every` after `iteration`."""
    return (iteration // every + 1) * every
