"""`graph: {kind: ties}` for a user's model, whose agents are built before there is a graph."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.connecting import connecting
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.ties.records import UNNAMED, Key
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import World

_KEY = ("graph", "kind")
_NO_NEIGHBORS = "ties makes the graph from the models, so node.neighbors is empty at first"


class TiesGraph(NamedTuple):
    """The graph that the ties call for, and those of this rank's agents that need not be built again."""

    graph: Graph
    built: dict[int, LocalProblem]


class _Unlinked(Node):
    """A node without neighbours so far, which notices if its model asks for them."""

    was_asked = False

    def __getattribute__(self, name: str) -> Any:
        if name == "neighbors":
            vars(self)["was_asked"] = True
        return super().__getattribute__(name)


def survey(build: Callable[[Node], LocalProblem], nodes: Sequence[Node], world: World) -> TiesGraph:
    """Build the graph from the agents' ties. Every rank calls this, and builds its share of the agents."""
    size = len(nodes)
    seed = nodes[0].seed
    built = dict[int, LocalProblem]()

    def keys_of(i: int) -> list[Key] | None:
        """The names or neighbours that agent i is tied to, or None in the consensus form."""
        node = _Unlinked(i, size, (), seed, nodes[i].label)
        try:
            problem = build(node)
        except (Exception, SystemExit) as error:
            if node.was_asked:
                raise SettingError(
                    _KEY, f"{_NO_NEIGHBORS}; agent {i} then fails: {describe(error)}"
                ) from error
            return []  # it fails again at set-up, which reports it
        if not node.was_asked:
            built[i] = problem
        if problem.costs_on_links is not None:
            raise SettingError(_KEY, "ties makes no graph for `link`; choose another kind")
        keys: list[Key] = list(problem.ties)
        if node.was_asked and problem.form == "shared" and not problem.is_named and not keys:
            raise SettingError(
                _KEY, f"{_NO_NEIGHBORS}; agent {i} then shares nothing. Use names, or another kind"
            )
        return None if problem.form == "consensus" else keys

    my_agents = [i for i in range(size) if i * world.size // size == world.rank]
    my_keys = world.together(lambda: {i: keys_of(i) for i in my_agents})
    keys = dict(item for part in world.gather(my_keys) for item in part.items())
    is_consensus = not any(keys.values()) and None in keys.values()
    users = defaultdict(list)
    pairs = []
    for i, ties in keys.items():
        for key in [UNNAMED] if is_consensus else (ties or ()):
            if isinstance(key, str):
                users[key].append(i)
            elif 0 <= key < size and key != i:  # set-up refuses any other number
                pairs.append([i, key])
    graph = connecting(size, [*pairs, *users.values()], seed)
    ranks = place_agents(graph, min(world.size, size))
    return TiesGraph(graph, {i: problem for i, problem in built.items() if ranks[i] == world.rank})
