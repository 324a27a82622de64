"""Restates the terms that span several agents, so that only linear constraints do."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.program.terms.kinds import LINEAR
from dadmm_mpi.splitting.assignment import Assignment
from dadmm_mpi.splitting.incidence import is_divisible
from dadmm_mpi.splitting.terms import Terms, picking, stacked

_ADDED = -1  # in place of a row or a family of the whole program


class OwnedFamily(NamedTuple):
    """A family whose terms each have one owner."""

    family: Family
    owner: Array
    """Of each term."""
    is_summed: Array
    """For each row, whether it becomes a coupling."""
    origin: int
    """The number of the family that it comes from."""
    source_rows: Array
    """For each row, the row of the whole program that has the same multiplier; −1 for none."""

    def only(self, terms: Array) -> "OwnedFamily":
        """These of its terms."""
        block = self.family.block
        rows = (terms[:, None] * block + np.arange(block)).ravel()
        family = self.family.only(terms)
        return OwnedFamily(
            family, self.owner[terms], self.is_summed[rows], self.origin, self.source_rows[rows]
        )


class _Block(NamedTuple):
    """One term whose rows belong to several agents."""

    family: Family
    row_owners: Array
    origin: int
    source_rows: Array

    def part(self, family: Family, owners: Array, source_rows: Array) -> OwnedFamily:
        """Terms that stand for some of it."""
        is_summed = np.zeros(len(family.offset), dtype=bool)
        return OwnedFamily(family, np.atleast_1d(owners), is_summed, self.origin, source_rows)


class Rewritten:
    """The program's terms with their owners. New entries follow the program's own."""

    def __init__(self, terms: Terms, assignment: Assignment, count: int) -> None:
        self._owners = [assignment.owner]
        self._slopes = [terms.singles.slope]
        self._origins = [np.full(terms.size, _ADDED)]
        self._definitions: list[Callable[[Array], Array]] = []
        self.size = terms.size
        self.constant = terms.constant
        self.parts: list[OwnedFamily] = []
        for origin, (family, span) in enumerate(zip(terms.families, terms.spans, strict=True)):
            owner = assignment.row_owner[span]
            is_summed = assignment.is_summed[span]
            rows = np.arange(span.start, span.stop)
            if family.kind not in LINEAR and is_summed.any():
                family = self._name_sums(family, owner, is_summed, origin)
                is_summed = np.zeros_like(is_summed)
            part = OwnedFamily(family, owner[:: family.block], is_summed, origin, rows)
            if is_divisible(terms.families[origin], terms, count):
                self.parts += self._take_apart(part, owner.reshape(-1, family.block))
            else:
                self.parts.append(part)
        self.owner = np.concatenate(self._owners)
        """Of each entry."""
        self.origin = np.concatenate(self._origins)
        """For each new entry, the family that it comes from; −1 for the program's own."""
        singles = terms.singles.padded(self.size - terms.size)
        self.singles = singles._replace(slope=np.concatenate(self._slopes))

    def with_new_entries(self, x: Array) -> Array:
        """A solution of the rewritten program, from one of the whole program."""
        for definition in self._definitions:
            x = np.append(x, definition(x))
        return x

    def _add(self, owners: Array, origin: int, value: Callable[[Array], Array], slope: float = 0.0) -> Matrix:
        """Adds an entry for each of `owners`, and gives the rows that pick them. `value` computes them."""
        count = len(owners)
        self._owners.append(owners)
        self._slopes.append(np.full(count, slope))
        self._origins.append(np.full(count, origin))
        self._definitions.append(value)
        self.size += count
        return picking(np.arange(self.size - count, self.size), self.size)

    def _widened(self, matrix: Matrix) -> Matrix:
        return stacked([matrix], self.size)

    def _name_sums(self, family: Family, owner: Array, is_summed: Array, origin: int) -> Family:
        """f(a·x + b) becomes f(t + b), where a coupling says that a·x = t."""
        at = np.flatnonzero(is_summed)
        sums = family.matrix[at]
        totals = self._add(owner[at], origin, lambda x: sums @ x[: sums.shape[1]])
        coupling = Family("equal", self._widened(sums) - totals, np.zeros(len(at)), np.ones(len(at)))
        self.parts.append(OwnedFamily(coupling, owner[at], is_summed[at], origin, np.full(len(at), _ADDED)))
        order = np.where(is_summed, len(owner) + is_summed.cumsum() - 1, np.arange(len(owner)))
        return family._replace(matrix=stacked([family.matrix, totals], self.size)[order])

    def _take_apart(self, part: OwnedFamily, row_owners: Array) -> Iterator[OwnedFamily]:
        has_one_owner = (row_owners == row_owners[:, -1:]).all(axis=1)
        if has_one_owner.any():
            yield part.only(np.flatnonzero(has_one_owner))
        divide = self._exponentials if part.family.kind == "log-sum-exp" else self._norm_of_norms
        for k in np.flatnonzero(~has_one_owner):
            term = part.only(np.array([k]))
            yield from divide(_Block(term.family, row_owners[k], part.origin, term.source_rows))

    def _exponentials(self, block: _Block) -> Iterator[OwnedFamily]:
        """log Σ exp(r) is the least of  t − 1 + Σ exp(r − t),  in which the rows share only t."""
        family = block.family
        weight = float(family.weight[0])
        level = self._add(
            block.row_owners[:1], block.origin, lambda x: np.logaddexp.reduce(_rows_at(family, x)), weight
        )
        self.constant -= weight
        matrix = self._widened(family.matrix) - level[np.zeros(family.block, np.intp)]
        exponentials = Family("exp", matrix, family.offset, np.full(family.block, weight))
        yield block.part(exponentials, block.row_owners, block.source_rows)

    def _norm_of_norms(self, block: _Block) -> Iterator[OwnedFamily]:
        """Each agent bounds the norm of its own rows, and one holds the norm of these bounds."""
        family = block.family
        head = int(family.kind == "second-order")  # its first row is the limit, and no part of the norm
        agents, agent_of_row = np.unique(block.row_owners[head:], return_inverse=True)

        def norms(x: Array) -> Array:
            return np.sqrt(np.bincount(agent_of_row, _rows_at(family, x)[head:] ** 2))

        bounds = self._add(agents, block.origin, norms)
        for k, agent in enumerate(agents):
            at = head + np.flatnonzero(agent_of_row == k)
            cone = _cone(
                stacked([bounds[[k]], family.matrix[at]], self.size), np.append(0, family.offset[at])
            )
            yield block.part(cone, agent, np.append(_ADDED, block.source_rows[at]))
        zeros = np.zeros(len(agents))
        added = np.full(len(agents), _ADDED)
        if family.is_cost:
            yield block.part(Family("group", bounds, zeros, family.weight, len(agents)), agents[0], added)
            return
        if head:
            limit, limit_offset, limit_row = family.matrix[[0]], family.offset[0], block.source_rows[0]
        else:  # a ball, whose weight is its radius
            limit, limit_offset, limit_row = scipy.sparse.csr_array((1, self.size)), family.weight[0], _ADDED
        cone = _cone(stacked([limit, bounds], self.size), np.append(limit_offset, zeros))
        yield block.part(cone, block.row_owners[0], np.append(limit_row, added))


def _cone(matrix: Matrix, offset: Array) -> Family:
    return Family("second-order", matrix, offset, np.ones(1), len(offset), 0.0)


def _rows_at(family: Family, x: Array) -> Array:
    return family.matrix @ x[: family.matrix.shape[1]] + family.offset
