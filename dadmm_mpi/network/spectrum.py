"""How fast a graph mixes."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.network.graph import Graph, depths_in

_LANCZOS_STEPS = 60
_BREAKDOWN = 1e-8  # a shorter vector is rounding: the basis is complete


def spectral_gap(graph: Graph, component: Sequence[int]) -> float:
    """One minus the second eigenvalue of the lazy Metropolis weights, estimated from above by Lanczos."""
    agents = np.asarray(component)
    size = len(component)
    if size == 1:
        return 1.0
    heads, others = graph.arcs(agents)
    tails = agents.searchsorted(others)
    weights = graph.mixing_weight(agents[heads], others)
    totals = np.bincount(heads, weights)

    # The distance from one end is nearly the slowest mode of a long graph, where Lanczos alone would crawl.
    parents = graph.far_search(component[0])
    vector = depths_in(parents)[np.fromiter(parents, int).argsort()] + 0.1 * np.sin(np.arange(size) ** 2)

    last = np.zeros(size)
    diagonal = []
    off_diagonal = []
    for _ in range(min(size, _LANCZOS_STEPS) - 1):
        vector -= vector.mean()  # the mode that never decays
        if (norm := np.linalg.norm(vector)) < _BREAKDOWN:
            break
        unit = vector / norm
        image = totals * unit - np.bincount(heads, weights * unit[tails])
        diagonal.append(unit @ image)
        off_diagonal.append(norm)
        vector = image - diagonal[-1] * unit - norm * last
        last = unit
    gap = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal[1:], -1))[0]
    return float(f"{gap:.3g}")  # rounded, so that no rank's last bits matter
