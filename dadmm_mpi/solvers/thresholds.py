"""The thresholds that choose a method, and those that several methods share. Each file has the rest."""

# Which method takes a program: see suitability.py.
SMALL = 200  # variables up to which dense methods win, even on sparse data
LARGE = 2000  # variables above which they lose, even on dense data
DENSE = 0.05  # the share of a square matrix that the data must fill to count as dense
MEDIUM = 300  # as SMALL, where the equalities leave few directions
FEW_FREE = 60  # directions that count as few
SMALL_LOGISTIC = 40  # as SMALL, with a logistic loss, whose Hessian changes from step to step
SMALL_SMOOTH = 1000  # variables up to which a whole inverse is kept for a loss without kinks or bounds
TALL = 2  # kinks per variable, from which pivoting past each is too slow
MANY_KINKS = 200_000  # but only from so many entries in their rows
FULL_HESSIAN = 300  # entries of a function's variable, up to which two calls for each repay a Newton step
NEGLIGIBLE_COST = 1e-8  # of the largest: one scale for all variables would leave under half the digits

# Which linear algebra and which cold start the conic solver takes: see conic/step.py.
SMALL_CONIC = 60  # variables up to which dense factors win, even on sparse data
LARGE_CONIC = 2500  # variables above which no dense square matrix is formed
LARGE_BLOCK = 700  # entries of a matrix block, above which rotations are far cheaper than a factor
LARGE_TIED_BLOCK = 1600  # the same beside equalities, whose stiffness stalls conjugate gradients
QUICK_CLARABEL = 1e5  # products per iteration, below which Clarabel is quicker than many steps in Python

# The limits of double precision.
LAST_BITS = 1e-15  # the relative rounding error of a few operations
ROUNDING = 1e-14  # that of a long sum, a factorization or a short iteration
HALF_DIGITS = 1e-8  # an error that will do once no step lowers it
TINY = 1e-150  # added to a divisor; its square is still a normal number
TINIEST = 1e-300  # the same where it is not squared

# Iterative methods.
FORCING = 1e-3  # the share of the residual that an inexact Newton step may leave
SLOW = 0.03  # factors are kept while each step with them cuts the error by this factor
FLOOR = 1e-3  # of a typical entry's terms: what an entry whose own terms vanish is measured against
CANCELLING = 1e-4  # terms that cancel count this much, so that the finest tolerance is above their rounding
FAR_TARGET = 100.0  # in sizes: a further target would cost Clarabel its digits, and acts as a linear cost
