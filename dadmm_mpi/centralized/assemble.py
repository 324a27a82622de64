"""All agents' problems, and the ties between them, as programs over one long x."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems import links
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.uses import users_by_name, uses_of
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import entries, from_pieces, identity, median, selection, stack
from dadmm_mpi.program.numbers.scale import curvatures, slopes
from dadmm_mpi.program.program import Cone, GroupNorm, Loss, Program

Part = tuple[Program, Array]


class OnlyProjected(InputError):
    """A set is known only by its projection, so a point can be tested but no optimum found."""


@dataclass(frozen=True)
class Tie:
    """A link on the ends  maps[k] @ (the x of agents[k])."""

    link: links.Link
    agents: tuple[int, ...]
    maps: tuple[Matrix, ...]
    name: str = ""

    def ends(self, x: Sequence[Array]) -> list[Array]:
        """Each agent's end of the link, from all agents' x."""
        return [matrix @ x[i] for i, matrix in zip(self.agents, self.maps, strict=True)]


class StackedProblem:
    """All agents' problems over one long x, which holds each agent's x in turn."""

    def __init__(self, problems: Sequence[LocalProblem], graph: Graph) -> None:
        self.problems = problems
        users_by_name({i: uses_of(p) for i, p in enumerate(problems) if p.is_named})  # refuses what differs
        ends = np.cumsum([0, *(problem.program.size for problem in problems)])
        self.size = int(ends[-1])
        self.places = [np.arange(a, b) for a, b in zip(ends, ends[1:], strict=False)]
        self.ties = list(_ties(problems, graph))
        self.sign = -1 if any(problem.maximize for problem in problems) else 1
        """The user's objective over the cost."""
        self._couplings = {name: own for problem in problems for name, own in problem.all_couplings.items()}
        tops = accumulate((len(own.b) for own in self._couplings.values()), initial=0)
        self.rows = {
            name: top + np.arange(len(own.b))
            for (name, own), top in zip(self._couplings.items(), tops, strict=False)
        }
        """Of each coupling, among those of all."""

    def coupling_part(self, for_sizes: bool = False) -> Part:
        """The couplings, with their equalities and their inequalities each in their order.

        `for_sizes`, the agents' right-hand sides do not cancel: what is left of them may be mere rounding.
        """
        if not self.rows:
            return Program(self.size), np.arange(self.size)
        b = np.zeros(len(self.inequality()))
        pieces = []
        for problem, at in zip(self.problems, self.places, strict=True):
            for name, part in problem.all_couplings.items():
                i, j, values = entries(part.A)
                b[self.rows[name]] += abs(part.b) if for_sizes else part.b
                pieces.append((self.rows[name][i], at[j], values))
        A = from_pieces(pieces, (len(b), self.size))
        below = np.flatnonzero(self.inequality())
        equal = np.flatnonzero(~self.inequality())
        return Program(self.size, G=A[below], h=b[below], E=A[equal], e=b[equal]), np.arange(self.size)

    def inequality(self) -> Array:
        """Which rows of the couplings are inequalities."""
        senses = [np.broadcast_to(own.inequality, own.b.shape) for own in self._couplings.values()]
        return np.concatenate([np.zeros(0), *senses]).astype(bool)

    def own_parts(self) -> list[Part]:
        """Each agent's program, with its place in the long x."""
        return [(problem.program, at) for problem, at in zip(self.problems, self.places, strict=True)]

    def join(self, parts: list[Part], ties: Sequence[Tie]) -> Program:
        """The sum of the parts and the ties. Variables that the ties need follow the long x."""
        size = self.size
        parts = list(parts)
        for tie in ties:
            at = [self.places[i] for i in tie.agents]
            if isinstance(tie.link, links.OwnCost):
                program = tie.link.program
                at = [at[k][: tie.maps[k].shape[0]] for k in range(2)]
            else:
                program = tie_program(tie)
            extra = program.size - sum(map(len, at))
            parts.append((program, np.concatenate([*at, size + np.arange(extra)])))
            size += extra
        return combine(size, parts)


def tie_clause(agents: Sequence[int], link: links.Link, name: str = "") -> str:
    """Says that these agents violate this tie."""
    who = " and ".join(map(str, agents))
    clause = f"agents {who} {'disagree' if type(link) is links.Equal else 'violate their tie'}"
    return f"{clause} on {name!r}" if name else clause


def summed(*programs: Program) -> Program:
    """The sum of programs over the same variables."""
    size = programs[0].size
    return combine(size, [(program, np.arange(size)) for program in programs])


def cost_unit(program: Program, sizes: Array) -> float:
    """A typical variable's share of the cost."""
    return median((slopes(program) + curvatures(program) * sizes) * sizes)


def _ties(problems: Sequence[LocalProblem], graph: Graph) -> Iterator[Tie]:
    form = "shared" if any(problem.is_named for problem in problems) else problems[0].form
    first_users: dict[str, tuple[int, Matrix]] = {}
    for i, problem in enumerate(problems):
        for name, mine in (problem.values or {}).items():
            j, theirs = first_users.setdefault(name, (i, mine))
            if j != i:
                yield Tie(links.Equal(), (j, i), (theirs, mine), name)
    if any(problem.block is not None for problem in problems):
        for i, owner in enumerate(problems):
            ends = {j: S for j in (i, *graph.neighbors[i]) if (S := _shared(problems[j], i)) is not None}
            if owner.block is not None and ends:
                yield Tie(owner.block, tuple(ends), tuple(ends.values()))
    elif form == "shared":
        for i, j in graph.edges:
            maps = _shared(problems[i], j), _shared(problems[j], i)
            if all(matrix is not None for matrix in maps):
                yield Tie(_link(problems[i], j) or _link(problems[j], i) or links.Equal(), (i, j), maps)
    elif form != "coupled":
        public = [selection(np.arange(problem.public), problem.program.size) for problem in problems]
        for i, j in graph.edges:
            first = links.Equal() if form == "consensus" else _link(problems[i], j)
            second = None if form == "consensus" else _link(problems[j], i)
            if first is not None:
                yield Tie(first, (i, j), (public[i], public[j]))
            if isinstance(second, links.OwnCost):
                yield Tie(second, (j, i), (public[j], public[i]))
            elif second is not None and (first is None or isinstance(first, links.OwnCost)):
                yield Tie(second, (i, j), (public[i], public[j]))


def _shared(problem: LocalProblem, j: int) -> Matrix | None:
    return (problem.shared or {}).get(j)


def _link(problem: LocalProblem, j: int) -> links.Link | None:
    return None if problem.links is None else problem.links.get(j)


def tie_program(tie: Tie) -> Program:
    """The tie's cost or set, over the x of its agents in turn."""
    link = tie.link
    m = tie.maps[0].shape[0]

    def mix(factors: Array) -> Matrix:
        return stack([factor * matrix.T for factor, matrix in zip(factors, tie.maps, strict=True)]).T

    count = len(tie.maps)
    size = sum(matrix.shape[1] for matrix in tie.maps)
    if isinstance(link, links.Sum):
        return Program(size, E=mix(np.ones(count)), e=np.full(m, link.value, dtype=float))
    if isinstance(link, links.SumAtMost):
        return Program(size, G=mix(np.ones(count)), h=np.full(m, link.value, dtype=float))
    if count == 1 and isinstance(link, links.Equal):
        return Program(size)
    if not isinstance(link, links.Equal | links.OnDifference):
        raise OnlyProjected("a set that is given by a projection function cannot be solved centrally")
    gap = stack([mix(np.eye(count)[0] - other) for other in np.eye(count)[1:]])
    zeros = np.zeros(gap.shape[0])
    if isinstance(link, links.Equal) or link == links.Distance(0):
        return Program(size, E=gap, e=zeros)
    if isinstance(link, links.Distance):
        cone = Cone("second-order", stack([np.zeros((1, size)), gap]), np.append(link.value, zeros))
        return Program(size, cones=(cone,))
    if isinstance(link, links.SquaredDifference):
        return Program(size, losses=(Loss("squared", gap, zeros, 2 * link.weight),))
    if isinstance(link, links.L1Difference):
        return Program(size, losses=(Loss("absolute", gap, zeros, link.weight),))
    if isinstance(link, links.L2Difference):
        norm = GroupNorm(size + np.arange(m), link.weight)
        return Program(size + m, groups=(norm,), E=stack([gap.T, -identity(m)]).T, e=zeros)
    raise InputError(f"a link of kind {type(link).__name__} cannot be solved centrally")
