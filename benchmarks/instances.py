"""The built-in problems as plain arrays: the same data for every contender, and judges of their answers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph


def load(config: dict[str, Any]) -> tuple[list[Any], Graph]:
    """Every agent's `LocalProblem`, and the graph."""
    from dadmm_mpi.experiment.config.plan import Plan
    from dadmm_mpi.experiment.config.source import Config  # the peers' ranks need none of this

    plan = Plan.from_config(Config(config, Path.cwd()))
    return plan.local_problems(), plan.graph


def for_iterations(count: int) -> dict[str, Any]:
    """A `stop` section whose test is made as usual, and never passes."""
    return {"tolerance": 1e-30, "max_iterations": count}


def metropolis_weights(graph: Graph) -> Array:
    """They mix twice as fast as the lazy ones that dadmm-mpi uses."""
    weights = np.zeros((graph.size, graph.size))
    for i, j in graph.edges:
        weights[i, j] = weights[j, i] = 2 * graph.mixing_weight(i, j)
    return weights + np.diag(1 - weights.sum(axis=1))


class LeastSquares:
    """min Σ ‖M_i x − y_i‖²/2, judged against the normal equations."""

    def __init__(self, agents: int, graph: str = "ring", dimension: int = 20, samples: int = 30) -> None:
        self.config: dict[str, Any] = {
            "problem": {"kind": "sensing", "dimension": dimension, "samples": samples},
            "graph": {"kind": graph, "agents": agents},
        }
        problems, self.graph = load(self.config)
        self.data = [(loss.matrix, -loss.offset) for problem in problems for loss in problem.program.losses]
        self._best = np.linalg.solve(sum(M.T @ M for M, _ in self.data), sum(y @ M for M, y in self.data))

    def error(self, x: Sequence[Array]) -> float:
        return float(np.abs(np.array(x) - self._best).max() / np.abs(self._best).max())


class Fleet(NamedTuple):
    """min Σ prices·x_i  with  0 ≤ x_i ≤ chargers_i,  least_i ≤ Σ_t x_it ≤ most_i  and  mean x_i ≤ share."""

    prices: Array
    chargers: Array
    least: Array
    most: Array
    share: Array

    @classmethod
    def of(cls, problems: Sequence[Any]) -> Self:
        programs = [problem.program for problem in problems]
        least, most = np.transpose([program.h / program.G[:, 0] for program in programs])
        return cls(programs[0].q, np.array([p.upper for p in programs]), least, most, problems[0].coupling.b)

    def optimum(self) -> float:
        from scipy.optimize import LinearConstraint, milp

        count, slots = self.chargers.shape
        needs = LinearConstraint(np.kron(np.eye(count), np.ones(slots)), self.least, self.most)
        grid = LinearConstraint(np.tile(np.eye(slots), count), ub=count * self.share)
        return milp(
            np.tile(self.prices, count), bounds=(0, self.chargers.ravel()), constraints=[needs, grid]
        ).fun

    def error(self, x: Array, optimum: float) -> float:
        """The larger of the cost's relative error and any limit's relative excess."""
        excesses = x.mean(axis=0) / self.share, x / self.chargers, self.least / x.sum(axis=1)
        return max(abs(x.sum(axis=0) @ self.prices / optimum - 1), *(part.max() - 1 for part in excesses))


class Lasso(NamedTuple):
    """min ‖Σ A_i x_i − b‖² + l1 Σ ‖x_i‖₁  with  C_i x_i ≤ d_i."""

    A: Array
    b: Array
    C: Array
    d: Array
    l1: float

    @classmethod
    def of(cls, problems: Sequence[Any]) -> Self:
        from dadmm_mpi.program.matrices import dense

        size = problems[0].public
        A = np.array([dense(problem.coupling.A)[:, :size] for problem in problems])
        C = np.array([dense(problem.program.G)[:, :size] for problem in problems])
        b, d = np.sum([p.coupling.b for p in problems], axis=0), np.array([p.program.h for p in problems])
        return cls(A, b, C, d, float(problems[0].program.l1[0]))

    def cost(self, x: Array) -> float:
        return float(np.square(np.einsum("ilk,ik->l", self.A, x) - self.b).sum() + self.l1 * np.abs(x).sum())

    def error(self, x: Array, optimum: float) -> float:
        """Chang's |Acc| + Feas."""
        excess = np.maximum(np.einsum("ipk,ik->ip", self.C, x) - self.d, 0)
        return abs(self.cost(x) / optimum - 1) + float(excess.mean())
