"""Who holds each entry and each row, and which rows are sums over several agents."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array
from dadmm_mpi.splitting.incidence import Incidence, masked, pattern_of, row_of
from dadmm_mpi.splitting.partition import SHARED, Partition, partitions, shared_sets

# What a sum over agents costs at each of them, where a copy of an entry costs 1 at each holder.
_SUM_IN_CONSTRAINT = 1.4
_SUM_IN_COST = 2.0
_NEAR_TIE = 0.5  # an agent with this share of the most votes for a unit may get it, to even out the load
_LONG = (
    8  # entries above which a row counts as a sum of many terms, and no longer as a tie of a few neighbours
)
_MANY = 5  # agents from which even a short row becomes a sum
_MOST = 0.85  # of the whole: a largest share that leaves nothing to gain
_WORTH_A_TABLE = 50  # cells per value, up to which counting in a table is quicker than sorting
_GAIN = 0.97  # a later candidate must beat an earlier, tidier one by this factor


class Assignment(NamedTuple):
    """An agent holds its own entries, and a copy of any other that one of its rows sees, unless summed."""

    owner: Array
    """Of each entry, or SHARED."""
    row_owner: Array
    is_summed: Array
    """For each row: whether each agent adds its own entries' part to it, so that no copies are needed."""


class _Candidate(NamedTuple):
    assignment: Assignment
    ties: float
    loads: Array

    @property
    def score(self) -> float:
        """The fewer ties and the more even the loads, the lower."""
        uneven = self.loads.max() / self.loads.mean()
        return float((self.ties + len(self.loads)) * uneven**2 * (1 + (self.loads == 0).sum()))


def best_assignment(incidence: Incidence, seed: int) -> Assignment:
    """The one with the fewest ties at even loads.

    If even that leaves one agent with most of the work, that agent gets all of it.
    """
    count = incidence.count
    size = incidence.terms.size
    units = len(incidence.first_row)
    whole = _candidate(incidence, Partition(np.zeros(size, np.intp), np.zeros(units, np.intp)))
    if count == 1:
        return whole.assignment
    best = None
    for is_shared in shared_sets(incidence.degree, incidence.pattern.nnz):
        if best is not None and 2 * is_shared.sum() > best.score:
            break
        for partition in partitions(incidence, is_shared, seed):
            candidate = _candidate(incidence, partition)
            if best is None or candidate.score < _GAIN * best.score:
                best = candidate
    assert best is not None
    return whole.assignment if best.loads.max() > _MOST * whole.loads.max() else best.assignment


def assignment_for(incidence: Incidence, partition: Partition) -> Assignment:
    """For owners that are already chosen."""
    return _candidate(incidence, partition).assignment


def _candidate(incidence: Incidence, partition: Partition) -> _Candidate:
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
    uses = _occurrences(pairs, len(owner) * count)
    copying = np.bincount(cut_rows, 2 / uses, len(row_owner))
    parts = 1 + np.diff(pattern_of(cut_rows, theirs[is_foreign], (len(row_owner), count)).indptr)
    summing = parts * np.where(incidence.is_linear, _SUM_IN_CONSTRAINT, _SUM_IN_COST)
    is_summed = (copying > summing) | (incidence.is_linear & (parts > 2) & (copying > parts))
    # A short row, such as a node's balance, settles sooner with copies, unless it is a sum over many agents.
    is_summed &= (np.diff(rows.indptr) > _LONG) | (parts >= np.clip(count, 3, _MANY))

    stays = is_foreign & is_summed[at]
    holder[stays] = theirs[stays]
    is_copy = theirs != holder
    copies = np.diff(pattern_of(rows.indices[is_copy], holder[is_copy], (len(owner), count)).indptr)
    holders = copies + (owner != SHARED)
    loads = np.bincount(holder, minlength=count) + np.bincount(row_owner, incidence.effort, count)
    loads = loads + np.bincount(owner[owner != SHARED], minlength=count)
    ties = holders[holders > 1].sum() + (summing[is_summed] / _SUM_IN_CONSTRAINT).sum()
    return _Candidate(Assignment(owner, row_owner, is_summed), float(ties), loads)


def _occurrences(values: Array, limit: int) -> Array:
    """How often each of the values occurs. All are below `limit`."""
    if limit < _WORTH_A_TABLE * len(values):
        return np.bincount(values)[values]
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[inverse]


def _unit_owners(incidence: Incidence, partition: Partition) -> Array:
    """A unit goes where most of its entries are. An entry that many units see has little say."""
    pattern = incidence.pattern
    owner = partition.entries
    count = incidence.count
    unshared = masked(pattern, owner[pattern.indices] != SHARED) if (owner == SHARED).any() else pattern
    found = partition.units.copy()
    filled = np.flatnonzero(np.diff(unshared.indptr))
    if not len(filled):
        return found
    agents = owner[unshared.indices]
    starts = unshared.indptr[filled]
    found[filled] = np.minimum.reduceat(agents, starts)
    cut = filled[np.maximum.reduceat(agents, starts) > found[filled]]
    if not len(cut):
        return found
    unshared = unshared[cut]
    weights = 1 / incidence.degree[unshared.indices]
    votes = scipy.sparse.csr_array((weights, owner[unshared.indices], unshared.indptr), (len(cut), count))
    votes.sum_duplicates()
    most = np.maximum.reduceat(votes.data, votes.indptr[:-1])[row_of(votes)]
    is_many = (np.diff(votes.indptr) > 2) | (np.diff(unshared.indptr) > _LONG)
    votes = masked(votes, votes.data >= most * np.where(is_many, _NEAR_TIE, 1.0)[row_of(votes)])
    turn = np.where(is_many, np.arange(len(cut)) % np.diff(votes.indptr), 0)
    found[cut] = votes.indices[votes.indptr[:-1] + turn]
    return found
