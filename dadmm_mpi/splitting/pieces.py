"""Each agent's own problem, and the ties by name between them."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.cvxpy.reductions.rotated_cones import with_balanced_cones
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.problems.ties.records import Slot
from dadmm_mpi.program.matrices import compact
from dadmm_mpi.splitting.deal import Deal
from dadmm_mpi.splitting.incidence import marks, masked, row_of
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


class Pieces:
    """The whole program, dealt out."""

    def __init__(self, terms: Terms, deal: Deal, count: int, names: Names, maximize: bool) -> None:
        self.terms = terms
        self.deal = deal
        self.count = count
        self.names = names
        self._maximize = maximize
        self._whole = whole = Rewritten(terms, deal, count)
        self._find_sums()
        holders = self._holders()
        is_tied = np.diff(holders.indptr) > 1
        users = marks(
            np.append(row_of(self._sums), np.arange(len(self._sum_owner))),
            np.append(self._adder, self._sum_owner),
            (len(self._sum_owner), count),
        )
        shared = list(self._group("shared", holders[is_tied], np.flatnonzero(is_tied)))
        couplings = list(self._group("coupling", users, np.arange(users.shape[0])))
        if len(shared) == 1 and len(shared[0].agents) == count:
            everyone = np.tile(np.arange(count), len(tied := shared[0].members))
            rows = np.append(row_of(holders), tied.repeat(count))
            holders = marks(rows, np.append(holders.indices, everyone), holders.shape)
        self._copies = np.diff(holders.indptr)
        self._held = holders.T.tocsr()
        self._reporter = np.where(whole.owner == SHARED, holders.indices[holders.indptr[:-1]], whole.owner)
        self.ties = self._named([*shared, *couplings])
        self._ties_of: list[list[str]] = [[] for _ in range(count)]
        for name, tie in self.ties.items():
            for agent in tie.agents:
                self._ties_of[agent].append(name)
        self._reported: dict[int, dict[str, Array]] = {}

    def _find_sums(self) -> None:
        summed = [
            (part, np.flatnonzero(part.is_summed)) for part in self._whole.parts if part.is_summed.any()
        ]

        def joined(values: Iterator[Array], kind: type) -> Array:
            return np.concatenate([np.zeros(0, kind), *values])

        self._sums = stacked([part.family.matrix[at] for part, at in summed], self._whole.size)
        self._sum_offset = joined((part.family.offset[at] for part, at in summed), float)
        self._sum_owner = joined((part.owner[at] for part, at in summed), int)
        self._sum_origin = joined((np.full(len(at), part.origin) for part, at in summed), int)
        self._is_below = joined((np.full(len(at), part.family.kind == "below") for part, at in summed), bool)
        owner = self._whole.owner[self._sums.indices]
        self._adder = np.where(owner == SHARED, self._sum_owner[row_of(self._sums)], owner)

    def _holders(self) -> Matrix:
        """The agents that hold each entry. One that nobody needs goes to the first."""
        whole = self._whole
        columns = [self._sums.indices]
        agents = [self._adder]
        for part in whole.parts:
            rows = row_of(matrix := part.family.matrix)
            holder = part.owner[rows // part.family.block]
            is_copy = ~part.is_summed[rows] & (holder != whole.owner[matrix.indices])
            columns.append(matrix.indices[is_copy])
            agents.append(holder[is_copy])
        is_unseen = np.bincount(np.concatenate(columns), minlength=whole.size) == 0
        owned = np.flatnonzero((whole.owner != SHARED) | is_unseen)
        agents.append(np.maximum(whole.owner[owned], 0))
        return marks(np.concatenate([*columns, owned]), np.concatenate(agents), (whole.size, self.count))

    def _group(self, kind: Literal["shared", "coupling"], users: Matrix, members: Array) -> Iterator[Tie]:
        """One tie for each set of users, in the order of their first members."""
        if not len(members):
            return
        if users.nnz >= _NEARLY_ALL * len(members) * self.count:
            yield Tie(kind, tuple(range(self.count)), members)
            return
        keys = np.random.default_rng(0).integers(2**63, size=self.count, dtype=np.uint64)
        hashes = np.add.reduceat(keys[users.indices], users.indptr[:-1])
        order = hashes.argsort(kind="stable")
        for at in sorted(np.split(order, 1 + np.flatnonzero(np.diff(hashes[order]))), key=lambda own: own[0]):
            agents = users.indices[users.indptr[at[0]] : users.indptr[at[0] + 1]]
            yield Tie(kind, tuple(agents.tolist()), members[at])

    def _named(self, ties: list[Tie]) -> dict[str, Tie]:
        subjects = list(map(self.subject, ties))
        seen = Counter[str]()
        parts = []
        for subject in subjects:
            seen[subject] += 1
            parts.append(seen[subject])
        return dict(zip(distinct(subjects, lambda k: f", part {parts[k]}"), ties, strict=True))

    def subject(self, tie: Tie) -> str:
        """What it ties, in the user's words."""
        if tie.kind == "coupling":
            rows = self._sums[tie.members]
            return self.names.of_rows(self.terms, self._sum_origin[tie.members], rows.indices)
        if (origins := self._whole.origin[tie.members]).min() >= 0:
            return self.names.of_rows(self.terms, origins)
        return self.names.of_entries(self.terms, tie.members)

    def held(self, agent: int) -> Array:
        """The entries that it holds, copies included."""
        return self._held.indices[self._held.indptr[agent] : self._held.indptr[agent + 1]]

    def reported(self, agent: int) -> dict[str, Array]:
        """The entries of the whole program whose values are this agent's to give, by variable."""
        if agent not in self._reported:
            held = self.held(agent)
            own = held[(self._reporter[held] == agent) & (held < self.terms.size)]
            self._reported[agent] = self.names.by_variable(own)
        return self._reported[agent]

    def row_counts(self) -> Array:
        """Of each agent, without the couplings."""
        owners = [part.owner.repeat(part.family.block)[~part.is_summed] for part in self._whole.parts]
        return np.bincount(np.concatenate([np.zeros(0, int), *owners]), minlength=self.count)

    def fits(self, terms: Terms) -> bool:
        """Whether the deal serves for these terms too: they have no nonzero where these have none."""
        return terms.layout == self.terms.layout and not ((terms.matrix != 0) > (self.terms.matrix != 0)).nnz

    @property
    def signature(self) -> object:
        """The same for pieces between which a run's state carries over."""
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

    def local(self, agent: int) -> LocalProblem:
        """The holders of a copy share its cost evenly, and each has its bounds."""
        whole = self._whole
        reported = self.reported(agent)
        held = self.held(agent)
        public = np.concatenate([np.zeros(0, int), *reported.values()])
        place = np.full(whole.size, -1)
        place[public] = 0
        columns = np.append(public, held[place[held] < 0])
        place[columns] = np.arange(len(columns))
        size = max(len(columns), 1)

        def local(matrix: Matrix) -> Matrix:
            at = matrix.data, place[matrix.indices], matrix.indptr
            return scipy.sparse.csr_array(at, (matrix.shape[0], size))

        families = []
        for family, owner, is_summed, _ in whole.parts:
            if len(at := np.flatnonzero((owner == agent) & ~is_summed[:: family.block])):
                families.append((own := family.only(at))._replace(matrix=local(own.matrix)))
        *costs, lower, upper = (values[columns] for values in whole.singles)
        curvature, slope, l1 = (cost / self._copies[columns] for cost in costs)
        singles = Singles(curvature, slope, l1, lower, upper)
        if not len(columns):  # an agent with nothing to do still needs a variable
            singles = Singles(*np.zeros((5, 1)))
        program = program_of(singles, families, whole.constant if agent == 0 else 0.0)

        values = {}
        couplings = {}
        mine = masked(self._sums, self._adder == agent)
        for name in self._ties_of[agent]:
            kind, agents, at = self.ties[name]
            if kind == "shared":
                values[name] = compact(picking(place[at], size))
            else:
                side = -self._sum_offset[at] / len(agents)
                couplings[name] = Coupling(compact(local(mine[at])), side, self._is_below[at])
        program = with_balanced_cones(program, list(couplings.values()))
        starts = np.cumsum([0, *map(len, reported.values())]).tolist()
        slots = {
            name: Slot(start, (len(at),)) for (name, at), start in zip(reported.items(), starts, strict=False)
        }
        return LocalProblem(
            program,
            (len(public),),
            variables=slots,
            couplings=couplings,
            values=values,
            maximize=self._maximize,
        )
