"""The thresholds of every verdict, each with its reason. Judge a change by `benchmarks.tuning.study`."""


class Stop:
    """When a run has converged. See `residuals.py`."""

    GAP_ALLOWANCE = 10  # tolerances: the gap's estimate adds up absolute values, so it errs on the high side
    SMALL_ENTRY = 3e-2  # of the largest entry: the size that a smaller one may borrow
    VANISHED = 1e-3  # what is below the tolerance times this share of its earlier size counts as zero
    ROUNDING = 1e-13  # of the largest entry: no step is more exact
    ZERO = 0.1 * ROUNDING  # of the data's scale: a value that has never been more is a zero
    LARGEST_UNIT = 1.0  # in the user's own units, a value counts as zero only if it is negligible beside this
    LARGEST_ROUNDED = 1e4  # and where all values vanish, rounding is taken to be of numbers up to this
    OWN_COSTS = 0.1  # where the agents' costs cancel, this share of them is the cost's size
    SMALL_COST = 1e-3  # of the cost's fall from x = 0: the least that the dual gap is measured against
    SAME_SIZE = 1.25  # the last check's largest sizes serve again within this factor, which saves a sum


class Suspicion:
    """When a run is probed for having no solution. See `diagnosis.py`."""

    FIRST_LOOK = 20  # iterations; earlier, every run looks stalled
    LOOK_GROWTH = 1.6  # from one look's iteration to the next, so that probes stay a small share of the work
    STALLED = 0.5  # a violation above this share of the last look's has stalled
    SOFT_STALLED = 0.7  # the same for a soft polyhedron's, which falls more slowly
    GROWING = 1.2  # prices or values that grow by this between looks may be on their way to infinity
    PROGRESS = 0.3  # a violation has fallen if it is below this share of the last one that had
    STEEPER = 5.0  # prices that grow so much without that are worth the search for a gap
    MOST_PROJECTIONS = 500  # in one such search; and no more than the iterations so far
    EXPLOSION = 1e12  # times their first size: iterates beyond it have diverged
    HUGE_TARGET = 1e50  # a local solver that fails on such a target is not to blame


class Infeasibility:
    """When a plane separates the agents' sets from the ties. See `infeasibility.py`."""

    REACH = 1e7  # the verdict says that no solution lies within this many times the size of the values
    MARGIN = 1e-2  # of the shortfall must remain after the probes, which are themselves inexact
    ROUNDING = 1e-8  # of the plane's terms: a smaller shortfall proves nothing
    OUTSIDE = 1e3  # times the values' size: from so far out, a projection gives the normal of a link's set


class Unboundedness:
    """When the cost falls without end. See `unboundedness.py`."""

    NEAR = 10  # times the move since the last look: a cheap first probe, and the margin beyond a bound
    FAR = 1e6  # the verdict says that the cost still falls at this many times the size of the values
    STIFFNESS = 1e5  # the pull to a far target, in present prices per distance, so that agents come near it
    LEAST_PRICE = 1e-3  # of the data's scale, for that pull where the prices vanish
    MISS_PRICE = 100  # times its present price is charged for missing a tie, so that no miss can pay
    STILL_FALLING = 0.5  # of its fall on the first stretch, the cost must fall on the second
    ROUNDING = 1e-9  # of the distance, in the data's scale: a smaller fall proves nothing
