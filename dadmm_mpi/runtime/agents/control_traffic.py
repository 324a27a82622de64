"""What checks and acceleration cost on the simulated network.

Their messages always arrive. Over a link that fails, each would have to be sent again until it does, so it
counts as the tries that it needs on average.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.network.draws import edge_keys, pair_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph

_MOST_TRIES = 1000.0  # for a link that never works


class Cost(NamedTuple):
    """The traffic of one operation in the whole component."""

    messages: float
    rounds: float


def sweep_cost(component: Component, faults: Faults) -> Cost:
    """Returns the cost of one sum, which goes up the tree and back down."""
    children = np.flatnonzero(component.is_heard & (component.parents >= 0))
    if not faults.disruptions:
        return Cost(2 * len(children), 2 * int(component.depths[children].max(initial=0)))
    children = children[component.depths[children].argsort()]
    parents = component.parents[children]
    messages = 0.0
    rounds = 0.0
    for ends in (children, parents), (parents, children):
        tries = _tries(faults, component.agents[ends[0]], component.agents[ends[1]])
        path_rounds = [0.0] * len(component.agents)
        for child, parent, hop in zip(children.tolist(), parents.tolist(), tries.tolist(), strict=True):
            path_rounds[child] = path_rounds[parent] + hop + faults.delay / 2
        messages = messages + tries.sum()
        rounds = rounds + max(path_rounds)
    return Cost(messages, rounds)


def swap_cost(component: Component, graph: Graph, faults: Faults) -> Cost:
    """Returns the cost of one message each way on every link."""
    owners, others = graph.arcs(component.agents)
    tries = _tries(faults, component.agents[owners], others)
    return Cost(tries.sum(), (tries + faults.delay / 2).max(initial=0))


def _tries(faults: Faults, senders: Array, receivers: Array) -> Array:
    chance = np.full(len(senders), (1 - faults.link_failure) * (1 - faults.message_loss))
    activity = np.asarray(faults.agent_activity)
    chance *= activity[senders] * activity[receivers] if activity.ndim else activity**2
    edges = edge_keys(senders, receivers)
    arcs = pair_keys(senders, receivers)
    failing = [
        np.isin([senders, receivers], step.agents_off).any(axis=0)
        | np.isin(edges, [edge_keys(*pair) for pair in step.links_down])
        | np.isin(arcs, [pair_keys(*pair) for pair in step.messages_lost])
        for step in faults.script
    ]
    if failing:
        chance *= 1 - np.mean(failing, axis=0)
    return 1 / np.maximum(chance, 1 / _MOST_TRIES)
