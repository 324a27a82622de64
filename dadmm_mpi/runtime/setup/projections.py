"""The start-up check that both ends of a link project onto one set."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.problems.links import Projection, trial_ends
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import World

_AGREEMENT = 1e-3  # of the ends' size; a projection that is itself solved for is no more exact


def match_projections(groups: list[AgentGroup], world: World) -> None:
    """Called on every rank. A function gets its own agent's value first, as documented. Where only the
    reading "the lower-numbered agent's first" makes both ends describe one set, it gets that."""
    ours = world.together(lambda: [list(map(_answers, group.agents)) for group in groups])
    theirs = [
        group.swap([a.reshape(len(a), -1) for a in mine]) for group, mine in zip(groups, ours, strict=True)
    ]

    def choose() -> None:
        for group, mine, received in zip(groups, ours, theirs, strict=True):
            for agent, answers, replies in zip(group.agents, mine, received, strict=True):
                _choose_readings(agent, np.abs(answers - replies.reshape(answers.shape)), np.abs(answers))

    world.together(choose)


def _answers(agent: Agent) -> Array:
    """Per neighbour and reading, the projections of the trial points, each over its point's size."""
    answers = np.zeros((agent.degree, 2, *trial_ends(agent.shape[-1]).shape))
    for k, (j, link) in enumerate(zip(agent.neighbors, agent.interface.links, strict=True)):
        if not isinstance(link, Projection):
            continue
        for trial, ends in enumerate(trial_ends(link.width)):
            for reading, swapped in enumerate((agent.index > j, False)):
                try:
                    answer = replace(link, swapped=swapped).prox(1.0, ends)
                except Exception as error:
                    cause = f"the projection in sets[{j}] of agent {agent.index} failed: {describe(error)}"
                    raise RunError(cause) from error
                answers[k, reading, trial, :, : link.width] = answer / max(np.abs(ends).max(), 1.0)
    return answers


def _choose_readings(agent: Agent, differences: Array, sizes: Array) -> None:
    links = agent.interface.links
    assert isinstance(links, list)
    for k, (j, link) in enumerate(zip(agent.neighbors, links, strict=True)):
        if not isinstance(link, Projection):
            continue
        own_first, lower_first = differences[k].reshape(2, -1).max(axis=1) / max(sizes[k].max(), 1.0)
        if not min(own_first, lower_first) <= _AGREEMENT:
            raise InputError(
                f"the projections in `sets` of agents {agent.index} and {j} describe different sets; each "
                "takes and returns two rows, its own agent's value and then the neighbour's"
            )
        links[k] = replace(link, swapped=bool(agent.index > j and own_first <= lower_first))
