"""The entry point, and the `Problem` that it returns."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dadmm_mpi.catalog.custom.split import Split, SplitAgents
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.from_python import on_every_rank
from dadmm_mpi.experiment.problem import Problem
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.source import Solved
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.splitting.assignment import assignment_for, best_assignment
from dadmm_mpi.splitting.description import describe, notes_on
from dadmm_mpi.splitting.duals import whole_multipliers
from dadmm_mpi.splitting.incidence import Incidence
from dadmm_mpi.splitting.partition import completed
from dadmm_mpi.splitting.subproblems import Subproblems
from dadmm_mpi.splitting.whole import WholeProblem

if TYPE_CHECKING:
    import cvxpy

    from dadmm_mpi.transport.mpi import Communicator

_UNSOLVED = ("infeasible", "unbounded", "failed")
_NOT_DPP = "the problem is not DPP by CVXPY's rules, so it is compiled again whenever a parameter changes"
_ABSENT = (
    "an agent that is absent takes its part of the split along, and agent 0 holds all constant terms. So "
    "the objective is right only up to a constant, and the CVXPY problem gets no value and no duals"
)


def split(
    problem: "cvxpy.Problem",
    agents: int | Sequence[Any] | None = None,
    *,
    comm: "Communicator | None" = None,
    **sections: Any,
) -> "SplitProblem":
    """Divide a centralized CVXPY problem among agents. Under mpiexec, every rank gives the same problem.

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
    """What `split` returns: a `Problem` that can also say how it was divided."""

    _is_stale = False
    """Whether the subproblems lag behind the parameters, as after an error."""

    def __init__(
        self, problem: "cvxpy.Problem", agents: int | Sequence[Any] | None, sections: dict[str, Any]
    ) -> None:
        with on_every_rank("split", sections["comm"], sections) as world:
            self._lists = list(agents) if isinstance(agents, list | tuple | Iterator) else None
            self._count = _count_of(self._lists or agents, sections.get("graph"))
            self._sections = sections
            self._whole = world.together(lambda: WholeProblem(problem))
            self._world = world
            self._has_written = False
            self._subproblems = self._divide(None)
        self._start()

    def describe(self) -> str:
        """Each agent's size and entries, and the ties between the agents, as text to print."""
        return describe(self._subproblems, self._notes)

    def solve(self, *, out: str | Path | None = None, force: bool = False, **sections: Any) -> Result:
        """As `Problem.solve`. It sets values and duals, and the CVXPY problem's `value` and `status`."""
        with self._on_every_rank(sections) as world:
            has_changed = any(world.gather(world.together(self._whole.refresh)))
            if has_changed or self._is_stale:
                self._follow_parameters()
        self._has_withdrawn = False
        result = super().solve(out=out, force=force, **sections)
        self._hand_back(result)
        return result

    def _follow_parameters(self) -> None:
        self._is_stale = True
        last = self._subproblems
        self._subproblems = self._divide(last)
        if self._subproblems.signature != last.signature:  # as when a weight is no longer zero
            if self._agents.runs:  # that was for the first run
                self._sections.pop("warm_start", None)
            self._start()
        self._is_stale = False

    def _hand_back(self, result: Result) -> None:
        """Every rank has the whole result, so none needs another to compute a dual later."""
        if not result.x or result.status in _UNSOLVED or self._has_withdrawn:
            self._whole.hand_back(result.status, result.objective, None, None)
            return
        x = self._subproblems.whole_x(result.x)
        has_absent_agents = np.isnan(x).any()
        multipliers = None
        if result.status == "converged" and not has_absent_agents:
            run = deepcopy((x, result.prices, result.multipliers))  # the user may change the result's arrays
            multipliers = partial(whole_multipliers, self._whole.program, self._subproblems, *run)
        self._whole.hand_back(
            result.status, np.nan if has_absent_agents else result.objective, x, multipliers
        )

    def _withdraw_values(self) -> None:
        self._has_withdrawn = True
        self._whole.hand_back("interrupted", np.nan, None, None)

    def _divide(self, last: Subproblems | None) -> Subproblems:
        """Keeps the `last` assignment where it still fits."""
        whole = self._whole
        self._require_same_data()
        incidence = Incidence(whole.terms, self._count)
        if last is not None and last.fits(whole.terms):
            assignment = last.assignment
        elif self._lists is not None:
            assignment = assignment_for(incidence, completed(incidence, *whole.owners(self._lists)))
        else:
            seed = self._sections.get("seed")
            assignment = best_assignment(incidence, int(seed) if isinstance(seed, Integral) else 0)
        return Subproblems(whole.terms, assignment, self._count, whole.names, whole.maximize)

    def _require_same_data(self) -> None:
        if self._world.size == 1:
            return
        terms = self._whole.terms
        rows = [[family.matrix, family.offset, family.weight] for family in terms.families]
        digests = self._world.gather(digest([*terms.singles, *rows]))
        for rank, found in enumerate(digests):
            if found != digests[0]:
                raise InputError(
                    f"ranks 0 and {rank} give split different problems; each rank needs the same data, "
                    "so seed any random numbers. For a problem per rank, pass comm=MPI.COMM_SELF"
                )

    def _start(self) -> None:
        """Becomes a new `Problem` of the present subproblems, whose first run starts cold."""
        sections = dict(self._sections)
        has_written = self._has_written
        graph = sections.pop("graph", None)
        if graph is None:
            graph = {"agents": self._count, "edges": self._subproblems.edges()}
        elif isinstance(graph, Mapping) and not {"file", "agents"} & graph.keys():
            graph = {**graph, "agents": self._count}
        self._sources: dict[int, _AgentSource] = {}
        sections["comm"] = self._world
        super().__init__(self._model, graph, **sections)
        self._has_written = has_written
        self._is_stale = False
        self._notes = notes_on(self._subproblems, is_chosen=self._lists is None)
        if not self._whole.compiler.is_dpp:
            self._notes.append(_NOT_DPP)

    def _plan_with(self, given: dict[str, Any]) -> Plan:
        """Its problem is of the kind `split`, which a run folder can hold."""
        plan = super()._plan_with(given)
        are_all_present = plan.present_at(plan.settings.stop.max_iterations).all()
        notes = self._notes if are_all_present else [*self._notes, _ABSENT]
        agents = SplitAgents(self._count, self._problem_of, notes, self._agents.runs)
        problem = Split(Split.Settings.model_construct(), plan.settings.seed, agents)
        settings = plan.settings.model_copy(update={"problem": {"kind": "split"}})
        return replace(plan, settings=settings, problem=problem)

    def _build(self, job: Job) -> list[int]:
        """The subproblems fit together as they are made, so their solvers can wait for the first run."""
        if job.graph.size != self._count:
            raise InputError(
                f"the graph has {job.graph.size} agents, but the problem is split for {self._count}"
            )
        ranks = place_agents(job.graph, self._world.size)
        agents = [i for i in range(self._count) if ranks[i] == self._world.rank]
        self._sources = {i: _AgentSource(self, i) for i in agents}
        return agents

    def _problem_of(self, agent: int) -> LocalProblem:
        source = self._sources.get(agent) or _AgentSource(self, agent)
        return source.problem()

    def _model(self, node: Node) -> LocalProblem:
        return self._problem_of(node.index)


class _AgentSource:
    """Gives the runtime an agent's present subproblem. `SplitProblem` hands the values back itself."""

    is_dpp = True
    may_change = True

    def __init__(self, problem: SplitProblem, agent: int) -> None:
        self._problem = problem
        self._agent = agent
        self._read_subproblem()

    def _read_subproblem(self) -> None:
        self._subproblems = self._problem._subproblems
        self._latest = replace(self._subproblems.of_agent(self._agent).problem, source=self)

    def problem(self) -> LocalProblem:
        """At the parameters' present values."""
        if self._subproblems is not self._problem._subproblems:
            self._read_subproblem()
        return self._latest

    def refresh(self, problem: LocalProblem) -> LocalProblem:
        return self.problem()

    def unsimplified(self, problem: LocalProblem) -> LocalProblem:
        return problem  # no split has a checkpoint of format 1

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
