"""Candidate partitions of a program's entries. `assignment.py` takes the one with the fewest ties."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymetis
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.splitting.incidence import Incidence, masked, row_of

SHARED = -1
"""In place of an owner: each agent that needs the entry holds a copy."""

_SMALL = 20_000  # nonzeros up to which every way is tried
_MOST_LEVELS = 4, 8  # of degrees from which entries are shared, for a large program and for a small one
_ROOM = 1.5  # times an even share: the most that one cluster may weigh
_UNEVEN = 1.2  # times an even share, from which runs of neighbours give way to packing by size
_PACKED = 30  # clusters per agent, up to which that is tried
_LONG = 4  # entries from which a row's stride tells its family, as a matrix's rows from its columns
_QUICK_METIS = {
    "niter": 2,
    "ufactor": 100,
}  # for a large graph: two passes of refinement, and parts within 10%
_EVERYWHERE = 2.0  # times an agent's share of the rows: a row that meets so many is cut by any partition
_SAMPLE = 15  # rows from which that is estimated
_FINEST = 16  # the weight of an edge that stands for a row of two entries; longer rows weigh less per edge


class Partition(NamedTuple):
    """An owner for each entry, and one for each unit that sees only shared entries."""

    entries: Array
    units: Array


def shared_sets(degree: Array, nonzeros: int) -> Iterator[Array]:
    """Choices of the entries that are shared: none, and then more and more of those that many units see."""
    yield np.zeros(len(degree), dtype=bool)
    is_small = nonzeros <= _SMALL
    levels = np.flatnonzero(np.bincount(degree, minlength=1))
    levels = levels[levels > 1]
    if len(levels) > _MOST_LEVELS[is_small]:  # those above the widest gaps, and the least
        gaps = np.append(np.inf, levels[1:] / levels[:-1])
        levels = np.sort(levels[np.argsort(-gaps, kind="stable")[: _MOST_LEVELS[is_small]]])
    for level in levels[::-1]:
        yield degree >= level


def partitions(incidence: Incidence, is_shared: Array, seed: int) -> Iterator[Partition]:
    """Families of rows are kept whole where that leaves small enough clusters, and METIS cuts the rest."""
    pattern = incidence.pattern
    count = incidence.count
    n = len(is_shared)
    unshared = masked(pattern, ~is_shared[pattern.indices]) if is_shared.any() else pattern
    lengths = np.diff(unshared.indptr)
    effort = np.diff(pattern.indptr) + incidence.effort[incidence.first_row]
    bare = np.flatnonzero(lengths == 0)  # units on shared entries only; each is a node beside the entries
    weights = (
        np.bincount(unshared.indices, np.repeat(effort / np.maximum(lengths, 1), lengths), n) + ~is_shared
    )
    weights = np.append(weights, effort[bare])
    joining = np.flatnonzero(lengths > 1)
    rows = unshared[joining]
    is_linear = incidence.is_linear[incidence.first_row[joining]]

    seen: list[Array] = []
    for order in *_orders(rows, is_linear), []:
        cluster, is_left = _clusters(rows, order, weights, _ROOM * weights.sum() / count)
        if any(np.array_equal(cluster, other) for other in seen):
            continue
        seen.append(cluster)
        sizes = np.bincount(cluster, weights)
        graph = _graph(rows if is_left.all() else rows[is_left], cluster, len(sizes) / count)
        for owner in _cuts(graph, sizes, count, seed):
            units = np.zeros(len(lengths), dtype=np.intp)
            units[bare] = owner[cluster[n:]]
            yield Partition(np.where(is_shared, SHARED, owner[cluster[:n]]), units)
        if pattern.nnz > _SMALL and not graph.nnz:
            return


def _orders(rows: Matrix, is_linear: Array) -> list[list[Array]]:
    """The rows in families of like length and stride: with the costs first, and with the shortest first."""
    lengths = np.diff(rows.indptr)
    stride = (rows.indices[rows.indptr[1:] - 1] - rows.indices[rows.indptr[:-1]]) / (lengths - 1)
    is_strided = (lengths >= _LONG) & (stride > 2)
    keys = 4 * np.log2(lengths / 2).astype(int) + 2 * is_linear + is_strided
    found = np.flatnonzero(np.bincount(keys)).tolist()
    orders = dict.fromkeys([tuple(sorted(found, key=lambda key: key & 2)), tuple(found)])
    return [[keys == key for key in order] for order in orders]


def _clusters(rows: Matrix, families: list[Array], weights: Array, room: float) -> tuple[Array, Array]:
    """Each node's cluster, numbered in the nodes' order, and the rows that may still join two clusters."""
    cluster = np.arange(len(weights))
    is_left = np.ones(rows.shape[0], dtype=bool)
    for family in families:
        chosen = rows if family.all() else rows[family]
        ends = cluster[chosen.indices]
        size = cluster.max() + 1
        firsts = np.repeat(ends[chosen.indptr[:-1]], np.diff(chosen.indptr))
        is_new = ends != firsts
        links = scipy.sparse.coo_array((np.ones(is_new.sum()), (firsts[is_new], ends[is_new])), (size, size))
        merged = connected_components(links, directed=False)[1][cluster]
        if np.bincount(merged, weights).max() <= room:
            cluster = merged
            is_left = is_left & ~family
    return cluster, is_left


def _graph(rows: Matrix, cluster: Array, longest: float) -> Matrix:
    """The clusters, and a node for each row that joins more than two, unless no agent could hold it."""
    size = cluster.max() + 1
    rows = scipy.sparse.csr_array(
        (rows.data.copy(), cluster[rows.indices], rows.indptr.copy()), (rows.shape[0], size)
    )
    rows.sum_duplicates()
    lengths = np.diff(rows.indptr)
    pairs = rows.indptr[:-1][lengths == 2]
    stars = rows[(lengths > 2) & (lengths <= _ROOM * longest)]
    if stars.nnz > _SMALL and _reach(stars) > _EVERYWHERE * longest / size:
        stars = stars[:0]  # as with random sparse data: any cut meets nearly all of them
    spokes = np.diff(stars.indptr)
    tails = np.append(rows.indices[pairs], size + row_of(stars))
    heads = np.append(rows.indices[pairs + 1], stars.indices)
    values = np.append(np.full(len(pairs), _FINEST), np.repeat(np.maximum(2 * _FINEST // spokes, 1), spokes))
    at = (np.append(tails, heads), np.append(heads, tails))
    size = size + len(spokes)
    return scipy.sparse.csr_array((np.tile(values, 2), at), (size, size))


def _reach(rows: Matrix) -> float:
    """The share of the rows with which a typical one has a cluster in common."""
    sample = rows[np.linspace(0, rows.shape[0] - 1, _SAMPLE).astype(int)]
    return float(np.median(np.diff((sample @ rows.T).indptr))) / rows.shape[0]


def _cuts(graph: Matrix, weights: Array, count: int, seed: int) -> Iterator[Array]:
    """In the order in which the user wrote them, which is often best and always tidy; and by METIS."""
    runs = in_runs(weights, count)
    yield runs
    if len(weights) <= _PACKED * count and np.bincount(runs, weights).max() > _UNEVEN * weights.sum() / count:
        yield _packed(weights, count)
    if not graph.nnz or len(weights) <= count:
        return
    if graph.shape[0] == len(weights) and (runs[row_of(graph)] != runs[graph.indices]).sum() < 2 * count:
        return  # a chain, which no cut beats
    kind = pymetis.zero_copy_dtype()
    found = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind)),
        vweights=np.pad(np.ceil(weights), (0, graph.shape[0] - len(weights))).astype(kind),
        eweights=graph.data.astype(kind),
        recursive=graph.nnz <= _SMALL,
        options=pymetis.Options(seed=seed % 2**31, **({} if graph.nnz <= _SMALL else _QUICK_METIS)),
    )
    yield _in_order(np.asarray(found.vertex_part)[: len(weights)], count)


def in_runs(weights: Array, count: int) -> Array:
    """Consecutive nodes to each agent, with even weights."""
    middles = (weights.cumsum() - weights / 2) / (weights.sum() or 1.0)
    return np.minimum((middles * count).astype(np.intp), count - 1)


def _packed(weights: Array, count: int) -> Array:
    owner = np.zeros(len(weights), dtype=np.intp)
    loads = np.zeros(count)
    for node in np.argsort(-weights, kind="stable"):
        owner[node] = loads.argmin()
        loads[owner[node]] += weights[node]
    return _in_order(owner, count)


def _in_order(owner: Array, count: int) -> Array:
    """With the agents numbered by their first nodes."""
    first = np.full(count, len(owner))
    first[owner[::-1]] = np.arange(len(owner))[::-1]
    return first.argsort(kind="stable").argsort()[owner]


def completed(incidence: Incidence, given: Array, is_given: Array) -> Partition:
    """The user's owners, and for each other entry the agent that is nearest over short rows."""
    pattern = incidence.pattern
    n = len(given)
    unshared = masked(pattern, ~(is_given & (given == SHARED))[pattern.indices])
    lengths = np.diff(unshared.indptr)
    owner = np.where(is_given, given, 0)
    if not is_given.all():
        tails = n + row_of(unshared)
        size = n + len(lengths)
        distance = incidence.degree[unshared.indices] + lengths[tails - n] + 0.0
        graph = scipy.sparse.csr_matrix(
            (distance, (tails.astype(np.int32), unshared.indices.astype(np.int32))), (size, size)
        )
        source = np.full(size, -1)
        if len(starts := np.flatnonzero(is_given & (given != SHARED))):
            source = dijkstra(graph, False, starts, return_predecessors=True, min_only=True)[2]
        is_reached = source[:n] >= 0
        owner[is_reached] = given[source[:n][is_reached]]
        island = connected_components(graph, directed=False)[1]
        sizes = np.bincount(island[:n], ~(is_reached | is_given), island.max() + 1)
        owner = np.where(is_reached | is_given, owner, in_runs(sizes, incidence.count)[island[:n]])
    return Partition(owner, in_runs((lengths == 0) * 1.0, incidence.count))
