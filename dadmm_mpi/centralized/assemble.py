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
from dadmm_mpi.program.matrices import entries, from_pieces, median, selection
from dadmm_mpi.program.numbers.scale import curvatures, slopes
from dadmm_mpi.program.program import Program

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
        self._couplings = {
            name: coupling for problem in problems for name, coupling in problem.all_couplings.items()
        }
        tops = accumulate((len(coupling.b) for coupling in self._couplings.values()), initial=0)
        self.rows = {
            name: top + np.arange(len(coupling.b))
            for (name, coupling), top in zip(self._couplings.items(), tops, strict=False)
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
        senses = [
            np.broadcast_to(coupling.inequality, coupling.b.shape) for coupling in self._couplings.values()
        ]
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
        return
    for i, j in graph.edges:
        first, second = problems[i], problems[j]
        if form == "consensus":
            yield Tie(links.Equal(), (i, j), (_public(first), _public(second)))
        if j in first.ties and i in second.ties:
            ends_of_link = first.ties[j], second.ties[i]
            link = ends_of_link[0].link or ends_of_link[1].link or links.Equal()
            yield Tie(link, (i, j), tuple(end.A for end in ends_of_link))
        yield from _link_costs(first, second, i, j)


def _link_costs(first: LocalProblem, second: LocalProblem, i: int, j: int) -> Iterator[Tie]:
    """A cost that both ends hold counts once."""
    forward = (first.costs_on_links or {}).get(j)
    backward = (second.costs_on_links or {}).get(i)
    if forward is not None:
        yield Tie(forward, (i, j), (_public(first), _public(second)))
    if isinstance(backward, links.OwnCost):
        yield Tie(backward, (j, i), (_public(second), _public(first)))
    elif backward is not None and (forward is None or isinstance(forward, links.OwnCost)):
        yield Tie(backward, (i, j), (_public(first), _public(second)))


def _public(problem: LocalProblem) -> Matrix:
    return selection(np.arange(problem.public), problem.program.size)


def _shared(problem: LocalProblem, j: int) -> Matrix | None:
    return (problem.shared or {}).get(j)


def tie_program(tie: Tie) -> Program:
    """The tie's cost or set, over the x of its agents in turn."""
    program = tie.link.over(tie.maps)
    if program is None:
        raise OnlyProjected("a set that is given by a projection function cannot be solved centrally")
    return program
