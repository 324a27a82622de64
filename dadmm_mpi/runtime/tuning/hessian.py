"""The agents' mean Hessian as the penalty's shape: it undoes correlated features as well as unequal ones."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.matrices import dense, gram, positive
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
from dadmm_mpi.runtime.tuning.thresholds import HessianShape


def mean_hessian(group: AgentGroup, points: Sequence[Point]) -> Deferred[tuple[Array, bool] | None]:
    """Returns the mean Hessian, made positive definite, and whether it varies; None if it is diagonal."""
    width = group.agents[0].shape[-1]
    upper = np.triu_indices(width)

    def terms(agent: Agent, point: Point) -> Array:
        program = agent.program
        public = slice(width)
        local = evaluate.hessian(program, point.x)[..., public, public]
        for loss in program.losses:
            if loss.kind in ("hinge", "absolute"):  # many kinks act like curvature
                local = local + dense(gram(loss.matrix))[public, public] / (np.abs(loss.offset).mean() or 1.0)
        is_varying = bool(program.smooth) or any(loss.kind == "logistic" for loss in program.losses)
        varies = np.full((*agent.batch, 1), is_varying)
        return np.concatenate([local[..., upper[0], upper[1]], varies], axis=-1)

    reduction = group.queue_total(map(terms, group.agents, points))
    return lambda: _as_shape(group.await_total(reduction)[0] / group.size, group)


def relative_size(hessian: Array, other: Array) -> float:
    """The geometric mean of one Hessian's eigenvalues, in the norm of the other."""
    return float(np.exp((np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(other)[1]) / len(hessian)))


def _as_shape(mean: Array, group: AgentGroup) -> tuple[Array, bool] | None:
    unit = group.agents[0].first(group.units[0])
    hessian = np.empty((len(unit), len(unit)))
    rows, columns = np.triu_indices(len(unit))
    hessian[rows, columns] = hessian[columns, rows] = mean[:-1]
    diagonal = hessian.diagonal()
    if np.count_nonzero(hessian) <= np.count_nonzero(diagonal) or not np.isfinite(hessian).all():
        return None
    ridge = np.where(diagonal > 0, HessianShape.RIDGE * diagonal + HessianShape.UNIT_RIDGE * unit, unit)
    return hessian + _flat_part(hessian) + np.diag(ridge), bool(mean[-1])


def _flat_part(hessian: Array) -> Array:
    """A typical curvature along the Hessian's null space, where bounds and linear costs need one too."""
    lengths = np.sqrt(np.maximum(hessian.diagonal(), 0))
    eigenvalues, directions = np.linalg.eigh(hessian / np.outer(positive(lengths), positive(lengths)))
    flat = lengths[:, None] * directions[:, eigenvalues < HessianShape.FLAT]
    return HessianShape.FLAT_CURVATURE * flat @ flat.T
