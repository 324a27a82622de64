"""How fast a graph mixes."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.network.graph import Graph

_LANCZOS_STEPS = 60
_BREAKDOWN = 1e-10  # a shorter vector is rounding: the basis is complete


def spectral_gap(graph: Graph, component: Sequence[int]) -> float:
    """One minus the second eigenvalue of the lazy Metropolis weights, estimated from above by Lanczos."""
    size = len(component)
    if size == 1:
        return 1.0
    place = {agent: position for position, agent in enumerate(component)}
    arcs = [(i, j) for i in component for j in graph.neighbors[i]]
    heads, tails = np.array([(place[i], place[j]) for i, j in arcs]).T
    weights = np.array([graph.mixing_weight(i, j) for i, j in arcs])

    # The distance from one end is nearly the slowest mode of a long graph, where Lanczos alone would crawl.
    depth = np.zeros(size)
    for agent, parent in graph.search(graph.longest_path(component[0])[0]).items():
        depth[place[agent]] = depth[place[parent]] + 1 if parent >= 0 else 0
    vector: np.ndarray = depth + 0.1 * np.sin(np.arange(size) ** 2)

    basis = np.full((min(size, _LANCZOS_STEPS), size), size**-0.5)  # row 0 is the mode that never decays
    images: list[np.ndarray] = []
    for k in range(1, len(basis)):
        for _ in range(2):
            vector = vector - (basis[:k] @ vector) @ basis[:k]
        norm = np.linalg.norm(vector)
        if norm < _BREAKDOWN:
            break
        basis[k] = vector / norm
        vector = np.bincount(heads, weights * (basis[k, heads] - basis[k, tails]), size)
        images.append(vector)
    gap = np.linalg.eigvalsh(basis[1 : len(images) + 1] @ np.array(images).T)[0]
    return float(f"{gap:.3g}")  # rounded, so that no rank's last bits matter
