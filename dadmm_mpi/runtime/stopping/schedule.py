"""When the agents check their residuals, and when the ranks pause to look at the time."""

from dadmm_mpi.runtime.job import Job

_GAPS = ((1, 1), (200, 10), (400, 20), (1000, 50), (2000, 100), (4000, 200))  # (until, this far apart)
_LATE_GAP = 500
_FAR = 1e3  # tolerances: without acceleration, such a residual does not fall to the tolerance
_AGE_PER_GAP = 5  # while the age grows by a fifth,
_SETTLED = 100  # from this age on
_INSTANT = 1e-9  # seconds
_RESPONSE_SECONDS = 1.0  # within which a signal is answered
_WORK_PER_CHECK = 10  # unless checks would then take more than a tenth of the time


def next_regular(age: int) -> int:
    """Returns the age of the next regular check.

    Only regular checks stop or tune a run, so that neither the history nor the clock changes a result.
    `age` counts the steps since the start, or since the network last changed.
    """
    return next_multiple(age, next((gap for until, gap in _GAPS if age < until), _LATE_GAP))


def next_when_steady(age: int, residual: float, tolerance: float) -> int:
    """As `next_regular`, for a run without acceleration. Far from its tolerance, it needs fewer checks."""
    is_far = 0 < _FAR * tolerance < residual
    return next_regular(age + age // _AGE_PER_GAP if is_far and age >= _SETTLED else age)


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
