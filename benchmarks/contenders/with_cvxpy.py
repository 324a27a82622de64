"""CVXPY: a whole problem at once, an agent's model for dadmm-mpi, and that model solved in each iteration."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

import dadmm_mpi as dadmm
from benchmarks.instances import Fleet, Lasso
from dadmm_mpi.arrays import Array


def lasso(problem: Lasso, solver: str, options: dict[str, Any]) -> tuple[float, Array | None]:
    """Gives the seconds of `solve`, and a row of weights per agent if it found any."""
    x = cp.Variable(problem.A.shape[0] * problem.A.shape[2])
    cost = cp.sum_squares(np.hstack(list(problem.A)) @ x - problem.b) + problem.l1 * cp.norm1(x)
    whole = cp.Problem(cp.Minimize(cost), [sparse.block_diag(problem.C, "csc") @ x <= problem.d.ravel()])
    start = time.perf_counter()
    whole.solve(solver, **options)
    return time.perf_counter() - start, None if x.value is None else x.value.reshape(len(problem.A), -1)


def fleet(fleet: Fleet, solver: str, accuracy: float, limit: float) -> tuple[float, Array | None]:
    """The whole fleet as one model. Gives the seconds of `solve`, and the plans if it found any in time."""
    x = cp.Variable(fleet.chargers.shape, bounds=[0, fleet.chargers])
    energy, load = cp.sum(x, axis=1), cp.sum(x, axis=0)
    rules = [energy >= fleet.least, energy <= fleet.most, load <= len(fleet.least) * fleet.share]
    whole = cp.Problem(cp.Minimize(load @ fleet.prices), rules)
    options: dict[str, dict[str, float]] = {
        "CLARABEL": {"tol_gap_rel": accuracy, "tol_feas": accuracy},
        "OSQP": {"eps_rel": accuracy, "eps_abs": accuracy, "max_iter": 10**9},
    }
    start = time.perf_counter()
    with suppress(cp.SolverError):
        whole.solve(solver, time_limit=limit, **options.get(solver, {}))
    return time.perf_counter() - start, x.value


def vehicle(node: dadmm.Node, **fields: Any) -> dadmm.LocalProblem:
    fleet = Fleet(**{name: np.array(value) for name, value in fields.items()})
    x, cost, constraints = _model(fleet, node.index)
    return dadmm.from_cvxpy(x, cost=cost, constraints=constraints, coupling=x <= fleet.share)


def solving_each_step(
    fleet: Fleet, neighbors: Sequence[Sequence[int]], penalty: float, iterations: int
) -> tuple[float, Array]:
    """`relaxed-dc-admm` in one process, by `Problem.solve` on compiled models with a parameter."""
    slots, steps = len(fleet.prices), []
    for i, near in enumerate(neighbors):
        (x, cost, constraints), target = _model(fleet, i), cp.Parameter(slots, value=fleet.share)
        goal = penalty * len(near) * cost + cp.sum_squares(cp.pos(x - target)) / 2
        steps.append((cp.Problem(cp.Minimize(goal), constraints), x, target))
        steps[-1][0].solve(cp.CLARABEL)  # OSQP, the default, is no quicker, and too coarse to converge
    z = {(i, j): np.zeros(slots) for i, near in enumerate(neighbors) for j in near}
    start = time.perf_counter()
    for _ in range(iterations):
        prices = []
        for i, (step, x, target) in enumerate(steps):
            target.value = fleet.share - sum(z[i, j] for j in neighbors[i])
            step.solve(cp.CLARABEL)
            prices.append(np.maximum(x.value - target.value, 0) / (penalty * len(neighbors[i])))
        z = {(i, j): (z[i, j] - z[j, i]) / 2 + penalty * prices[j] for i, j in z}
    return time.perf_counter() - start, np.array([x.value for _, x, _ in steps])


def _model(fleet: Fleet, i: int) -> tuple[Any, Any, list[Any]]:
    x = cp.Variable(len(fleet.prices))
    needs = [x >= 0, x <= fleet.chargers[i], cp.sum(x) >= fleet.least[i], cp.sum(x) <= fleet.most[i]]
    return x, fleet.prices @ x, needs
