"""The thresholds of every verdict, each with its reason. Judge a change by `benchmarks.tuning.study`."""


class Proof:
    """When a run has converged. See `certificate.py` and `convergence.py`."""

    ALLOWANCE = 10  # tolerances: the gap and the violations add up the errors of many entries
    ZERO_COST = 1e-4  # of the cost's range on the box: the least size of an objective that is below 1
    ON_NOISE = 1e-2  # of the tolerance, if some entries are off: their errors may be a slow drift, not noise
    PROGRESS = 0.5  # after a refusal, the next certificate waits until the residual falls to this share,
    RETRY_GROWTH = 1.3  # or the iterations grow by this factor


class Proposal:
    """When the residuals propose a stop. See `residuals.py`. None of these can make a run converge."""

    SMALL_ENTRY = 3e-2  # of the largest entry: the size that a smaller one may borrow
    VANISHED = 1e-3  # what is below the tolerance times this share of its earlier size counts as zero
    ROUNDING = 1e-13  # of the largest entry: no step is more exact
    ZERO = 0.1 * ROUNDING  # of the data's scale: a value that has never been more is a zero
    NOISE = 1e-7  # of the largest entry: what an iterative local solver or round-off in the data may leave
    WAIT, LEAST_WAIT = 3, 30  # errors so small propose a stop once the iterations have tripled, from 30 on,
    FALLING = 0.9  # and the residual has not fallen to this share meanwhile
    ALL_NOISE, FIRST_ON_NOISE = 1e-9, 20  # of their guessed size: if all values are below, it is sooner
    OWN_COSTS = 0.1  # where the agents' costs cancel, this share of them is the cost's size
    EXPECTED = 1.5  # tolerances: an extrapolation that promises less is checked at once,
    EARLY_TRIES = 2  # but only so often
    SAME_SIZE = 1.25  # the last check's largest sizes serve again within this factor, which saves a sum


class Suspicion:
    """When a run is probed for having no solution. See `diagnosis.py`."""

    FIRST_PROBE = 20  # iterations; earlier, every run looks stalled
    PROBE_GROWTH = 1.6  # from one probe's iteration to the next, so that they stay a small share of the work
    STALLED = 0.5  # a violation above this share of the last probe's has stalled
    SOFT_STALLED = 0.7  # the same for a soft polyhedron's, which falls more slowly
    GROWING = 1.2  # prices or values that grow by this between probes may be on their way to infinity
    PROGRESS = 0.3  # a violation has fallen if it is below this share of the last one that had
    STEEPER = 5.0  # prices that grow so much without that are worth the search for a gap
    MEETING = 1e-3  # if that search cuts the distance to this share, the sets are taken to meet
    MOST_PROJECTIONS = 500  # in one such search; and no more than the iterations so far
    RUN_AWAY = 100.0  # times what the data suggest: such iterates are no start for other data
    EXPLOSION = 1e12  # times their first size: iterates beyond it have diverged
    HUGE_TARGET = 1e50  # a local solver that fails on such a target is not to blame


class Infeasibility:
    """When a plane separates the agents' sets from the ties. See `infeasibility.py`."""

    NEAR = 10.0  # in radii: the box on which an agent finds its multipliers
    MARGIN = 1e-2  # of the shortfall must remain after the agents have gone as far as they can
    ROUNDING = 1e-8  # of the plane's terms: a smaller shortfall proves nothing
    OUTSIDE = 1e3  # times the values' size: from so far out, a projection gives the normal of a link's set


class Unboundedness:
    """When the cost falls without end. See `unboundedness.py`."""

    AHEAD = 10  # times the move since the last probe: where the cost must be lower for a search to begin
    CLOSE = 1e-13  # of the first distance, at which the search for a ray or a feasible point ends
    SMALL_ENTRIES = (0.0, 1e-6, 1e-3, 1e-3)  # of the longest: what each search for a ray starts without
