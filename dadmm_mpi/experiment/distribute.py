"""Rank 0 reads a problem's common files, and sends each other rank no data but its own agents'."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from dadmm_mpi.catalog.base import ProblemKind
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.algorithm_section import Algorithm
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.transport.world import World

T = TypeVar("T")


class _BuiltAgents(ProblemKind):
    """Some agents of a problem, already built. An error is kept until set-up, which names its agent."""

    def __init__(self, plan: Plan, agents: Sequence[int]) -> None:
        super().__init__(None, plan.settings.seed)
        self.notes = plan.problem.notes
        self._built: dict[int, LocalProblem | InputError] = {}
        for i in agents:
            try:
                self._built[i] = plan.local_problem(i)
            except InputError as error:
                self._built[i] = error

    def local(self, node: Node) -> LocalProblem:
        built = self._built[node.index]
        if isinstance(built, InputError):
            raise built
        return built


def on_rank_zero(world: World, function: Callable[[], T]) -> T | None:
    """Rank 0 calls the function and gets its value. The others wait, and raise its error if there is one."""
    return world.together(lambda: function() if world.rank == 0 else None)


def plan_on_every_rank(config: Config | None, world: World) -> Plan:
    """Make the plan on every rank from rank 0's config.

    Ranks that all have the config keep their own functions, which may not be picklable.
    """
    all_have_it = all(world.gather(config is not None))
    if config and (world.size == 1 or (all_have_it and _is_python_model(config))):
        return world.together(lambda: Plan.from_config(config)).with_ties_graph(world)
    plan = on_rank_zero(world, lambda: Plan.from_config(config) if config else None)
    parcels = world.together(lambda: parcels_for(plan, world.size) if plan else [])
    common: Any = None
    if plan and config:  # without the `problem` section, which may list the agents' data
        settings = plan.settings.model_copy(update={"problem": {"kind": plan.kind}})
        common = plan.topology, config.folder, (None if all_have_it else settings)
    topology, folder, received = world.broadcast(common)
    parcel = world.scatter(parcels)

    def unpack() -> Plan:
        settings = config.settings() if config else received
        algorithm = Algorithm.from_section(settings.algorithm, folder)  # each rank imports a user's rule
        return Plan(settings, pickle.loads(parcel), topology, algorithm)

    return world.together(lambda: plan or unpack()).with_ties_graph(world)


def _is_python_model(config: Config) -> bool:
    section = config.data.get("problem")
    return isinstance(section, dict) and section.get("kind") == "python"


def parcels_for(plan: Plan, ranks: int) -> list[bytes]:
    """The pickled problem for each rank, with no data but its own agents'. Rank 0 needs none."""
    if plan.kind == "python" or plan.problem.is_public:  # a user's model runs on its agent's rank only
        return [b"", *[pickle.dumps(plan.problem)] * (ranks - 1)]
    agents: list[list[int]] = [[] for _ in range(ranks)]
    for agent, rank in enumerate(place_agents(plan.graph, ranks)):
        agents[rank].append(agent)
    return [b"", *(pickle.dumps(_BuiltAgents(plan, of_rank)) for of_rank in agents[1:])]
