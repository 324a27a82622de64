"""Step (b) of `async-admm` on blocks. Row k is the block of neighbour k, and the last row the agent's own."""

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.consensus.async_partition import ProperPartition
from dadmm_mpi.algorithms.messages import Receive, Send, Step
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight


def activations(agent: Agent, clock: str, partition: ProperPartition | None) -> list[list[int]]:
    """This iteration's sets of active blocks that the agent is in and can reach, in time order."""
    usable = [
        k for k in range(agent.degree + 1) if (k == agent.degree or agent.up[k]) and agent.takes_part(k)
    ]
    if partition:
        active_sets = ([k for k in usable if k in rows] for rows in partition.ticks(agent))
        return [active for active in active_sets if active]
    if clock == "poisson":
        return [[k] for _, k in agent.block_clocks.ticks(agent.iteration) if k in usable]
    return [usable] if usable else []


def project(agent: Agent, penalty: Weight, v: Array, active: list[int]) -> Step[dict[int, Array]]:
    """The new z by row.

    A block's owner collects, projects and replies. If a member is missing, the replies are empty.
    """
    own_row = agent.degree
    z = {}
    joined = [k for k in active if k != own_row]
    for k in joined:
        yield Send(agent.neighbors[k], v[k])
    if own_row in active:
        present = [agent.neighbors[k] for k in agent.block_members if agent.up[k]]
        ends = [v[own_row]]
        for j in present:
            ends.append((yield Receive(j)))
        replies = np.empty((len(ends), 0))
        if len(present) == len(agent.block_members):
            replies = agent.tie(own_row, penalty, np.array(ends))
            z[own_row] = replies[0]
        for j, reply in zip(present, replies[1:], strict=True):
            yield Send(j, reply)
    for k in joined:
        reply = yield Receive(agent.neighbors[k])
        if reply.size:
            z[k] = reply
    return z
