"""Exact network-wide sums, passed along a spanning tree of the graph."""

import numpy as np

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


def flows(agent: Agent, supply: Array) -> Step[Array]:
    """What leaves along each edge, a row per neighbour, to balance supplies that sum to zero."""
    leaving = np.zeros((agent.degree, len(supply)))
    for child in agent.children:
        leaving[agent.neighbors.index(child)] = -(yield Receive(child))
    if agent.parent is not None:
        rest = supply - leaving.sum(axis=0)
        leaving[agent.neighbors.index(agent.parent)] = rest
        yield Send(agent.parent, rest)
    return leaving
