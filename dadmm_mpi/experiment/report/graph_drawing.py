"""Drawing a graph of any size, in time that is about linear in it.

NetworkX's layouts would not do: Kamada-Kawai draws the same picture up to ten times more slowly, and the
spectral layout crowds the nodes of a large graph together.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from scipy import sparse
from scipy.sparse import csgraph

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import BLUE

_PIVOTS = 30
_REFINED_UP_TO = 400
_NUMBERED_UP_TO = 30
_MAX_EDGES = 30_000


def layout(size: int, edges: Array) -> Array:
    """A place for each node. Components stand side by side in rows, the largest first."""
    links = sparse.csr_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), shape=(size, size))
    labels = csgraph.connected_components(links, directed=False)[1]
    components = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    places = np.zeros((size, 2))
    row_width = 1.5 * math.sqrt(size)
    left = 0.0
    top = 0.0
    row_height = 0.0
    for nodes in sorted(components, key=len, reverse=True):
        side = math.sqrt(len(nodes))
        if left + side > row_width:
            left = 0.0
            top = top - row_height
            row_height = 0.0
        drawing = _connected_layout(links[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
        drawing -= (drawing.max(axis=0) + drawing.min(axis=0)) / 2
        places[nodes] = drawing * 0.4 * side / (np.abs(drawing).max() or 1) + [
            left + side / 2,
            top - side / 2,
        ]
        left = left + side
        row_height = max(row_height, side)
    return places


def draw_edges(axes: Axes, places: Array, edges: Array, **style: Any) -> None:
    """Draw lines between the places, thinner the more there are, and only a sample of very many."""
    thinned = edges[:: math.ceil(len(edges) / _MAX_EDGES) or 1]
    defaults = {"colors": "#999999", "linewidths": np.clip(12 / math.sqrt(len(thinned) + 1), 0.12, 0.9)}
    axes.add_collection(LineCollection(places[thinned], rasterized=len(thinned) > 2000, **defaults | style))  # type: ignore[arg-type]


def draw_nodes(axes: Axes, places: Array, numbered: bool = True, **style: Any) -> PathCollection:
    """Draw dots at the places, numbered if they are few."""
    size = len(places)
    numbered &= size <= _NUMBERED_UP_TO
    area = 130 if numbered else np.clip(2500 / size, 0.5, 40)
    looks: dict[str, Any] = {"s": area, "c": BLUE, "linewidths": 0} | style
    dots = axes.scatter(places[:, 0], places[:, 1], zorder=3, rasterized=size > 2000, **looks)
    if numbered:
        for node, (x, y) in enumerate(places):
            axes.text(x, y, str(node), color="white", fontsize=6.5, ha="center", va="center_baseline")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()
    return dots


def _connected_layout(links: sparse.csr_array) -> Array:
    """Classical scaling on the distances to a few far-apart nodes, refined by stress majorization."""
    size = links.shape[0]
    distances = []
    nearest = np.full(size, np.inf)
    for _ in range(min(_PIVOTS, size)):
        distances.append(csgraph.dijkstra(links, directed=False, indices=nearest.argmax(), unweighted=True))
        nearest = np.minimum(nearest, distances[-1])
    squares = np.array(distances).T ** 2
    squares -= squares.mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = vectors[:, :2] * np.sqrt(values[:2])
    jitter = np.random.default_rng(0).standard_normal((size, 2))  # parts the nodes that the pivots cannot
    if size > _REFINED_UP_TO:
        edge_lengths = np.ptp(places[np.array(links.nonzero())], axis=0).max(axis=1)
        return places + jitter * 0.2 * np.median(edge_lengths)
    wanted = csgraph.shortest_path(links, directed=False, unweighted=True)
    places = places * wanted.max() / np.ptp(places, axis=0).max() + 0.02 * jitter
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(100):
        lengths = np.hypot(*(axis[:, None] - axis for axis in places.T))
        ratios = weights * wanted / (lengths + 1e-9)
        places = inverse @ (ratios.sum(axis=1)[:, None] * places - ratios @ places)
    return places
