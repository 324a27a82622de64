"""Exact network-wide sums, passed along a spanning tree of the graph."""

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Receive, Send, Step
from dadmm_mpi.arrays import Array


def total(agent: Agent, values: Array) -> Step[Array]:
    """The sum of all agents' `values`.

    Children are added in a fixed order and the root's result is passed down, so all get the same bits.
    """
    for child in agent.children:
        values = values + (yield Receive(child))
    if agent.parent is not None:
        yield Send(agent.parent, values)
        values = yield Receive(agent.parent)
    for child in agent.children:
        yield Send(child, values)
    return values
