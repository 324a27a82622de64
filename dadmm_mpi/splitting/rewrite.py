"""Restates what spans several agents, so that only linear constraints do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.program.terms.kinds import LINEAR
from dadmm_mpi.splitting.deal import Deal
from dadmm_mpi.splitting.incidence import is_loose
from dadmm_mpi.splitting.terms import Terms, picking, stacked


class Dealt(NamedTuple):
    """A family whose terms each have one owner."""

    family: Family
    owner: Array
    """Of each term."""
    is_summed: Array
    """For each row."""
    origin: int
    """The number of the family that it comes from."""


class Rewritten:
    """The program's terms with their owners. New entries follow the program's own."""

    def __init__(self, terms: Terms, deal: Deal, count: int) -> None:
        self._owners = [deal.owner]
        self._slopes = [terms.singles.slope]
        self._origins = [np.full(terms.size, -1)]
        self.size = terms.size
        self.constant = terms.constant
        self.parts: list[Dealt] = []
        for k, (family, span) in enumerate(zip(terms.families, terms.spans, strict=True)):
            owner = deal.row_owner[span]
            is_summed = deal.is_summed[span]
            if family.kind not in LINEAR and is_summed.any():
                family = self._name_sums(family, owner, is_summed, k)
                is_summed = np.zeros_like(is_summed)
            if is_loose(terms.families[k], terms, count):
                self.parts += self._take_apart(family, owner.reshape(-1, family.block), k)
            else:
                self.parts.append(Dealt(family, owner[:: family.block], is_summed, k))
        self.owner = np.concatenate(self._owners)
        self.origin = np.concatenate(self._origins)
        """Of each entry; and of each new one, the family that it comes from."""
        self.singles = terms.singles.padded(self.size - terms.size)._replace(
            slope=np.concatenate(self._slopes)
        )

    def _add(self, owners: Array, origin: int, slope: float = 0.0) -> Matrix:
        """New entries, as the rows that pick them."""
        self._owners.append(owners)
        self._slopes.append(np.full(len(owners), slope))
        self._origins.append(np.full(len(owners), origin))
        self.size += len(owners)
        return picking(self.size - len(owners) + np.arange(len(owners)), self.size)

    def _widened(self, matrix: Matrix) -> Matrix:
        return stacked([matrix], self.size)

    def _name_sums(self, family: Family, owner: Array, is_summed: Array, origin: int) -> Family:
        """f(a·x + b) becomes f(t + b), where a coupling says that a·x = t."""
        at = np.flatnonzero(is_summed)
        new = self._add(owner[at], origin)
        ones = np.ones(len(at))
        sums = Family("equal", self._widened(family.matrix[at]) - new, 0 * ones, ones)
        self.parts.append(Dealt(sums, owner[at], is_summed[at], origin))
        order = np.where(is_summed, len(owner) + is_summed.cumsum() - 1, np.arange(len(owner)))
        return family._replace(matrix=stacked([family.matrix, new], self.size)[order])

    def _take_apart(self, family: Family, owners: Array, origin: int) -> Iterator[Dealt]:
        is_whole = (owners == owners[:, -1:]).all(axis=1)
        if is_whole.any():
            kept = family.only(np.flatnonzero(is_whole))
            yield Dealt(kept, owners[is_whole, 0], np.zeros(len(kept.offset), bool), origin)
        for k in np.flatnonzero(~is_whole):
            method = self._exponentials if family.kind == "log-sum-exp" else self._norm_of_norms
            for part, owner in method(family.only(np.array([k])), owners[k], origin):
                yield Dealt(part, np.atleast_1d(owner), np.zeros(len(part.offset), bool), origin)

    def _exponentials(self, block: Family, owners: Array, origin: int) -> Iterator[tuple[Family, Array]]:
        """log Σ exp(r) is the least of  t − 1 + Σ exp(r − t),  in which the rows share only t."""
        weight = float(block.weight[0])
        rows = np.zeros(block.block, np.intp)
        level = self._add(owners[:1], origin, weight)
        self.constant -= weight
        yield Family("exp", self._widened(block.matrix) - level[rows], block.offset, weight + rows), owners

    def _norm_of_norms(self, block: Family, owners: Array, origin: int) -> Iterator[tuple[Family, Array]]:
        """Each agent bounds the norm of its own rows, and one holds the norm of these bounds."""
        head = int(block.kind == "second-order")
        one = np.ones(1)
        agents = np.unique(owners[head:])
        bounds = self._add(agents, origin)
        for k, agent in enumerate(agents):
            at = head + np.flatnonzero(owners[head:] == agent)
            matrix = stacked([bounds[[k]], block.matrix[at]], self.size)
            yield Family("second-order", matrix, np.append(0, block.offset[at]), one, 1 + len(at), 0.0), agent
        zeros = np.zeros(len(agents))
        if block.is_cost:
            yield Family("group", bounds, zeros, block.weight, len(agents)), agents[0]
            return
        first = block.matrix[[0]] if head else scipy.sparse.csr_array((1, self.size))
        offset = np.append(block.offset[0] if head else block.weight[0], zeros)
        cone = Family("second-order", stacked([first, bounds], self.size), offset, one, len(offset), 0.0)
        yield cone, owners[0]
