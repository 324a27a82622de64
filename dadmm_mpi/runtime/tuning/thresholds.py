"""The thresholds of the automatic penalty, each with its reason. Judge a change by `benchmarks.tuning`."""


class Units:
    """The first guess at the penalty. See `units.py`."""

    PERHAPS_IDLE = 1e6  # from here on, a bound is often written to mean "no bound"
    IDLE_COST = 1e4  # such a bound is idle if going there would cost this many times what other entries do,
    # and a tiny size is round-off if the entry would cost this many times less
    NO_SIZE = 1e-11  # so is any below this, even where nothing else tells
    ALIKE = 30.0  # sizes within this factor are taken to be in the same unit


class Penalty:
    """How the penalty adapts. See `penalty.py`."""

    FIRST_CHANGE = 10  # the first iteration with enough movement to learn from
    GROWTH = 1.5  # from one change's iteration to the next, as each change unsettles the run
    CHANGES = 30  # then it stays, so that the papers' proofs hold
    COMPRESSED_CHANGES = 5  # later moves are mostly the codec's noise, which would drive the penalty off
    BOLD_CHANGES = 2  # these go all the way to the estimate, and later ones half of it, in the logarithm
    LARGEST_STEP = 100.0  # at a vertex the values stand still, and the estimate is infinite
    RANGE = 1e10  # around the first guess; beyond it, steps lose the cost in rounding
    LEAST_CHANGE = 1.5  # a smaller one is not worth new factors, and the loss of the acceleration's history
    ENTRY_STEP = 0.2  # in the logarithm: single entries' estimates are noisy, so they move little
    ENTRY_MEMORY = 0.7  # and fall back towards the first guess, so that they cannot drift off
    WRONG_UNIT = 1e4  # times the cost: from here on, an entry's unit is corrected
    CORRECTED_UNIT = 1e2  # times the cost: to where it is corrected
    MET = 1e-10  # of the dual residual: ties that hold so well gain only rounding error from a higher penalty
    SOLVED = 1e-10  # below this residual the moves are rounding, which would drive the penalty off
    FLAT = 1e-16  # of the values' squared move: subgradients this small say nothing of a curvature
    EARLY_CHANGES = 3  # at these, a penalty that dominates the cost makes the rule start over
    DOMINANT = 100.0  # times the cost, that such a penalty charges for the values' travel
    TOO_SOFT = 3.0  # an estimate above this asks for more, whatever the cost
    RESTART_GAIN = 3.0  # starting over has helped if it lowers that charge by this factor


class Warm:
    """A run that goes on from another on other data. See `warm_start.py`."""

    SAME_DATA = 10.0  # while each kind of data stays within this factor, the units are not guessed again
    SAME_UNIT = 30.0  # if they have moved by more, so has the right penalty, and the run starts from zero
    COLLAPSE = 1e-3  # of the values' earlier size: the stopping test takes much less for a zero
    FAR_OFF = 1e-2  # a residual above this that has not fallen may be that of impossible data
    OVERSHOT = 10.0  # times what the data suggest: from there, zero is the better start
    SLOW = 3  # times the usual iterations: then the penalty is estimated, or the run starts from zero
    QUICK = 100  # iterations; the first needs at least these
    STUCK = 500  # and the second these
    STRAIGHT = 60  # a longer run has crossed many active sets, so its acceleration's history misleads
    EARLY = 0.8  # of the iterations that the last run's rate predicts: these pass without a check
    NEAR, FARTHEST = 5, 50  # the least and the most that do


class HessianShape:
    """The mean Hessian as the penalty's shape. See `hessian.py`."""

    WIDEST = 200  # variables; the agents sum a square matrix of this side
    FLAT = 1e-10  # an eigenvalue below this, on a unit diagonal, is a direction without curvature
    FLAT_CURVATURE = 0.3  # of a typical curvature, along those; more slows a LASSO with few rows
    RIDGE = 1e-6  # of the diagonal, so that the matrix can be factored
    UNIT_RIDGE = 1e-12  # of the first guess, where the diagonal is itself tiny


class Accuracy:
    """How exactly iterative local solvers work. See `accuracy.py`."""

    LOOSEST = 1e-4  # enough for the first iterations, whose targets are rough
    TIGHTEST = 1e-12  # about what rounding allows
    MARGIN = 0.01  # of the outer residual
    MARGIN_LASTS = 50  # iterations; then it shrinks like 1/k², lest the steps' errors hold the residual up
