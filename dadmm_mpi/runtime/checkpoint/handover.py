"""Going on after agents have left or joined, from where the others are.

A link that remains keeps its multiplier, and a new one starts at none. The default rules converge from any
state, so the share of a balance that a lost link carried is made up by the links beside it.
"""

from functools import partial

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner

_WHOLE_ROW: dict[Key, slice] = {"": slice(None)}


class Handover:
    """From the group that a `tuner` has served to the next, which has the same agents."""

    def __init__(self, tuner: PenaltyTuner, group: AgentGroup, is_cold: bool) -> None:
        """Sets where each agent starts. If it `is_cold`, only the counts carry over."""
        self._is_cold = is_cold
        self._tuner = tuner
        self._pairs = list(zip(tuner.group.members, group.members, strict=True))
        group.control = tuner.group.control
        group.rounds = tuner.group.rounds
        for old, new in self._pairs:
            new.steps = old.steps
            new.hops = old.hops
            new.iterates = old.iterates
            new.earlier_methods = old.local_methods()
            new.agent.step_seconds = old.agent.step_seconds
            new.agent.x = _same_variables(old, new)
            new.mean_x = old.mean_x if old.agent.x.shape == new.agent.x.shape else None
        if is_cold:
            return
        starts = self._along_links(group) if group.layout == "shared" else self._with_the_others(group)
        for agent, start in zip(group.agents, starts, strict=True):
            agent.start, agent.point = start, Point(agent.x, *start, np.full(agent.shape, np.inf))

    def hand_to(self, tuner: PenaltyTuner) -> None:
        """The penalty, and then the rule's state."""
        if self._is_cold:
            return
        tuner.follow(self._tuner, [partial(_carried, *pair) for pair in self._pairs])
        for old, new in self._pairs:
            if old.agent.degree and new.agent.degree:
                new.state = new.rule.after_event(new.state, old.rule, old.state, partial(_carried, old, new))

    def _with_the_others(self, group: AgentGroup) -> list[Start]:
        """One that joins starts from the mean of those that stay."""
        earlier = [Start(*old.agent.point[1:3]) if old.is_present else None for old, _ in self._pairs]
        width = group.agents[0].shape[-1]
        sums = group.total(np.append(own, 1) if own else np.zeros(2 * width + 1) for own in earlier)[0]
        value, subgradient = sums[:-1].reshape(2, width) / max(sums[-1], 1)
        fresh = [
            Start(a.b, subgradient) if a.layout == "coupled" else Start(value, 0 * value)
            for a in group.agents
        ]
        return [own or new for own, new in zip(earlier, fresh, strict=True)]

    def _along_links(self, group: AgentGroup) -> list[Start]:
        """One that joins starts from its neighbours' ends."""
        values = [
            _carried(old, new, old.agent.point.value, new.agent.expose(new.agent.x))
            for old, new in self._pairs
        ]
        return [
            Start(
                mine if old.is_present else theirs, _carried(old, new, old.agent.point.subgradient, 0 * mine)
            )
            for (old, new), mine, theirs in zip(
                self._pairs, values, group.swap(values, is_padded=True), strict=True
            )
        ]


def _carried(old: Member, new: Member, earlier: Array, fresh: Array) -> Array:
    """The `fresh` rows, one per neighbour, with the `earlier` entries wherever a link still carries them."""
    rows = np.array(fresh)
    before = dict(zip(old.agent.neighbors, earlier, strict=True))
    for row, j in zip(rows, new.agent.neighbors, strict=True):
        spans = old.row_spans.get(j, _WHOLE_ROW) if j in before else {}
        for key, span in new.row_spans.get(j, _WHOLE_ROW).items():
            if key in spans:
                row[span] = before[j][spans[key]]
    return rows


def _same_variables(old: Member, new: Member) -> Array:
    """The agent's x. Flows and copies of neighbours' variables come and go with the links."""
    x = np.zeros(new.agent.program.size)
    if old.problem.origin is not None and new.problem.origin is not None:
        x[new.problem.origin.place] = old.agent.x[old.problem.origin.place]
    else:
        x[: new.problem.program.size] = old.agent.x[: new.problem.program.size]
    return x
