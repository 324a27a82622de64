"""The scales of ties by name, pooled over each name's users before the problems are lowered.

Flows and relayed copies have no cost of their own, by which an agent could guess their scales later.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.spectrum import spectral_gap
from dadmm_mpi.problems.local import LocalProblem, Scale
from dadmm_mpi.problems.ties.lowering import own_rows
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.problems.ties.routes import Links, Routing
from dadmm_mpi.program.numbers.roundoff import zeroed
from dadmm_mpi.program.numbers.scale import sizes_as_given
from dadmm_mpi.runtime.tuning.scales import Guesses, cautious_program, first_known, guess_scales
from dadmm_mpi.runtime.tuning.thresholds import Units
from dadmm_mpi.transport.world import World


class TieGuesses(NamedTuple):
    """By agent and tie: the four rows of `Guesses`, and a fifth with the sizes by its program alone."""

    own: Mapping[int, Mapping[Key, Array]]
    """Those of this rank's agents."""
    named: Mapping[int, Mapping[Key, Array]]
    """Those of all agents, for their ties by name."""


@np.errstate(all="ignore")
def gather_guesses(problems: Mapping[int, LocalProblem], world: World) -> TieGuesses:
    """Every rank must call it."""
    own = world.together(lambda: {i: _guesses_by_tie(problem) for i, problem in problems.items()})
    named = {i: _named_only(by_tie) for i, by_tie in own.items()}
    return TieGuesses(own, {i: rows for part in world.gather(named) for i, rows in part.items()})


@np.errstate(all="ignore")
def with_scales(routing: Routing, problems: Mapping[int, LocalProblem], tie_guesses: TieGuesses) -> Routing:
    """Gives each name the geometric mean of its users' guesses as its scale."""
    guesses, gathered = tie_guesses
    pooled = {
        name: _geometric_mean([gathered[i][name] for i in users]) for name, users in routing.users.items()
    }
    costs = [curvature * size**2 for curvature, size, *_ in pooled.values()]
    typical_cost = float(_geometric_mean(np.concatenate(costs)))

    gains: dict[int, float] = {}  # names with the same users have the very same links
    scales: dict[Key, Scale] = {}
    for name, users in routing.users.items():
        links = routing.links[name]
        if id(links) not in gains:
            gains[id(links)] = _averaging_gain(links) * len(users) / len(links)
        is_flow = routing.agents[users[0]].names[name].use.kind == "coupling"
        scales[name] = _scale(pooled[name], typical_cost, gains[id(links)] ** (-1 if is_flow else 1))
    terms = {name: _size_of_term(rows) for name, rows in pooled.items()}

    agents = dict(routing.agents)
    for i, problem in problems.items():
        numbered: dict[Key, Scale] = {
            j: _scale(guesses[i][j], typical_cost, 1.0) for j in problem.shared or ()
        }
        agents[i] = agents[i]._replace(
            scales=numbered | {name: scales[name] for name in agents[i].names},
            terms={name: terms[name] for name in agents[i].names},
        )
    return routing._replace(agents=agents)


def _named_only(by_tie: dict[Key, Array]) -> dict[Key, Array]:
    return {key: rows for key, rows in by_tie.items() if isinstance(key, str)}


def needs_scales(routing: Routing) -> bool:
    """Whether any name has flows or relayed copies."""
    return any(
        routes.form == "shared"
        and route.neighbors
        and (route.use.kind == "coupling" or len(routing.links[name]) > len(routing.users[name]))
        for routes in routing.agents.values()
        for name, route in routes.names.items()
    )


def _guesses_by_tie(problem: LocalProblem) -> dict[Key, Array]:
    ties, spans = own_rows(problem, list(problem.ties))
    alone = abs(zeroed(ties.A)) @ np.nan_to_num(sizes_as_given(cautious_program(problem.program)))
    rows = np.vstack([*guess_scales(problem.program, ties.A, ties.b, ties.inequality), alone])
    rows = np.where((rows > 0) & (rows < np.inf), rows, np.nan)
    return {key: rows[:, span] for key, span in spans.items()}


def _scale(rows: Array, typical_cost: float, gain: float) -> Scale:
    """Returns a tie's scale, in which an entry without a guess is like the tie's others."""
    merged = Guesses(*rows[:4]).merged(typical_cost, typical_cost / Units.IDLE_COST)
    curvature, size = (first_known(known, _geometric_mean(known)) for known in merged)
    return Scale(curvature * gain, size / math.sqrt(gain))


def _size_of_term(rows: Array) -> Array:
    """Returns the lesser of two guesses, as right-hand sides that cancel inflate one of them."""
    size = np.fmin(Guesses(*rows[:4]).size, rows[4])
    return first_known(size, _geometric_mean(size), np.inf)


def _geometric_mean(values: Sequence[Array] | Array) -> Array:
    """Returns the geometric mean along the first axis, leaving out NaN."""
    logs = np.log(values)
    return np.exp(np.nansum(logs, axis=0) / np.isfinite(logs).sum(axis=0))


def _averaging_gain(links: Links) -> float:
    """How much higher a penalty averages a value over these links, than over a single one."""
    if len(links) <= 2:
        return 1.0
    place = {agent: k for k, agent in enumerate(links)}
    graph = Graph(len(links), [(place[i], place[j]) for i, others in links.items() for j in others])
    mean_degree = 2 * len(graph.edges) / graph.size
    return 1 / (2 * math.sqrt(spectral_gap(graph, max(graph.components, key=len))) * mean_degree)
