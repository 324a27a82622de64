"""Piecewise linear and piecewise quadratic functions of single entries."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.conic.form import ConicForm
from dadmm_mpi.solvers.conic.terms.base import Jacobian, Response, Term


class Kinks(Term):
    """max(low·t, high·t). With infinite slopes that is a constraint: t = 0, or t ≤ 0 where `low` is 0."""

    is_homogeneous = True

    def __init__(self, low: Array, high: Array) -> None:
        self.low = low[:, None]
        self.high = high[:, None]

    def respond(self, u: Array, sigma: Array) -> Response:
        f = np.minimum(np.maximum(u, self.low), self.high)
        return f, lambda: Jacobian(((u > self.low) & (u < self.high)).astype(float))

    def add_to(self, form: ConicForm, t: Array) -> None:
        _add_kinks(form, self.low, self.high, t)


class Parabolas(Term):
    """The function with the slope  weight · clip(t, low, high): a square, a one-sided square, or Huber's."""

    is_smooth = True

    def __init__(self, weight: Array, low: Array, high: Array) -> None:
        self.weight = weight[:, None]
        self.low = low[:, None]
        self.high = high[:, None]

    def respond(self, u: Array, sigma: Array) -> Response:
        clipped = np.minimum(np.maximum(u, self.low), self.high)
        return self.weight * clipped, lambda: Jacobian(self.weight * (clipped == u))

    def add_to(self, form: ConicForm, t: Array) -> None:
        """The least over u of  weight·u²/2  and a kink in t − u. It adds the variables u last."""
        low, high = (np.where(np.isinf(end), 1.0, self.weight) * end for end in (self.low, self.high))
        rows, factors = _add_kinks(form, low, high, t)
        form.put(rows, form.variables(np.zeros(len(t)), self.weight[:, 0]), -factors)


def _add_kinks(form: ConicForm, low: Array, high: Array, t: Array) -> tuple[Array, Array]:
    """Gives two rows for each kink, with its argument's factors in them. A constraint has only one."""
    low = low[:, 0]
    high = high[:, 0]
    is_equality = np.isinf(low)
    is_cost = np.isfinite(high)
    rows = np.zeros((2, len(t)), dtype=np.intp)
    factors = np.zeros((2, len(t)))
    for kind, chosen in ("zero", is_equality), ("nonnegative", ~is_equality):
        rows[:, chosen] = form.rows(kind, 1, chosen.sum())
    rows[1, is_cost] = form.rows("nonnegative", 1, is_cost.sum())[0]
    factors[0] = -1
    factors[1, is_cost] = -low[is_cost] / high[is_cost]
    form.put(rows, t.T, factors)
    form.put(rows[:, is_cost], form.variables(high[is_cost]))
    return rows, factors
