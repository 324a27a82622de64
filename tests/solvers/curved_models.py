"""Seeded CVXPY models with each curved loss and each cone, on a vector of 6 that the step keeps bounded."""

import warnings

import cvxpy as cp
import numpy as np

from dadmm_mpi.program.metric import Metric

SIZE, ROWS = 6, 24


def square(t):
    return cp.reshape(t[:9], (3, 3), order="C")


def symmetric(t):
    return (square(t) + square(t).T) / 2


def pinball_by_slacks(t, w):
    over, under = cp.Variable(ROWS, nonneg=True), cp.Variable(ROWS, nonneg=True)
    return 0.8 * cp.sum(over) + 0.2 * w @ under, [t == over - under]


def hinge_by_slacks(t, w):
    slack = cp.Variable(ROWS)
    return w @ slack, [slack >= 0.5, 2 * slack >= 1 - t]


# Functions of an affine t, which is positive at some x, and of positive weights. None needs a new variable.
LOSSES = {
    "huber": lambda t, w: w @ cp.huber(t - 1, 0.3),
    "squared hinge": lambda t, w: cp.sum_squares(cp.pos(1 - t)) + w @ cp.square(cp.pos(t - 2)),
    "exp": lambda t, w: cp.sum(cp.exp(t)) - w @ t,
    "log": lambda t, w: cp.sum(t) - np.floor(w) @ cp.log(t) - cp.log1p(t[0]),
    "entropy": lambda t, w: -cp.sum(cp.entr(t)),
    "divergences": lambda t, w: cp.sum(cp.kl_div(t, w) + cp.kl_div(w, t) + cp.rel_entr(t, 2)),
    "powers": lambda t, w: w @ cp.power(t, 1.5) + cp.sum(cp.inv_pos(t[:5])) - cp.sum(cp.sqrt(t)),
    "absolute powers": lambda t, w: w @ cp.abs(t - 1) ** 1.5 + cp.sum((t - 1) ** 4) / 9 + cp.abs(t[0]) ** 2,
    "norms": lambda t, w: cp.norm(t - w) + w[:8] @ cp.norm(cp.reshape(t - 1, (3, 8), order="F"), 2, axis=0),
    "norms at zero": lambda t, w: 30 * cp.norm(t[:3] - 1),
    "log-sum-exp": lambda t, w: cp.sum(cp.log_sum_exp(cp.reshape(t, (8, 3), order="C"), axis=1)),
    "stacked": lambda t, w: w[:2] @ cp.hstack([cp.log_sum_exp(t), cp.sum(cp.logistic(t))]),
    "nuclear": lambda t, w: 3 * cp.normNuc(cp.reshape(t[:6] - 1, (2, 3), order="C")) + cp.normNuc(square(t)),
    "log det": lambda t, w: -cp.log_det(symmetric(t) + 4 * np.eye(3)),
    "pinball by maximum": lambda t, w: cp.sum(cp.maximum(0.8 * (t - 1), -0.2 * (t - 1))),
    "pinball by parts": lambda t, w: cp.sum(0.8 * cp.pos(t - 1) + 0.2 * cp.neg(t - 1)),
    "pinball by stacking": lambda t, w: cp.sum(cp.max(cp.vstack([0.8 * (t - 1), -0.2 * (t - 1)]), axis=0)),
    "pinball by slacks": lambda t, w: pinball_by_slacks(t - 1, w),
    "hinge by slacks": hinge_by_slacks,
}
SETS = {
    "free": lambda t, w: [],
    "polyhedron": lambda t, w: [t[:8] <= 2.1, t[8:12] >= 0.4],
    "second-order": lambda t, w: [cp.norm(t[:4] - 1) <= 2 + t[4], cp.quad_over_lin(t[5:7], t[7]) <= 20],
    "exponential": lambda t, w: [cp.rel_entr(t[:4], t[4:8]) <= 3, cp.log_sum_exp(t) <= 5.3],
    "power": lambda t, w: [cp.PowCone3D(t[:3], t[3:6], t[6:9] / 4, np.array([0.3, 0.3, 0.8]))],
    "semidefinite": lambda t, w: [symmetric(t) + 3 * np.eye(3) >> 0],
}


class Case:
    """A loss and a set. The variable is `unit` times as large as usual, and the cost `price` times."""

    def __init__(self, loss, region, seed, unit=1.0, price=1.0, bound=None):
        self.rng = rng = np.random.default_rng([seed, *(loss + region).encode()])
        self.x, matrix = cp.Variable(SIZE), rng.normal(size=(ROWS, SIZE))
        there, self.inside = rng.uniform(0.5, 2, ROWS), rng.normal(size=SIZE)
        t = matrix / unit @ self.x + (there - matrix @ self.inside)
        w = rng.uniform(0.5, 2, ROWS)
        found = LOSSES[loss](t, w)
        cost, rules = found if isinstance(found, tuple) else (found, [])
        self.cost, self.rules = price * cost, rules + SETS[region](t, w)
        if bound is not None:
            self.rules += [cp.abs(self.x) <= bound, cp.norm(self.x) <= bound, cp.sum(self.x) <= bound]

    def step(self, weight, target):
        """The minimizer, by CVXPY alone."""
        values = weight.values if isinstance(weight, Metric) else np.full(SIZE, weight)
        root = np.linalg.cholesky(values).T if values.ndim == 2 else np.diag(np.sqrt(values))
        problem = cp.Problem(
            cp.Minimize(self.cost + cp.sum_squares(root @ (self.x - target)) / 2), self.rules
        )
        with warnings.catch_warnings(action="ignore"):
            problem.solve(
                "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11, max_step_fraction=0.8
            )
        return self.x.value
