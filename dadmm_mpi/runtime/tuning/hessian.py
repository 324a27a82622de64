"""The agents' mean Hessian as the penalty's shape: it undoes correlated features as well as unequal ones."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.matrices import dense, gram, positive
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.tuning.thresholds import HessianShape


def mean_hessian(group: AgentGroup, points: Sequence[Point]) -> tuple[Array, bool] | None:
    """Returns the mean Hessian, made positive definite, and whether it varies; None if it is diagonal."""
    unit = group.agents[0].first(group.units[0])

    def terms(agent: Agent, point: Point) -> Array:
        program = agent.program
        public = slice(len(unit))
        local = evaluate.hessian(program, point.x)[..., public, public]
        for loss in program.losses:
            if loss.kind in ("hinge", "absolute"):  # many kinks act like curvature
                local = local + dense(gram(loss.matrix))[public, public] / (np.abs(loss.offset).mean() or 1.0)
        is_varying = bool(program.smooth) or any(loss.kind == "logistic" for loss in program.losses)
        varies = np.full((*agent.batch, 1), is_varying)
        return np.concatenate([local.reshape(*agent.batch, -1), varies], axis=-1)

    mean = group.total(map(terms, group.agents, points))[0] / group.size
    hessian = mean[:-1].reshape(len(unit), -1)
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
