"""Exact network-wide sums and maxima, passed along a spanning tree of the graph."""

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Receive, Send, Step
from dadmm_mpi.arrays import Array


def total(agent: Agent, values: Array, sums: int | None = None) -> Step[Array]:
    """The sum over all agents of the first `sums` values (all by default), and the maximum of the rest.

    Children are added in a fixed order and the root's result is passed down, so all get the same bits.
    """
    for child in agent.children:
        theirs = yield Receive(child)
        merged = values + theirs
        if sums is not None:
            np.maximum(values[sums:], theirs[sums:], out=merged[sums:])
        values = merged
    if agent.parent is not None:
        yield Send(agent.parent, values)
        values = yield Receive(agent.parent)
    for child in agent.children:
        yield Send(child, values)
    return values
