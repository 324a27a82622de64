"""Mixing weights other than the usual: random ones, and the assumptions that a user's must meet."""

from random import Random

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.graph import Graph

RANDOM = "random"
"""The config's word for `random_weights`."""
_SLACK = 1e-6  # weights are often typed with a few digits


def random_weights(graph: Graph, seed: int) -> list[dict[int, float]]:
    """Each agent's weights by neighbour:  u_ij / 2 max(s_i, s_j),  for uniform u and s_i = u_ii + Σ u_ij.

    With the rest of each row on the diagonal, they are symmetric, doubly stochastic and positive definite.
    """
    rng = Random(f"weights {seed}")
    rows: list[dict[int, float]] = [{} for _ in range(graph.size)]
    for i, j in graph.edges:
        rows[i][j] = rows[j][i] = 1 - rng.random()
    sums = [1 - rng.random() + sum(row.values()) for row in rows]
    return [{j: u / (2 * max(sums[i], sums[j])) for j, u in row.items()} for i, row in enumerate(rows)]


def checked_weights(weights: object, graph: Graph, semidefinite: bool) -> Array:
    """The weights as an exactly symmetric matrix."""
    try:
        matrix = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if cause := _flaw(matrix, graph, semidefinite):
        raise SettingError(("algorithm", "weights"), cause)
    return (matrix + matrix.T) / 2


def _flaw(matrix: Array, graph: Graph, semidefinite: bool) -> str | None:
    if matrix.shape != (graph.size, graph.size) or not np.isfinite(matrix).all():
        return f"must be a {graph.size} by {graph.size} matrix of numbers, a row and a column per agent"
    linked = np.eye(graph.size, dtype=bool)
    for i, j in graph.edges:
        linked[i, j] = linked[j, i] = True
    for wrong, cause in (
        (matrix < 0, "is negative"),
        ((matrix != 0) & ~linked, "is not 0, but those agents are not neighbours"),
        (np.abs(matrix - matrix.T) > _SLACK, "differs from its mirror image; the matrix must be symmetric"),
    ):
        if wrong.any():
            return f"entry {np.argwhere(wrong)[0].tolist()} {cause}"
    sums = matrix.sum(axis=1)
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > _SLACK * graph.size:
        return f"row {row} sums to {sums[row]:.7g}; the matrix must be doubly stochastic"
    if len(Graph(graph.size, zip(*np.nonzero(matrix), strict=True)).components) > 1:
        return "the links with a positive weight do not connect all agents"
    lowest = np.linalg.eigvalsh(matrix)[0]
    if semidefinite and lowest < -_SLACK:
        fix = "use (I + W)/2 or rounds: 2"
        return f"must be positive semidefinite, but has the eigenvalue {lowest:.3g}; {fix}"
    if lowest < _SLACK - 1:
        return "has the eigenvalue -1, so it never mixes; put some weight on the diagonal"
    return None
