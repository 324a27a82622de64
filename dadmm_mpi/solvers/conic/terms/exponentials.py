"""Smooth functions that are made of exponentials."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.losses import FUNCTIONS, softmax
from dadmm_mpi.solvers.conic.form import ONE, ConicForm
from dadmm_mpi.solvers.conic.terms.base import Jacobian, Response, Weighted


class Exp(Weighted):
    """weight · e^t."""

    is_smooth = True

    def respond(self, u: Array, sigma: Array) -> Response:
        f = self.weight * FUNCTIONS["exp"].slope(u)
        return f, lambda: Jacobian(f)

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.triples("exponential", t, ONE, form.variables(self.weight))


class LogSumExp(Weighted):
    """weight · log Σ e^t, over each block."""

    is_smooth = True
    rank = 1

    def respond(self, u: Array, sigma: Array) -> Response:
        shares = softmax(u)
        f = self.weight * shares
        return f, lambda: Jacobian(f, -self.weight, shares[:, None])

    def add_to(self, form: ConicForm, t: Array) -> None:
        _add_log_sum_exp(form, self.weight, t, np.ones(1))


class Logistic(Weighted):
    """weight · log(1 + e^t)."""

    is_smooth = True

    def respond(self, u: Array, sigma: Array) -> Response:
        f = self.weight * FUNCTIONS["logistic"].slope(u)
        return f, lambda: Jacobian(f * FUNCTIONS["logistic"].slope(-u))

    def add_to(self, form: ConicForm, t: Array) -> None:
        _add_log_sum_exp(form, self.weight, np.hstack([t, t]), np.array([1.0, 0.0]))


def _add_log_sum_exp(form: ConicForm, weight: Array, t: Array, factors: Array) -> None:
    """log Σ e^(factors·t) ≤ s  as  e^(factors·t − s) ≤ u  and  Σ u ≤ 1."""
    s = form.variables(weight)
    u = form.variables(np.zeros(t.shape))
    first = form.triples("exponential", s, ONE, u, first_sign=-1.0)
    form.put(first, t, factors)
    totals = form.rows("nonnegative", 1, len(t)).T
    form.put(totals, ONE)
    form.put(totals, u, -1.0)
