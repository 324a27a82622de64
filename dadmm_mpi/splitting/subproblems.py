"""Each agent's own problem, and the ties by name between them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Inverse
from dadmm_mpi.problems.cvxpy.reductions.rotated_cones import balance_cones
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.problems.ties.records import Slot
from dadmm_mpi.program.matrices import compact
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.splitting.assignment import Assignment
from dadmm_mpi.splitting.incidence import masked, pattern_of, row_of
from dadmm_mpi.splitting.names import Names, distinct
from dadmm_mpi.splitting.partition import SHARED
from dadmm_mpi.splitting.rewrite import Rewritten
from dadmm_mpi.splitting.terms import Singles, Terms, picking, program_of, stacked

_NEARLY_ALL = 0.7  # where the ties reach this share of all agents, all take part, which gives a plain form
_CLIQUE = 8  # users of a tie up to which all are linked; more are linked at distances 1, 2, 4, ...


class Tie(NamedTuple):
    """Entries that the same agents share, or rows that are sums over the same agents."""

    kind: Literal["shared", "coupling"]
    agents: tuple[int, ...]
    members: Array
    """The entries, or the numbers of the sums."""


class Subproblem(NamedTuple):
    """One agent's problem, and where its parts come from."""

    problem: LocalProblem
    columns: Array
    """The entry of the rewritten program that each of its entries is."""
    families: list[Family]
    """What its program was made of."""
    source_rows: list[Array]
    """For each of those families, as in `OwnedFamily`."""
    balancing: Inverse
    """Of its cones, which came last."""


class _Sums(NamedTuple):
    """The linear rows that become couplings. Each field has an item for each row, but for `adder`."""

    matrix: Matrix
    offset: Array
    owner: Array
    origin: Array
    source_rows: Array
    is_inequality: Array
    adder: Array
    """For each nonzero of the matrix, the agent that adds it to the sum."""


class Subproblems:
    """The whole program, divided among `count` agents."""

    def __init__(
        self, terms: Terms, assignment: Assignment, count: int, names: Names, maximize: bool
    ) -> None:
        self.terms = terms
        self.assignment = assignment
        self.count = count
        self.names = names
        self._maximize = maximize
        self.rewritten = Rewritten(terms, assignment, count)
        self._sums = _sums_of(self.rewritten)
        holders = self._holders()
        is_tied = np.diff(holders.indptr) > 1
        shared = list(self._group("shared", holders[is_tied], np.flatnonzero(is_tied)))
        couplings = list(self._group("coupling", self._adders(), np.arange(len(self._sums.owner))))
        if len(shared) == 1 and len(shared[0].agents) == count:
            holders = _held_by_all(holders, shared[0].members)
        self._copies = np.diff(holders.indptr)
        self._held = holders.T.tocsr()
        owner = self.rewritten.owner
        self._reporter = np.where(owner == SHARED, holders.indices[holders.indptr[:-1]], owner)
        self.ties = self._named([*shared, *couplings])
        self._ties_of: list[list[str]] = [[] for _ in range(count)]
        for name, tie in self.ties.items():
            for agent in tie.agents:
                self._ties_of[agent].append(name)
        self._reported: dict[int, dict[str, Array]] = {}

    def _holders(self) -> Matrix:
        """A row for each entry, with the agents that hold it. One that nobody needs goes to agent 0."""
        rewritten = self.rewritten
        columns = [self._sums.matrix.indices]
        agents = [self._sums.adder]
        for part in rewritten.parts:
            matrix = part.family.matrix
            rows = row_of(matrix)
            holder = part.owner[rows // part.family.block]
            is_copy = ~part.is_summed[rows] & (holder != rewritten.owner[matrix.indices])
            columns.append(matrix.indices[is_copy])
            agents.append(holder[is_copy])
        is_unseen = np.bincount(np.concatenate(columns), minlength=rewritten.size) == 0
        owned = np.flatnonzero((rewritten.owner != SHARED) | is_unseen)
        columns.append(owned)
        agents.append(np.maximum(rewritten.owner[owned], 0))
        return pattern_of(np.concatenate(columns), np.concatenate(agents), (rewritten.size, self.count))

    def _adders(self) -> Matrix:
        """A row for each sum, with its owner and the agents that add to it."""
        sums = self._sums
        rows = np.append(row_of(sums.matrix), np.arange(len(sums.owner)))
        return pattern_of(rows, np.append(sums.adder, sums.owner), (len(sums.owner), self.count))

    def _group(self, kind: Literal["shared", "coupling"], users: Matrix, members: Array) -> Iterator[Tie]:
        """One tie for each set of users, in the order of their first members."""
        if not len(members):
            return
        if users.nnz >= _NEARLY_ALL * len(members) * self.count:
            yield Tie(kind, tuple(range(self.count)), members)
            return
        keys = np.random.default_rng(0).integers(2**63, size=self.count, dtype=np.uint64)
        hashes = np.add.reduceat(keys[users.indices], users.indptr[:-1])  # of each member's set of users
        order = hashes.argsort(kind="stable")
        groups = np.split(order, 1 + np.flatnonzero(np.diff(hashes[order])))
        for group in sorted(groups, key=lambda rows: rows[0]):
            agents = users.indices[users.indptr[group[0]] : users.indptr[group[0] + 1]]
            yield Tie(kind, tuple(agents.tolist()), members[group])

    def _named(self, ties: list[Tie]) -> dict[str, Tie]:
        subjects = list(map(self._subject, ties))
        seen = Counter[str]()
        numbers = []
        for subject in subjects:
            seen[subject] += 1
            numbers.append(seen[subject])
        return dict(zip(distinct(subjects, lambda k: f", part {numbers[k]}"), ties, strict=True))

    def _subject(self, tie: Tie) -> str:
        """What it ties, in the user's words."""
        if tie.kind == "coupling":
            entries = self._sums.matrix[tie.members].indices
            return self.names.of_rows(self.terms, self._sums.origin[tie.members], entries)
        origins = self.rewritten.origin[tie.members]
        if origins.min() >= 0:  # rewriting has added all these entries
            return self.names.of_rows(self.terms, origins)
        return self.names.of_entries(self.terms, tie.members)

    def rows_of_coupling(self, name: str) -> Array:
        """The rows of the whole program that it stands for; −1 for one that rewriting has added."""
        return self._sums.source_rows[self.ties[name].members]

    def held(self, agent: int) -> Array:
        """The entries that the agent holds, copies included."""
        return self._held.indices[self._held.indptr[agent] : self._held.indptr[agent + 1]]

    def reported(self, agent: int) -> dict[str, Array]:
        """The entries of the whole program whose values are in this agent's result, by variable."""
        if agent not in self._reported:
            held = self.held(agent)
            is_reported = (self._reporter[held] == agent) & (held < self.terms.size)
            self._reported[agent] = self.names.by_variable(held[is_reported])
        return self._reported[agent]

    def whole_x(self, results: Sequence[Any]) -> Array:
        """The whole program's x, from a result's `x`."""
        x = np.zeros(self.terms.size)
        for agent, values in enumerate(results):
            for name, entries in self.reported(agent).items():
                x[entries] = values[name]
        return x

    def row_counts(self) -> Array:
        """Of each agent, without the couplings."""
        owners = [part.owner.repeat(part.family.block)[~part.is_summed] for part in self.rewritten.parts]
        return np.bincount(_joined(owners, int), minlength=self.count)

    def fits(self, terms: Terms) -> bool:
        """Whether the assignment serves for these terms too: they have no nonzero where ours have none."""
        return terms.layout == self.terms.layout and not ((terms.matrix != 0) > (self.terms.matrix != 0)).nnz

    @property
    def signature(self) -> object:
        """The same for subproblems between which a run's state carries over."""
        ties = [(name, tie.agents, tie.members.tobytes()) for name, tie in self.ties.items()]
        return ties, self._held.indptr.tobytes(), self._held.indices.tobytes(), self.terms.layout

    def edges(self) -> list[tuple[int, int]]:
        """Of a graph in which the users of each tie are a few hops apart, with no relays between them."""
        edges: set[tuple[int, int]] = set()
        for users in {tie.agents for tie in self.ties.values()}:
            n = len(users)
            steps = range(1, n) if n <= _CLIQUE else [2**k for k in range((n - 1).bit_length())]
            pairs = ((users[k], users[(k + step) % n]) for k in range(n) for step in steps)
            edges |= {(min(pair), max(pair)) for pair in pairs}
        return sorted(edges)

    def of_agent(self, agent: int) -> Subproblem:
        """Its x has the entries that it reports, variable by variable, and then the others that it holds."""
        reported = self.reported(agent)
        held = self.held(agent)
        public = _joined(reported.values(), int)
        place = np.full(self.rewritten.size, -1)
        place[public] = 0
        columns = np.append(public, held[place[held] < 0])
        place[columns] = np.arange(len(columns))
        singles = self._singles(columns)
        size = len(singles.slope)

        def local(matrix: Matrix) -> Matrix:
            compressed = matrix.data, place[matrix.indices], matrix.indptr
            return scipy.sparse.csr_array(compressed, (matrix.shape[0], size))

        families = []
        source_rows = []
        for part in self.rewritten.parts:
            is_held = (part.owner == agent) & ~part.is_summed[:: part.family.block]
            if is_held.any():
                part = part.only(np.flatnonzero(is_held))
                families.append(part.family._replace(matrix=local(part.family.matrix)))
                source_rows.append(part.source_rows)
        program = program_of(singles, families, self.rewritten.constant if agent == 0 else 0.0)

        values = {}
        couplings = {}
        sums = self._sums
        summands = masked(sums.matrix, sums.adder == agent)
        for name in self._ties_of[agent]:
            kind, agents, members = self.ties[name]
            if kind == "shared":
                values[name] = compact(picking(place[members], size))
            else:
                side = -sums.offset[members] / len(agents)
                couplings[name] = Coupling(
                    compact(local(summands[members])), side, sums.is_inequality[members]
                )
        program, balancing = balance_cones(program, list(couplings.values()))
        problem = LocalProblem(
            program,
            (len(public),),
            variables=_slots(reported),
            couplings=couplings,
            values=values,
            maximize=self._maximize,
        )
        return Subproblem(problem, columns, families, source_rows, balancing)

    def _singles(self, columns: Array) -> Singles:
        """The holders of an entry share its cost evenly, and each has its bounds."""
        if not len(columns):  # an agent with nothing to do still needs a variable
            return Singles(*np.zeros((5, 1)))
        curvature, slope, l1, lower, upper = (values[columns] for values in self.rewritten.singles)
        copies = self._copies[columns]
        return Singles(curvature / copies, slope / copies, l1 / copies, lower, upper)


def _sums_of(rewritten: Rewritten) -> _Sums:
    parts = [part.only(np.flatnonzero(part.is_summed)) for part in rewritten.parts if part.is_summed.any()]
    heights = [len(part.owner) for part in parts]
    matrix = stacked([part.family.matrix for part in parts], rewritten.size)
    row_owner = _joined((part.owner for part in parts), int)
    entry_owner = rewritten.owner[matrix.indices]
    return _Sums(
        matrix,
        offset=_joined((part.family.offset for part in parts), float),
        owner=row_owner,
        origin=np.array([part.origin for part in parts], int).repeat(heights),
        source_rows=_joined((part.source_rows for part in parts), int),
        is_inequality=np.array([part.family.kind == "below" for part in parts], bool).repeat(heights),
        adder=np.where(entry_owner == SHARED, row_owner[row_of(matrix)], entry_owner),
    )


def _held_by_all(holders: Matrix, entries: Array) -> Matrix:
    count = holders.shape[1]
    rows = np.append(row_of(holders), entries.repeat(count))
    agents = np.append(holders.indices, np.tile(np.arange(count), len(entries)))
    return pattern_of(rows, agents, holders.shape)


def _slots(reported: dict[str, Array]) -> dict[str, Slot]:
    starts = accumulate(map(len, reported.values()), initial=0)
    return {name: Slot(next(starts), (len(entries),)) for name, entries in reported.items()}


def _joined(arrays: Iterable[Array], dtype: type) -> Array:
    return np.concatenate([np.zeros(0, dtype), *arrays])
