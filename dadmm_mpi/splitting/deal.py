"""Who holds each entry and each row, and which rows are sums over several agents."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array
from dadmm_mpi.splitting.incidence import Incidence, marks, masked, row_of
from dadmm_mpi.splitting.partition import SHARED, Partition, partitions, shared_sets

_SUM_COST = 1.4, 2.0  # per agent, of a constraint's sum and of a cost's, where a copy costs 1 at each end
_NEAR_TIE = 0.5  # an agent with this share of the best claim to a unit may get it, to even out the load
_LONG = 8  # entries above which a row is a sum of many terms, and no longer the affair of a few neighbours
_MANY = 5  # agents
_MOST = 0.85  # of the whole: a largest share that leaves nothing to gain
_GAIN = 0.97  # a later way must beat an earlier, tidier one by this factor


class Deal(NamedTuple):
    """An agent holds its own entries, and a copy of any other that one of its rows sees, unless summed."""

    owner: Array
    """Of each entry, or SHARED."""
    row_owner: Array
    is_summed: Array
    """For each row: whether each agent adds its own entries' part to it, so that no copies are needed."""


class _Judged(NamedTuple):
    deal: Deal
    ties: float
    loads: Array

    @property
    def score(self) -> float:
        """The fewer ties and the more even the loads, the lower."""
        uneven = self.loads.max() / self.loads.mean()
        return float((self.ties + len(self.loads)) * uneven**2 * (1 + (self.loads == 0).sum()))


def best_deal(incidence: Incidence, seed: int) -> Deal:
    """If even the best leaves one agent with most of the work, that agent gets all of it."""
    count = incidence.count
    size = incidence.terms.size
    whole = _judge(incidence, Partition(np.zeros(size, np.intp), np.zeros(len(incidence.first_row), np.intp)))
    if count == 1:
        return whole.deal
    best = None
    for is_shared in shared_sets(incidence.degree, incidence.pattern.nnz):
        if best is not None and 2 * is_shared.sum() > best.score:
            break
        for partition in partitions(incidence, is_shared, seed):
            judged = _judge(incidence, partition)
            best = judged if best is None or judged.score < _GAIN * best.score else best
    assert best is not None
    return whole.deal if best.loads.max() > _MOST * whole.loads.max() else best.deal


def deal_of(incidence: Incidence, partition: Partition) -> Deal:
    """For owners that are already chosen."""
    return _judge(incidence, partition).deal


def _judge(incidence: Incidence, partition: Partition) -> _Judged:
    rows = incidence.terms.matrix
    owner = partition.entries
    count = incidence.count
    row_owner = _unit_owners(incidence, partition)[incidence.unit]
    at = row_of(rows)
    theirs = owner[rows.indices]
    holder = row_owner[at]
    is_foreign = (theirs != holder) & (theirs != SHARED)

    # A row that is cut either copies its foreign entries, which other rows may need too, or becomes a sum.
    cut_rows = at[is_foreign]
    pairs = rows.indices[is_foreign].astype(np.int64) * count + holder[is_foreign]
    uses = np.bincount(pairs)[pairs] if len(owner) * count < 50 * len(pairs) else _counts(pairs)
    copying = np.bincount(cut_rows, 2 / uses, len(row_owner))
    parts = 1 + np.diff(marks(cut_rows, theirs[is_foreign], (len(row_owner), count)).indptr)
    summing = parts * np.where(incidence.is_linear, *_SUM_COST)
    is_summed = (copying > summing) | (incidence.is_linear & (parts > 2) & (copying > parts))
    # A short row, such as a node's balance, settles sooner with copies, unless it is a sum over many agents.
    is_summed &= (np.diff(rows.indptr) > _LONG) | (parts >= np.clip(count, 3, _MANY))

    stays = is_foreign & is_summed[at]
    holder[stays] = theirs[stays]
    is_copy = theirs != holder
    copies = np.diff(marks(rows.indices[is_copy], holder[is_copy], (len(owner), count)).indptr)
    holders = copies + (owner != SHARED)
    loads = np.bincount(holder, minlength=count) + np.bincount(row_owner, incidence.effort, count)
    loads = loads + np.bincount(owner[owner != SHARED], minlength=count)
    ties = holders[holders > 1].sum() + (summing[is_summed] / _SUM_COST[0]).sum()
    return _Judged(Deal(owner, row_owner, is_summed), float(ties), loads)


def _counts(values: Array) -> Array:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[inverse]


def _unit_owners(incidence: Incidence, partition: Partition) -> Array:
    """A unit goes where most of its entries are. An entry that many units see has little say."""
    pattern = incidence.pattern
    owner = partition.entries
    count = incidence.count
    live = masked(pattern, owner[pattern.indices] != SHARED) if (owner == SHARED).any() else pattern
    found = partition.units.copy()
    filled = np.flatnonzero(np.diff(live.indptr))
    if not len(filled):
        return found
    agents = owner[live.indices]
    starts = live.indptr[filled]
    found[filled] = np.minimum.reduceat(agents, starts)
    cut = filled[np.maximum.reduceat(agents, starts) > found[filled]]
    if not len(cut):
        return found
    live = live[cut]
    says = 1 / incidence.degree[live.indices]
    votes = scipy.sparse.csr_array((says, owner[live.indices], live.indptr), (len(cut), count))
    votes.sum_duplicates()
    most = np.maximum.reduceat(votes.data, votes.indptr[:-1])[row_of(votes)]
    is_many = (np.diff(votes.indptr) > 2) | (np.diff(live.indptr) > _LONG)
    votes = masked(votes, votes.data >= most * np.where(is_many, _NEAR_TIE, 1.0)[row_of(votes)])
    turn = np.where(is_many, np.arange(len(cut)) % np.diff(votes.indptr), 0)
    found[cut] = votes.indices[votes.indptr[:-1] + turn]
    return found
