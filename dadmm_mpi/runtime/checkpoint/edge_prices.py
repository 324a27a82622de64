"""Carrying an earlier run's solution and prices over to another rule or graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms import tree_sums
from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Inbox
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.runtime.agents.driver import Carrier, Driver
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member


class Solution(NamedTuple):
    """What an agent found, in terms that no rule has a part in."""

    value: Array
    """In the network form, the agent's variable. Else what it shares."""
    prices: dict[str, Array]
    """By neighbour: of the agent's end of their tie, or in the network form, of the neighbour's variable."""


def solution_of(member: Member, point: Point) -> tuple[Array, Array]:
    """The agent's part of a run's solution, with a row of prices for each neighbour that has any."""
    agent = member.agent
    width = member.problem.public
    value = point.value
    prices = point.subgradient
    if agent.layout not in ("shared", "blocks"):
        prices = np.empty((0, *agent.shape))
    if agent.link_point is not None:
        prices = agent.link_point[1][1:]
    elif member.problem.form == "network" and agent.layout == "shared":
        value = point.x[..., :width]
        if agent.shape[-1] == width:  # both ends hold the link's cost, and each is charged half
            prices = point.subgradient / 2
        else:
            prices = _paired(agent, point.subgradient[:, width:], point.subgradient[:, :width])[:, :width]
    return value, prices


def start_from(member: Member, point: Point, solution: Solution) -> Solution:
    """Set the agent's start, as far as it can alone. Gives the part of `solution` that fits it."""
    agent = member.agent
    width = member.problem.public
    same_variables = point.x.shape[-1] == agent.program.size
    on_links = member.problem.form == "network"
    if point.value.shape == agent.shape:
        agent.start = Start(point.value, point.subgradient)
    elif agent.layout in ("network", "shared", "blocks") and same_variables:
        agent.start = Start(agent.expose(point.x), np.zeros(agent.shape))
    elif not (on_links and solution.value.shape == (width,)):
        sizes = (
            f"agent {agent.index} shares {point.value.size} numbers there, and {agent.start.value.size} here"
        )
        raise SettingError(("warm_start",), f"that run was of another problem: {sizes}")
    if same_variables:  # where it stands until its first step
        agent.point = agent.point._replace(
            x=point.x, value=agent.start.value, subgradient=agent.start.subgradient
        )
    elif on_links:
        agent.point = agent.point._replace(x=np.append(solution.value, agent.x[width:]))
    return Solution(agent.x[:width], {}) if on_links and solution.value.shape != (width,) else solution


def price_edges(group: AgentGroup, solutions: Sequence[Solution]) -> list[Array]:
    """Complete the members' starts with their neighbours'. Gives each one's `edges`, for `at_solution`."""
    if group.size == 1:
        return [np.empty(0)]
    if group.members[0].problem.form == "network":
        return _share_link_prices(group, solutions)
    if group.agents[0].layout in ("consensus", "coupled"):
        return _spread_over_tree(group)
    for agent, solution in zip(group.agents, solutions, strict=True):
        if solution.prices:
            subgradient = _in_rows(solution.prices, _partners(agent)[: agent.shape[0]], agent.shape[1])
            agent.start = agent.start._replace(subgradient=subgradient)
    return [agent.start.subgradient for agent in group.agents]


def _spread_over_tree(group: AgentGroup) -> list[Array]:
    """Agents hold only sums over their edges, and any flow that has those sums will do.

    Most rules reach the optimum only from sums that cancel exactly. A run ends short of that, so the mean is
    taken off.
    """
    agents = group.agents
    coupled = group.agents[0].layout == "coupled"
    own = [np.array([a.start.value - (a.b if coupled else 0.0), a.start.subgradient]) for a in agents]
    mean = group.total([rows.ravel() for rows in own])[0].reshape(2, -1) / group.size
    for agent in agents:
        value, subgradient = agent.start
        agent.start = Start(value, mean[1]) if coupled else Start(mean[0], subgradient - mean[1])
    supplies = [(rows - mean)[0 if coupled else 1] for rows in own]
    return Driver(group.members, group.mailbox, _NoFaults()).drive(
        list(map(tree_sums.flows, agents, supplies))
    )


def _share_link_prices(group: AgentGroup, solutions: Sequence[Solution]) -> list[Array]:
    prices = [
        _in_rows(own.prices, _partners(agent)[:-1], len(own.value))
        for agent, own in zip(group.agents, solutions, strict=True)
    ]
    values = [own.value for own in solutions]
    edges = []
    for agent, value, price, their_values, their_prices in zip(
        group.agents, values, prices, group.swap(values), group.swap(prices), strict=True
    ):
        mine = agent.per_neighbor(value)
        if agent.layout == "network":
            agent.start = Start(value, (price - their_prices).sum(axis=0))
            agent.link_point = np.vstack([value, their_values]), np.vstack([-price.sum(axis=0), price])
        elif agent.shape == price.shape:
            agent.start = Start(mine, price - their_prices)
        else:
            agent.start = Start(_paired(agent, mine, their_values), _paired(agent, -their_prices, price))
        edges.append(price if agent.layout == "network" else agent.start.subgradient)
    return edges


def _partners(agent: Agent) -> list[str]:
    """Whose each row of a shared value is. Stored keys are text."""
    return [str(j) for j in (*agent.neighbors, agent.index)]


def _in_rows(prices: dict[str, Array], partners: Sequence[str], width: int) -> Array:
    """An edge that is new starts at no price."""
    fitting = {j: price for j, price in prices.items() if len(price) == width}
    return np.array([fitting.get(j, np.zeros(width)) for j in partners])


def _paired(agent: Agent, mine: Array, theirs: Array) -> Array:
    """Both ends of each link side by side, the lower-numbered agent's first."""
    lower = np.less(agent.index, agent.neighbors)[:, None]
    return np.where(lower, np.hstack([mine, theirs]), np.hstack([theirs, mine]))


class _NoFaults(Carrier):
    """Carries the messages that precede the first iteration."""

    def exchange(self, messages: list[Array]) -> list[Inbox]:
        raise NotImplementedError

    def carry(self, sender: int, receiver: int, values: Array) -> Array:
        return values
