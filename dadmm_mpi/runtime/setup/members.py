"""From the agents' problems to a group's members: laid out as the rule needs them, with their solvers."""

from collections import Counter
from collections.abc import Iterable, Sequence

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.batch import Batch
from dadmm_mpi.algorithms.compatibility import BATCHES, Settings, obstacle
from dadmm_mpi.algorithms.isolated_agent import Isolated
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.network.component import Component
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems import interface
from dadmm_mpi.problems.links import L2Difference, OwnCost
from dadmm_mpi.problems.local import Node
from dadmm_mpi.problems.sizes_and_kinds import Profile
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.parts import Part, blamed
from dadmm_mpi.runtime.setup.stacked import Unbatched
from dadmm_mpi.solvers.base import Solver, SolverError
from dadmm_mpi.solvers.closed_form.linear_system import LinearSystem


class MemberMaker:
    """Makes one run's members, from all agents' `profiles` and the `solvers` that an earlier run left."""

    def __init__(self, job: Job, rule: Rule, profiles: Sequence[Profile], solvers: dict[int, Solver]) -> None:
        self._job = job
        self._rule = rule
        self._profiles = profiles
        self._solvers = solvers
        distinct = {id(profile): profile for profile in profiles}.values()
        self._blocks = any(profile.has_block for profile in distinct)
        self._width = max(1, *(max(profile.widths.values(), default=0) for profile in distinct))
        self._has_own_costs = any(OwnCost.__name__ in profile.links.values() for profile in distinct)
        is_correlated = any(profile.is_correlated for profile in distinct)
        self._has_matrix_penalty = is_correlated and rule.penalty is AUTO and rule.penalty_shape == "matrix"
        self._obstacle = obstacle(BATCHES, Settings.of(rule, job.felt_faults, self._blocks))
        self.unbatched: Counter[str] = Counter()
        """How many of the agents made so far step one by one, for each reason."""

    def members(
        self, parts: Iterable[Part], graph: Graph, component: Component, width: int | None = None
    ) -> list[Member]:
        """Each stack becomes a batch if the rule and the solver can take one, and else its single agents.

        `width` is that of the widest link, if it is no longer what the profiles say.
        """
        members = []
        for part in parts:
            obstacle = self._obstacle or part.obstacle
            if part.is_stack and self._job.batches and not obstacle:
                batch = self._batch(part, graph, component, width or self._width)
                if isinstance(batch, Batch):
                    members.append(
                        Member(batch, part.problem, part.digests, self._rule, originals=part.originals)
                    )
                    continue
                obstacle = batch
            singles = [
                self._single(single, graph, component, width or self._width) for single in part.one_by_one()
            ]
            members += singles
            agent = singles[0].agent
            if self._job.batches and agent.degree:
                self.unbatched[obstacle or _solver_obstacle(agent) or Unbatched.UNLIKE] += len(singles)
        return sorted(members, key=lambda member: member.agent.lowest)

    def _batch(self, part: Part, graph: Graph, component: Component, width: int) -> Batch | Unbatched:
        batch = Batch(part.index, self._interface(part, graph, width), graph, component, self._job.seed)
        if part.problem.form == "network" and not curvatures(batch.program).all():
            return Unbatched.NO_CURVATURE
        if batch.layout == "network" and isinstance(part.links[0], L2Difference):
            return Unbatched.L2_COSTS
        try:
            batch.prepare(self._rule.needs)
        except SolverError:
            return Unbatched.NO_CLOSED_FORM
        has_matrix_penalty = batch.layout == "consensus" and self._has_matrix_penalty
        if has_matrix_penalty and not isinstance(batch.solver, LinearSystem):  # it ties a box's variables
            return _solver_obstacle(batch) or Unbatched.MATRIX_PENALTY
        return _solver_obstacle(batch) or batch

    def _single(self, part: Part, graph: Graph, component: Component, width: int) -> Member:
        rule = self._rule if graph.degrees[part.index] else Isolated()
        method = rule.inner_setting("solver")
        try:
            laid_out = self._interface(part, graph, width)
            laid_out = laid_out._replace(program=without_bounds_from(INFINITE, laid_out.program))
            agent = Agent(part.index, laid_out, graph, component, self._job.seed)
            rule.check_agent(agent)
            try:
                earlier_solver = self._solvers.pop(part.index, None)
                agent.prepare(rule.needs, None if method is AUTO else method, earlier_solver)
            except SolverError as error:
                agent.trouble = error
        except (Exception, SystemExit) as error:
            raise blamed(part.index, error) from error
        return Member(agent, part.problem, part.digests, rule)

    def _interface(self, part: Part, graph: Graph, width: int) -> interface.Interface:
        problem = part.problem
        links = part.links
        node = Node(part.first, graph.size, graph.neighbors[part.first])
        if problem.form == "coupled":
            return interface.coupled_interface(problem)
        if self._blocks:
            members = [k for k, j in enumerate(node.neighbors) if self._profiles[j].widths.get(node.index)]
            return interface.block_interface(problem, node, members, width)
        if problem.form == "shared":
            return interface.shared_interface(problem, node, links, width)
        if problem.form == "network" and "shared" in self._rule.forms and self._job.graph.degrees[node.index]:
            return interface.edgewise_interface(problem, node, links, self._has_own_costs)
        return interface.variable_interface(problem, links)


def _solver_obstacle(agent: Agent) -> Unbatched | None:
    return None if agent.solver is None or agent.solver.takes_stacks else Unbatched.NO_CLOSED_FORM
