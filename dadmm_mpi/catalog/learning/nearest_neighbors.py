"""The graph that joins each point to its nearest others."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph

_FEW_POINTS = 1000  # comparing all their pairs is quicker than loading SciPy
_TIE = 1e-9  # the tree's distances may differ from ours by rounding


def nearest_neighbors(points: Array, count: int) -> Graph:
    """Two points are joined if either is among the other's `count` nearest. Ties go to the lower number."""
    count = min(count, len(points) - 1)
    edges = []
    for i, candidates in enumerate(_candidates(points, count)):
        others = candidates[candidates != i]
        distances = np.square(points[others] - points[i]).sum(axis=1)
        edges += [(i, j) for j in others[np.argsort(distances, kind="stable")[:count]].tolist()]
    return Graph(len(points), edges)


def _candidates(points: Array, count: int) -> list[Array]:
    """For each point, in ascending order, at least its nearest others and all that tie with them."""
    if len(points) <= _FEW_POINTS:
        return [np.arange(len(points))] * len(points)
    from scipy.spatial import KDTree

    tree = KDTree(points)
    reach = tree.query(points, [count + 1])[0][:, 0] * (1 + _TIE)
    return [np.array(near) for near in tree.query_ball_point(points, reach, return_sorted=True)]
