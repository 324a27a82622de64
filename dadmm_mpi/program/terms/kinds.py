"""One table of the kinds of term, with all that the rest of the package needs to know of each g(t)."""

from math import inf
from typing import NamedTuple


class Traits(NamedTuple):
    """The properties of a convex function g. A constraint is the function that is 0 on its set."""

    recession: str | None
    """The kind that g looks like from infinitely far. None if it flattens out, or if that is unknown."""
    is_constraint: bool = False
    slopes: tuple[float, float] | None = None
    """(low, high) if g(t) = max(low·t, high·t). The slopes of a linear constraint are infinite."""
    quadratic_range: tuple[float, float] | None = None
    """(low, high) if g'(t) = clip(t, low, high)."""
    most_curvature: float | None = None
    """The largest second derivative, if g is differentiable and finite everywhere."""
    is_homogeneous: bool = False
    """Whether g is a cost with g(c·t) = c·g(t) for all c > 0, which has a kink at 0."""
    has_domain: bool = False
    """Whether the cost needs a nonnegative, or positive semidefinite, argument."""
    has_unit_scale: bool = False
    """Whether g changes its shape where t moves by 1."""
    may_be_unbounded: bool = False
    """Whether g may have no lower bound."""

    @property
    def is_smooth(self) -> bool:
        """Whether g has a gradient everywhere, with a Lipschitz constant."""
        return self.most_curvature is not None and self.most_curvature < inf


KINDS = {
    # Losses of single entries.
    "squared": Traits("equal", quadratic_range=(-inf, inf), most_curvature=1.0),
    "squared-hinge": Traits("below", quadratic_range=(0.0, inf), most_curvature=1.0),
    "huber": Traits("absolute", quadratic_range=(-1.0, 1.0), most_curvature=1.0, has_unit_scale=True),
    "hinge": Traits("hinge", slopes=(0.0, 1.0), is_homogeneous=True),
    "absolute": Traits("absolute", slopes=(-1.0, 1.0), is_homogeneous=True),
    "logistic": Traits("hinge", most_curvature=0.25, has_unit_scale=True),
    "exp": Traits("below", most_curvature=inf, has_unit_scale=True),
    "log": Traits(None, has_domain=True, may_be_unbounded=True),
    "entropy": Traits("equal", has_domain=True),
    "power": Traits("equal", has_domain=True, may_be_unbounded=True),  # it flattens out for exponents below 1
    "absolute-power": Traits("equal"),
    # Losses of blocks of entries.
    "norm": Traits("norm", is_homogeneous=True),
    "nuclear": Traits("nuclear", is_homogeneous=True),
    "log-sum-exp": Traits("below", most_curvature=0.5, has_unit_scale=True, may_be_unbounded=True),
    "log-det": Traits(None, has_domain=True, may_be_unbounded=True),
    # Costs on entries of x itself.
    "group": Traits("group", is_homogeneous=True),
    "function": Traits(None, may_be_unbounded=True),
    # Constraints.
    "equal": Traits("equal", is_constraint=True, slopes=(-inf, inf)),
    "below": Traits("below", is_constraint=True, slopes=(0.0, inf)),
    "ball": Traits("equal", is_constraint=True),
    "second-order": Traits("second-order", is_constraint=True),
    "exponential": Traits("exponential", is_constraint=True),
    "power cone": Traits("power cone", is_constraint=True),
    "semidefinite": Traits("semidefinite", is_constraint=True),
}
LINEAR = ("equal", "below")
"""The constraints t = 0 and t ≤ 0."""
CONES = ("second-order", "exponential", "power cone", "semidefinite")
"""The constraints that t lies in a cone."""
