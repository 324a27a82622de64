"""At start-up, the agents compare their names, find each name's route, and lower their problems."""

import math
from collections.abc import Mapping

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.spectrum import spectral_gap
from dadmm_mpi.problems.local import LocalProblem, Scale
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.problems.ties.routes import Links, Routing, route
from dadmm_mpi.problems.ties.scales import known_mean, log_guesses
from dadmm_mpi.problems.ties.uses import uses_of
from dadmm_mpi.runtime.tuning.thresholds import Units
from dadmm_mpi.transport.world import World


def find_routes(
    problems: Mapping[int, LocalProblem], graph: Graph, world: World, is_mended: bool = False
) -> Routing | None:
    """Called on every rank, with those of its agents that are present. None if there is nothing to lower.

    Routes that `is_mended` after an event stay in the shared form, and may be cut.
    """
    own = problems.values()
    flags = any(p.is_named for p in own), any(p.variables is not None or p.maximize for p in own)
    by_name, is_new = map(any, zip(*world.gather(flags), strict=True))
    if not (by_name or is_new or is_mended):
        return None
    gathered = world.gather({i: uses_of(problem) for i, problem in problems.items()})
    uses = dict(sorted(item for part in gathered for item in part.items()))
    routing = route(uses, graph.neighbors, by_name or is_mended, "shared" if is_mended else None)
    if routing.cut and not is_mended:
        raise InputError(routing.cut)
    return _with_scales(routing, problems, world) if _needs_scales(routing) else routing


def _needs_scales(routing: Routing) -> bool:
    """Flows and relayed copies have no cost of their own by which an agent could guess their units."""
    return any(
        routes.form == "shared"
        and own.neighbors
        and (own.use.kind == "coupling" or len(routing.links[name]) > len(routing.users[name]))
        for routes in routing.agents.values()
        for name, own in routes.names.items()
    )


def _with_scales(routing: Routing, problems: Mapping[int, LocalProblem], world: World) -> Routing:
    """All carriers of a name start from the geometric mean of its users' guesses."""
    own = world.together(lambda: {i: log_guesses(p, Units.PERHAPS_IDLE) for i, p in problems.items()})
    named = {i: {key: logs for key, logs in own[i].items() if isinstance(key, str)} for i in own}
    guesses = {i: logs for part in world.gather(named) for i, logs in part.items()}
    pooled = {name: known_mean([guesses[i][name] for i in users]) for name, users in routing.users.items()}
    typical_cost = float(known_mean(np.concatenate([logs[0] + 2 * logs[1] for logs in pooled.values()])))
    gains: dict[int, float] = {}

    def scale(i: int, key: Key) -> Scale:
        if isinstance(key, int):
            return _scale(own[i][key], typical_cost, 1.0)
        links = routing.links[key]
        if id(links) not in gains:  # names with the same users have the very same links
            gains[id(links)] = _gain(links) * len(routing.users[key]) / len(links)
        is_flow = routing.agents[i].names[key].use.kind == "coupling"
        return _scale(pooled[key], typical_cost, gains[id(links)] ** (-1 if is_flow else 1))

    agents = dict(routing.agents)
    for i, problem in problems.items():
        keys: list[Key] = [*(problem.shared or ()), *agents[i].names]
        terms = {name: _term(pooled[name]) for name in agents[i].names}
        agents[i] = agents[i]._replace(scales={key: scale(i, key) for key in keys}, terms=terms)
    return routing._replace(agents=agents)


def _scale(logs: Array, typical_cost: float, factor: float) -> Scale:
    """Huge and tiny numbers count last. An entry without a guess is like the tie's others."""
    curvature, size, loose_curvature, loose_size, _ = logs
    is_roundoff = loose_curvature + 2 * loose_size < typical_cost - math.log(Units.IDLE_COST)
    loose_curvature, loose_size = np.where(is_roundoff, np.nan, [loose_curvature, loose_size])
    slope = loose_curvature + loose_size  # of a linear cost, this is right whatever the bounds
    is_idle = slope + loose_size > math.log(Units.IDLE_COST) + typical_cost
    size = _filled(size, np.where(is_idle, typical_cost - slope, loose_size))
    curvature = _filled(curvature, slope - size, loose_curvature)
    curvature, size = (np.exp(_filled(own, known_mean(own))) for own in (curvature, size))
    return Scale(curvature * factor, size / math.sqrt(factor))


def _term(logs: Array) -> Array:
    """The lesser guess, as right-hand sides that cancel inflate the other."""
    size = np.fmin(logs[1], logs[4])
    return np.exp(_filled(size, known_mean(size), np.array(np.inf)))


def _filled(logs: Array, *otherwise: Array) -> Array:
    for other in otherwise:
        logs = np.where(np.isnan(logs), other, logs)
    return logs


def _gain(links: Links) -> float:
    """How much harder than over one link a value must be pulled, to be averaged over these."""
    if len(links) <= 2:
        return 1.0
    place = {agent: k for k, agent in enumerate(links)}
    graph = Graph(len(links), [(place[i], place[j]) for i, others in links.items() for j in others])
    mean_degree = 2 * len(graph.edges) / graph.size
    return 1 / (2 * math.sqrt(spectral_gap(graph, max(graph.components, key=len))) * mean_degree)
