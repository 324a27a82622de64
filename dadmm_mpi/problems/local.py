"""What one agent owns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Link
from dadmm_mpi.problems.source import Source
from dadmm_mpi.problems.ties.records import UNNAMED, Key, LinkEntries, Shape, Slot, TieEnd
from dadmm_mpi.program.program import Program

Form: TypeAlias = Literal["consensus", "coupled", "network", "shared"]


@dataclass(frozen=True)
class Node:
    """An agent's place in the network: all that its model is told.

    `solve` calls your model once for each agent, with that agent's node.

    Attributes:
        index: The agent's number, from 0.
        count: The number of agents.
        neighbors: The numbers of the agents that it is linked to.
        seed: The run's seed, from which `rng` is made.
        label: The node's name in the NetworkX graph or the graph file; otherwise its `index`.

    Example:
        An agent draws the same numbers on whichever rank it runs, and other numbers than its neighbour.

        >>> node, again = Node(0, 2, neighbors=(1,), seed=7), Node(0, 2, neighbors=(1,), seed=7)
        >>> draw = node.rng.random()
        >>> draw == again.rng.random(), draw == Node(1, 2, neighbors=(0,), seed=7).rng.random()
        (True, False)
    """

    index: int
    count: int
    neighbors: tuple[int, ...]
    seed: int = 0
    label: Hashable = None

    def __post_init__(self) -> None:
        if self.label is None:
            object.__setattr__(self, "label", self.index)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed and this agent alone."""
        return np.random.default_rng([self.seed, 1, self.index])


@dataclass(frozen=True)
class Coupling:
    """This agent's part of Σ (A x − b) = 0, or ≤ 0 on the rows that `inequality` marks."""

    A: Matrix
    b: Array
    inequality: Array
    is_equal_share: bool = field(default=False, compare=False)
    """Whether b is an equal share of a total, such as a demand, which stays when agents leave."""


class Scale(NamedTuple):
    """What a model knows of the entries that it shares. It only chooses the first penalty."""

    curvature: Array
    """A typical slope of the cost over a typical value."""
    size: Array
    """A typical value."""


class Origin(NamedTuple):
    """Inverts a rewriting in `ties/`: it leads from the rewritten problem back to the one before."""

    problem: LocalProblem
    place: Array
    """Where that problem's x lies within the rewritten one."""
    program: Program
    """That problem's program, with the couplings that no other agent uses as constraints."""
    ties: Coupling
    """Its other ties, one below the other."""
    spans: Mapping[Key, slice]
    """The rows of each tie in `ties`."""
    entries: LinkEntries | None = None
    """This and the following fields are for the shared form."""
    relayed: Mapping[str, slice] = {}
    """The entries of the names that the agent only relays, which follow those of `ties`."""
    terms: Array | None = None
    """For all those entries, a guess at the size of one user's term."""
    carried: Sequence[Sequence[Any]] = ()
    """For each neighbour, the key and the size of each tie in the row for it."""


@dataclass(frozen=True)
class LocalProblem:
    """An agent's cost and set, and how it is tied to the others.

    `from_cvxpy` makes one from a model. The user's variable is the first entries of the program's x; the rest
    is private. Matrices here span all of x. Several fields state ties, and `ties` gives them as one kind of
    record. They decide the `form`: with no tie it is consensus, and all agents agree on the variable. Ties by
    name, or of several sorts, are lowered to one of the forms before a run.

    Attributes:
        program: The agent's own cost and set.
        shape: The shape of the user's variable, in row-major order. None stands for all of x.
        coupling: For the coupled form: the agent's part of the constraint on the sum over all agents.
        links: Without `shared`, for the network form: `links[j]` is a cost on this agent's variable and
            neighbour j's.
        shared: For the shared form: `shared[j] @ x` and neighbour j's counterpart lie in the set `links[j]`,
            or are equal where that is missing. A neighbour left out shares nothing.
        block: For the shared form in blocks, which is chosen when any agent has one. This set holds the
            owner's `shared[own index]` and, of each neighbour that has one, its `shared[owner]`.
        scales: The scale of each `shared[j]`. Without them, they are guessed from the data.
        variables: Where the user's variable is several: the place of each name in it.
        couplings: By name, its parts of constraints on the sum over the agents that use that name.
        values: `values[name] @ x` is the same at all agents that use that name.
        shapes: The user's shapes of ties, by name or neighbour. One that is left out is flat.
        maximize: Whether the objective is minus the program's cost. None goes along with the other agents.
        origin: Leads back from a problem that was rewritten.
        source: Leads back to the CVXPY model, for new parameter values and for its values and duals.
        link_costs: As `links` in the network form, for a problem that has other ties too.

    Example:
        The first two of three variables are the user's, and neighbour 4 must agree on their sum.

        >>> program = Program(3, P=np.eye(3))
        >>> problem = LocalProblem(program, shape=(2,), shared={4: np.array([[1.0, 1.0, 0.0]])})
        >>> problem.form, problem.variable(np.array([5.0, 6.0, 7.0])).tolist()
        ('shared', [5.0, 6.0])
    """

    program: Program
    shape: tuple[int, ...] | None = None
    coupling: Coupling | None = None
    links: Mapping[int, Link] | None = None
    shared: Mapping[int, Matrix] | None = None
    block: Link | None = None
    scales: Mapping[int, Scale] | None = None
    variables: Mapping[str, Slot] | None = None
    couplings: Mapping[str, Coupling] | None = None
    values: Mapping[str, Matrix] | None = None
    shapes: Mapping[Key, Shape] = field(default_factory=dict)
    maximize: bool | None = False
    origin: Origin | None = None
    source: Source | None = field(default=None, repr=False, compare=False)
    link_costs: Mapping[int, Link] | None = None

    @cached_property
    def ties(self) -> Mapping[Key, TieEnd]:
        """The agent's end of each tie: first those with one neighbour, then couplings, then shared names."""
        ends: dict[Key, TieEnd] = {}
        for j, matrix in (self.shared or {}).items():
            ends[j] = self._shared_end(j, matrix)._replace(link=(self.links or {}).get(j))
        for name, part in self.all_couplings.items():
            inequality = np.broadcast_to(part.inequality, part.b.shape).astype(bool)
            ends[name] = TieEnd("coupling", part.A, part.b, inequality, self.shapes.get(name, part.b.shape))
        for name, matrix in (self.values or {}).items():
            ends[name] = self._shared_end(name, matrix)
        return ends

    def _shared_end(self, key: Key, matrix: Matrix) -> TieEnd:
        rows = matrix.shape[0]
        return TieEnd("shared", matrix, np.zeros(rows), np.zeros(rows, bool), self.shapes.get(key, (rows,)))

    @property
    def costs_on_links(self) -> Mapping[int, Link] | None:
        """The cost on the agent's variable and each neighbour's, whichever field states it."""
        return self.links if self.shared is None and self.link_costs is None else self.link_costs

    @property
    def is_named(self) -> bool:
        """Whether its ties must be lowered: they have names, or are of several sorts."""
        if self.coupling is not None and (self.shared is not None or self.links):
            return True
        return self.couplings is not None or self.values is not None or self.link_costs is not None

    @property
    def is_plain(self) -> bool:
        """Whether it is no more than matrices: without names, and with nothing that leads back to a model."""
        is_modelled = self.variables is not None or self.origin is not None or self.source is not None
        return not (self.is_named or self.maximize or is_modelled)

    @property
    def all_couplings(self) -> Mapping[str, Coupling]:
        """The agent's couplings by name, the one without a name included."""
        named = self.couplings or {}
        return named if self.coupling is None else {UNNAMED: self.coupling, **named}

    @property
    def form(self) -> Form:
        """How the agent is tied to the others."""
        if self.is_named:
            return "shared"
        if self.coupling is not None:
            return "coupled"
        if self.shared is not None:
            return "shared"
        return "consensus" if self.links is None else "network"

    @property
    def public(self) -> int:
        """The number of entries in the user's variable."""
        return self.program.size if self.shape is None else math.prod(self.shape)

    @property
    def stated(self) -> LocalProblem:
        """The problem as the model gave it, before any rewriting."""
        return self if self.origin is None else self.origin.problem.stated

    @property
    def has_flows(self) -> bool:
        """Whether lowering has added variables to x: flows, or copies of the names that it relays."""
        origin = self.origin
        return origin is not None and origin.entries is not None and self.program.size > origin.program.size

    def variable(self, x: Array) -> Array:
        """The user's variable within x. Named variables are one after the other: see `variables`."""
        if self.origin is not None:
            return self.origin.problem.variable(x[self.origin.place])
        return x if self.shape is None else x[: self.public].reshape(self.shape)


def with_share_of_absent(problem: LocalProblem, is_present: Array) -> LocalProblem:
    """The problem with its equal share of a total, such as a demand, grown for the absent agents."""
    coupling = problem.coupling
    if coupling is None or not coupling.is_equal_share:
        return problem
    return replace(problem, coupling=replace(coupling, b=coupling.b / (is_present.mean() or 1.0)))


def among(problem: LocalProblem, index: int, is_present: Array) -> LocalProblem:
    """Agent `index`'s problem while only the agents that are marked are there."""
    problem = with_share_of_absent(problem, is_present)
    if problem.shared is None:
        return problem
    shared = {j: rows for j, rows in problem.shared.items() if is_present[j] and is_present[index]}
    links = {j: link for j, link in (problem.links or {}).items() if j in shared}
    return replace(problem, shared=shared, links=links)
