"""Starting any rule, on any links, from the values and the multipliers of an earlier state.

A tie that remains keeps its multiplier, and a new one starts at none. An agent that was absent starts from
the values of the others.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Start
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.state.by_tie import BY_LINK, LinkRows
from dadmm_mpi.runtime.state.record import MemberState, RunState, side_by_side
from dadmm_mpi.runtime.state.regroup import entries_for
from dadmm_mpi.runtime.state.saved_fields import Saved


class _Earlier(NamedTuple):
    """Where a member's agents stood."""

    x: Array
    was_present: Array
    """A column of booleans."""
    value: Array
    subgradient: Array
    """Both are empty where the layout had a row per link."""


def start_from_solution(state: RunState, group: AgentGroup) -> list[Array]:
    """Sets each agent's start. Gives each member's multipliers on its links, for `Rule.at_solution`."""
    entries = entries_for(group.agents, (_without_rows(entry, state["layout"]) for entry in state["members"]))
    earlier = []
    for member, entry in zip(group.members, entries, strict=True):
        x = member.padded(entry["x"][..., : member.own_size]) if "x" in entry else member.agent.x
        earlier.append(_Earlier(x, entry["was_present"], entry["value"], entry["subgradient"]))
    if group.members[0].problem.form == "network":
        return _with_link_prices(state, group, earlier)
    return _link_by_link(state, group, earlier) if group.layout in BY_LINK else _over_tree(group, earlier)


def _without_rows(entry: MemberState, layout: str) -> Saved:
    """The part of an entry whose shape does not depend on the neighbours."""
    x, value, subgradient, *_ = entry["point"]
    if layout in BY_LINK:
        value = subgradient = x[..., :0]
    return {
        "index": entry["index"],
        "x": x[..., : entry["variables"]],
        "was_present": np.full((*x.shape[:-1], 1), entry["is_present"]),
        "value": value,
        "subgradient": subgradient,
    }


def _over_tree(group: AgentGroup, earlier: list[_Earlier]) -> list[Array]:
    """In the consensus and coupled forms an agent holds only the sum over its links, so any flow will do.

    Most rules reach the optimum only from sums that cancel exactly, so the mean is taken off.
    """
    is_coupled = group.layout == "coupled"
    agreed = []  # what the agents are to agree on
    balanced = []  # what is to sum to zero
    for agent, before in zip(group.agents, earlier, strict=True):
        agreed.append(np.where(before.was_present, before.subgradient if is_coupled else before.value, 0.0))
        balanced.append(
            np.where(before.was_present, before.value - agent.b if is_coupled else before.subgradient, 0.0)
        )
    columns = zip(agreed, balanced, (before.was_present for before in earlier), strict=True)
    sums, _ = group.total(np.concatenate(parts, axis=-1) for parts in columns)
    agreed_sum, balanced_sum = sums[:-1].reshape(2, -1)
    supplies = [part - balanced_sum / group.size for part in balanced]
    for member, before, part, supply in zip(group.members, earlier, balanced, supplies, strict=True):
        mean = np.array(member.agent.for_each(agreed_sum / max(sums[-1], 1)))
        member.start_at(before.x, Start(member.agent.b + part, mean) if is_coupled else Start(mean, supply))
    return group.flows_over_tree(supplies)


def _link_by_link(state: RunState, group: AgentGroup, earlier: list[_Earlier]) -> list[Array]:
    has_rows = state["layout"] in BY_LINK
    values = LinkRows(state, lambda entry: entry["point"][1] if has_rows else None)
    subgradients = LinkRows(state, lambda entry: entry["point"][2] if has_rows else None)
    ends = []
    for member, before in zip(group.members, earlier, strict=True):
        known = values.of(member, member.agent.shape)
        ends.append(np.where(np.isnan(known), member.agent.expose(before.x), known))
    received = group.swap(ends, is_padded=True) if group.layout == "shared" else ends
    for member, before, mine, theirs in zip(group.members, earlier, ends, received, strict=True):
        subgradient = np.nan_to_num(subgradients.of(member, member.agent.shape))
        member.start_at(before.x, Start(np.where(before.was_present, mine, theirs), subgradient))
    return [agent.start.subgradient for agent in group.agents]


def _with_link_prices(state: RunState, group: AgentGroup, earlier: list[_Earlier]) -> list[Array]:
    """In the network form, an agent puts a price on each neighbour's variable."""
    width = group.members[0].problem.public
    terms = (
        np.append(before.x[..., :width] * before.was_present, before.was_present, axis=-1)
        for before in earlier
    )
    sums, _ = group.total(terms)
    values = [
        np.where(before.was_present, before.x[..., :width], sums[:-1] / max(sums[-1], 1))
        for before in earlier
    ]
    table = LinkRows(state, lambda entry: entry.get("link_prices"))
    prices = [
        np.nan_to_num(table.of(member, (member.agent.degree, *member.agent.batch, width)))
        for member in group.members
    ]
    multipliers = []
    for member, before, value, price, their_values, their_prices in zip(
        group.members, earlier, values, prices, group.swap(values), group.swap(prices), strict=True
    ):
        agent = member.agent
        if agent.layout == "network":
            start = Start(value, agent.sum(price - their_prices))
            if agent.degree:
                agent.link_point = (
                    np.concatenate([value[None], their_values]),
                    np.concatenate([-agent.sum(price)[None], price]),
                )
        elif agent.shape == price.shape:
            start = Start(agent.per_neighbor(value), price - their_prices)
        else:
            ends = side_by_side(agent, agent.per_neighbor(value), their_values)
            start = Start(ends, side_by_side(agent, -their_prices, price))
        member.start_at(np.concatenate([value, before.x[..., width:]], axis=-1), start)
        multipliers.append(price if agent.layout == "network" else start.subgradient)
    return multipliers
