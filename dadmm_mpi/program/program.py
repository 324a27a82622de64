"""A convex program as plain data: costs and sets that combine freely."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from dadmm_mpi.arrays import Array, Matrix

PiecewiseKind: TypeAlias = Literal["squared", "hinge", "absolute", "huber", "squared-hinge"]
CurvedKind: TypeAlias = Literal["logistic", "exp", "log", "entropy", "power", "absolute-power"]


@dataclass(frozen=True)
class Loss:
    """The sum of one function over the entries of t = matrix @ x + offset. `losses.py` defines the kinds.

    Each entry counts `weight` times: one positive number, or one per row. Only powers have an `exponent`.
    """

    kind: PiecewiseKind | CurvedKind
    matrix: Matrix
    offset: Array
    weight: float | Array = 1.0
    exponent: float | None = None


@dataclass(frozen=True)
class BlockLoss:
    """The sum of one function over consecutive blocks of t = matrix @ x + offset, with a `weight` for each.

    A block is a vector or a row-major matrix of this `shape`. `losses.py` defines the kinds.
    """

    kind: Literal["norm", "log-sum-exp", "nuclear", "log-det"]
    matrix: Matrix
    offset: Array
    weight: Array
    shape: tuple[int, ...]

    def blocks(self, x: Array) -> Array:
        """The arguments at x, as a stack."""
        return (self.matrix.dot(x) + self.offset).reshape(-1, *self.shape)


@dataclass(frozen=True)
class GroupNorm:
    """The cost weight · ‖x[indices]‖₂."""

    indices: Array
    weight: float


DOUBLE_PRECISION = 2.0**-52


@dataclass(frozen=True)
class Smooth:
    """The cost function(x[indices]), which is convex and differentiable inside its domain."""

    function: Callable[[Array], tuple[float, Array]]
    """Gives the value and the gradient; outside the domain, infinity and zeros."""
    indices: Array
    lower: Array
    upper: Array
    """Bounds beyond which the function is not asked."""
    sizes: Array
    """A guess at each entry's size."""
    points: Array
    """Rows near and far in the agent's set, at which it is finite. The first lies well inside."""
    curvature: Array
    linear: Array
    """Around the first point, the cost is roughly  Σ curvature·x²/2 + linear·x."""
    is_total: bool = True
    """Whether it was finite at every point of the set that was tried."""
    precision: float = DOUBLE_PRECISION
    """The relative rounding error of its gradient: about 1e-7 in single precision. No digest counts it."""

    @property
    def center(self) -> Array:
        """A point well inside the set and the domain."""
        return self.points[0]


@dataclass(frozen=True)
class Ball:
    """The set ‖x[indices] − center‖₂ ≤ radius."""

    indices: Array
    center: Array
    radius: float


@dataclass(frozen=True)
class Cone:
    """The set of x with offset − matrix @ x in one cone, in Clarabel's conventions."""

    kind: Literal["second-order", "exponential", "power", "semidefinite"]
    matrix: Matrix
    offset: Array
    exponent: float = 0.0


@dataclass(frozen=True)
class Program:
    """Minimize  xᵀPx/2 + qᵀx + constant + Σ l1·|x| + losses + block losses + group norms + smooth terms
    subject to  lower ≤ x ≤ upper,  Gx ≤ h,  Ex = e,  balls, cones and the domains of the losses.

    A part that is None is absent. Vectors are float arrays of full length; matrices are dense or sparse.
    """

    size: int
    P: Matrix | None = None
    q: Array | None = None
    constant: float = 0.0
    l1: Array | None = None
    losses: tuple[Loss, ...] = ()
    groups: tuple[GroupNorm, ...] = ()
    lower: Array | None = None
    upper: Array | None = None
    G: Matrix | None = None
    h: Array | None = None
    E: Matrix | None = None
    e: Array | None = None
    balls: tuple[Ball, ...] = ()
    cones: tuple[Cone, ...] = ()
    block_losses: tuple[BlockLoss, ...] = ()
    smooth: tuple[Smooth, ...] = ()
    batch: tuple[int, ...] = field(default=(), compare=False)
    """The length of the leading axis of all arrays, where this is a stack of programs; see `stacks.py`."""
    sizes: Array | None = field(default=None, compare=False)
    """A typical |x_k|, where the model knows one, and else NaN. It only chooses the solvers' units."""
