"""The entry point, and the `Problem` that it returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.from_python import on_every_rank
from dadmm_mpi.experiment.problem import Problem
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.source import Solved, compiling_for
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.splitting import description
from dadmm_mpi.splitting.deal import best_deal, deal_of
from dadmm_mpi.splitting.incidence import Incidence
from dadmm_mpi.splitting.partition import completed
from dadmm_mpi.splitting.pieces import Pieces
from dadmm_mpi.splitting.whole import Whole

if TYPE_CHECKING:
    import cvxpy

    from dadmm_mpi.transport.mpi import Communicator

_UNSOLVED = ("infeasible", "unbounded", "failed")
_NOT_DPP = "the problem is not DPP by CVXPY's rules, so it is compiled again whenever a parameter changes"
_ABSENT = (
    "an agent that is absent takes its pieces of the split along, and agent 0 holds all constant terms. So "
    "the objective is right only up to a constant, and the CVXPY problem gets no value and no duals"
)


def split(
    problem: "cvxpy.Problem",
    agents: int | Sequence[Any] | None = None,
    *,
    comm: "Communicator | None" = None,
    **sections: Any,
) -> "SplitProblem":
    """Deal a centralized CVXPY problem out to agents. Under mpiexec, every rank gives the same problem.

    Args:
        problem: A convex `cvxpy.Problem`. Its parameters are read at each `solve`.
        agents: How many; or for each agent, a list of its variables or slices of them. An entry in several
            lists is shared, and one in none goes to the agent that it has most to do with. By default, as
            many as the `graph` has.
        comm: As for `solve`.
        **sections: The other arguments of `solve`. By default, the `graph` links the agents that are tied.

    Returns:
        A `Problem`. After its `solve`, the variables have their `.value` on every rank.

    Raises:
        InputError: The problem is not convex or has integer variables, or an argument cannot be used.

    Examples:
        Three users share two links in proportion to their weights.

        >>> import cvxpy as cp
        >>> import dadmm_mpi as dadmm
        >>> X = cp.Variable((3, 2), nonneg=True, name="X")
        >>> fairness = cp.Maximize([1, 2, 3] @ cp.log(cp.sum(X, axis=1)))
        >>> problem = dadmm.split(cp.Problem(fairness, [cp.sum(X, axis=0) <= 6]), agents=3)
        >>> problem.solve().status, X.value.sum(axis=1).round(2).tolist()
        ('converged', [2.0, 4.0, 6.0])
        >>> print(problem.describe())
        agent  entries  rows  owns
        0      2        1     2 of X
        1      2        1     2 of X
        2      2        1     2 of X
        <BLANKLINE>
        tie       size  agents  name
        coupling  2     all     inequalities on X
    """
    return SplitProblem(problem, agents, sections | {"comm": comm})


class SplitProblem(Problem):
    """What `split` returns: a `Problem` that can also say how it was dealt out."""

    _is_stale = False
    """Whether the pieces lag behind the parameters, as after an error."""

    def __init__(
        self, problem: "cvxpy.Problem", agents: int | Sequence[Any] | None, sections: dict[str, Any]
    ) -> None:
        with on_every_rank("split", sections["comm"], sections) as world, compiling_for("again"):
            self._lists = list(agents) if isinstance(agents, list | tuple | Iterator) else None
            self._count = _count_of(self._lists or agents, sections.get("graph"))
            self._sections = sections
            self._whole = world.together(lambda: Whole(problem))
            self._world = world
            self._has_written = False
            self._pieces = self._cut(None)
        self._start()

    def describe(self) -> str:
        """Each agent's size and entries, and the ties between the agents, as text to print."""
        return description.describe(self._pieces, self._plan.problem.notes)

    def solve(self, *, out: str | Path | None = None, force: bool = False, **sections: Any) -> Result:
        """As `Problem.solve`. It sets the variables' values, and the CVXPY problem's `value` and `status`."""
        with self._on_every_rank(sections) as world:
            if any(world.gather(world.together(self._whole.refresh))) or self._is_stale:
                self._is_stale = True
                last = self._pieces
                self._pieces = self._cut(last)
                if self._pieces.signature != last.signature:  # as when a weight is no longer zero
                    if self._agents.runs:  # that was for the first run
                        self._sections.pop("warm_start", None)
                    self._start()
                self._is_stale = False
        self._has_withdrawn = False
        result = super().solve(out=out, force=force, **sections)
        x = None
        if result.x and result.status not in _UNSOLVED and not self._has_withdrawn:
            x = np.zeros(self._pieces.terms.size)
            for agent, values in enumerate(result.x):
                for name, at in self._pieces.reported(agent).items():
                    x[at] = values[name]
        self._whole.hand_back(result.status, result.objective, x)
        return result

    def _withdraw_values(self) -> None:
        self._has_withdrawn = True
        self._whole.hand_back("interrupted", np.nan, None)

    def _cut(self, last: Pieces | None) -> Pieces:
        whole = self._whole
        terms = self._whole.terms
        world = self._world
        if world.size > 1:
            data = [*terms.singles, *([own.matrix, own.offset, own.weight] for own in terms.families)]
            if len(set(found := world.gather(digest(data)))) > 1:
                other = next(rank for rank, own in enumerate(found) if own != found[0])
                raise InputError(
                    f"ranks 0 and {other} give split different problems; each rank needs the same data, "
                    "so seed any random numbers. For a problem per rank, pass comm=MPI.COMM_SELF"
                )
        incidence = Incidence(terms, self._count)
        if last is not None and last.fits(terms):
            deal = last.deal
        elif self._lists is not None:
            deal = deal_of(incidence, completed(incidence, *whole.owners(self._lists)))
        else:
            seed = self._sections.get("seed")
            deal = best_deal(incidence, int(seed) if isinstance(seed, Integral) else 0)
        return Pieces(terms, deal, self._count, whole.names, whole.maximize)

    def _start(self) -> None:
        sections = dict(self._sections)
        has_written = self._has_written
        graph = sections.pop("graph", None)
        if graph is None:
            graph = {"agents": self._count, "edges": self._pieces.edges()}
        elif isinstance(graph, Mapping) and not {"file", "agents"} & graph.keys():
            graph = {**graph, "agents": self._count}
        self._sources: dict[int, _AgentSource] = {}
        sections["comm"] = self._world
        super().__init__(self._agent, graph, **sections)
        self._has_written = has_written
        self._is_stale = False
        notes = description.notes(self._pieces, is_chosen=self._lists is None)
        self._plan.problem.notes = self._notes = notes + [_NOT_DPP] * (not self._whole.compiler.is_dpp)

    def _plan_with(self, given: dict[str, Any]) -> Plan:
        plan = super()._plan_with(given)
        is_whole = plan.present_at(plan.settings.stop.max_iterations).all()
        plan.problem.notes = self._notes + [_ABSENT] * (not is_whole)
        return plan

    def _build(self, job: Job) -> list[int]:
        """The parts fit together as they are made, so their solvers can wait for the first run."""
        if job.graph.size != self._count:
            raise InputError(
                f"the graph has {job.graph.size} agents, but the problem is split for {self._count}"
            )
        ranks = place_agents(job.graph, self._world.size)
        own = [i for i in range(self._count) if ranks[i] == self._world.rank]
        self._sources = {i: self._source(i) for i in own}
        return own

    def _source(self, agent: int) -> "_AgentSource":
        return self._sources.get(agent) or _AgentSource(self, agent)

    def _agent(self, node: Node) -> LocalProblem:
        return self._source(node.index).problem()


class _AgentSource:
    """Gives the runtime an agent's part of the present pieces. Values go back for all agents at once."""

    is_dpp = may_change = True

    def __init__(self, problem: SplitProblem, agent: int) -> None:
        self._problem = problem
        self._agent = agent
        self._pieces = problem._pieces
        self._latest = replace(self._pieces.local(agent), source=self)

    def problem(self) -> LocalProblem:
        """At the present values."""
        if self._pieces is not self._problem._pieces:
            self._pieces = self._problem._pieces
            self._latest = replace(self._pieces.local(self._agent), source=self)
        return self._latest

    def refresh(self, problem: LocalProblem) -> LocalProblem:
        return self.problem()

    def hand_back(self, solved: Solved | None) -> None:
        pass


def _count_of(agents: object, graph: Any) -> int:
    if agents is None and graph is not None:
        agents = graph.get("agents") if isinstance(graph, Mapping) else len(graph)
    count = len(agents) if isinstance(agents, list | tuple) else agents
    if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
        raise InputError(
            "agents must be a whole number from 1, or a list with each agent's variables, such as "
            f"[[x[0]], [x[1]]], not {agents!r}"
        )
    return int(count)
