"""The thresholds of the stop, the diagnosis and the automatic penalty, each with its reason.

A change to any of them moves iterates or statuses: judge it by `benchmarks.tuning.study` and `compare`.
"""


class Stop:
    """When a run has converged. See `stopping/residuals.py`."""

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
    """When a run is probed for having no solution. See `stopping/diagnosis.py`."""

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
    """When a plane separates the agents' sets from the ties. See `stopping/infeasibility.py`."""

    REACH = 1e7  # the verdict says that no solution lies within this many times the size of the values
    MARGIN = 1e-2  # of the shortfall must remain after the probes, which are themselves inexact
    ROUNDING = 1e-8  # of the plane's terms: a smaller shortfall proves nothing
    OUTSIDE = 1e3  # times the values' size: from so far out, a projection gives the normal of a link's set


class Unboundedness:
    """When the cost falls without end. See `stopping/unboundedness.py`."""

    NEAR = 10  # times the move since the last look: a cheap first probe, and the margin beyond a bound
    FAR = 1e6  # the verdict says that the cost still falls at this many times the size of the values
    STIFFNESS = 1e5  # the pull to a far target, in present prices per distance, so that agents come near it
    LEAST_PRICE = 1e-3  # of the data's scale, for that pull where the prices vanish
    MISS_PRICE = 100  # times its present price is charged for missing a tie, so that no miss can pay
    STILL_FALLING = 0.5  # of its fall on the first stretch, the cost must fall on the second
    ROUNDING = 1e-9  # of the distance, in the data's scale: a smaller fall proves nothing


class Units:
    """The first guess at the penalty. See `tuning/units.py`."""

    PERHAPS_IDLE = 1e6  # from here on, a bound is often written to mean "no bound"
    IDLE_COST = 1e4  # such a bound is idle if going there would cost this many times what other entries do
    ALIKE = 30.0  # sizes within this factor are taken to be in the same unit


class Penalty:
    """How the penalty adapts. See `tuning/penalty.py`."""

    FIRST_CHANGE = 10  # the first iteration with enough movement to learn from
    GROWTH = 1.5  # from one change's iteration to the next, as each change unsettles the run
    CHANGES = 30  # then it stays, so that the papers' proofs hold
    BOLD_CHANGES = 2  # these go all the way to the estimate, and later ones half of it, in the logarithm
    LARGEST_STEP = 100.0  # at a vertex the values stand still, and the estimate is infinite
    RANGE = 1e10  # around the first guess; beyond it, steps lose the cost in rounding
    LEAST_CHANGE = 1.5  # a smaller one is not worth new factors, and the loss of the acceleration's history
    ENTRY_STEP = 0.2  # in the logarithm: single entries' estimates are noisy, so they move little
    ENTRY_MEMORY = 0.7  # and fall back towards the first guess, so that they cannot drift off
    MET = 1e-10  # of the dual residual: ties that hold so well gain only rounding error from a harder pull
    FLAT = 1e-16  # of the values' squared move: subgradients this small say nothing of a curvature
    EARLY_CHANGES = 3  # at these, a penalty that drowns the cost makes the rule start over
    DROWNING = 100.0  # times the cost, that such a penalty charges for the values' way
    TOO_SOFT = 3.0  # an estimate above this asks for more, whatever the cost
    MENDED = 3.0  # starting over has helped if it lowers that charge by this factor


class Hessian:
    """The mean Hessian as the penalty's shape. See `tuning/hessian.py`."""

    WIDEST = 200  # variables; the agents sum a square matrix of this side
    FLAT = 1e-10  # an eigenvalue below this, on a unit diagonal, is a direction without curvature
    FLAT_PULL = 0.3  # of a typical curvature, along those; more slows a LASSO with few rows
    RIDGE = 1e-6  # of the diagonal, so that the matrix can be factored
    UNIT_RIDGE = 1e-12  # of the first guess, where the diagonal is itself tiny


class Accuracy:
    """How exactly iterative local solvers work. See `tuning/accuracy.py`."""

    LOOSEST = 1e-4  # enough for the first iterations, whose targets are rough
    TIGHTEST = 1e-12  # about what rounding allows
    MARGIN = 0.01  # of the outer residual
    MARGIN_LASTS = 50  # iterations; then it shrinks like 1/k², lest the steps' errors hold the residual up
