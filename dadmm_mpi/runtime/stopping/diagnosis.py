"""Finds out that a problem has no solution.

EntryResiduals that stall only raise the suspicion, since a bad penalty does the same. A verdict needs
evidence beyond the run: a plane between the agents' sets and the ties, or a cost that still falls far away.
"""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.problems.probes import has_floor, is_empty, support
from dadmm_mpi.program.evaluate import cost
from dadmm_mpi.program.huge_bounds import largest_bound
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.conditions import Conditions
from dadmm_mpi.runtime.stopping.nearest_points import shortest_gap
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.solvers.base import Abandoned, Infeasible, SolverError, Unbounded
from dadmm_mpi.solvers.choose import make_solver

_FIRST_LOOK, _LOOK_GROWTH = 20, 1.6
_REACH = 1e7  # no solution lies within this many times the size of the present values
_NEAR = 10  # times the move since the last look
_FAR = 1e6  # the cost still falls at this many times their size, and beyond all bounds
_DEAR = 100  # times its present price is charged for missing a tie out there, so that no miss can pay
_EXPLOSION = 1e12
_PROGRESS = 0.3  # a violation has fallen if it is below this share of the last one that had
_STEEPER = 5.0  # subgradients that grow so much without that are worth the search for a gap
_MOST_PROJECTIONS = 500  # in one search; and no more than the iterations so far

_TROUBLES: tuple[Verdict, ...] = (
    Verdict(
        "diverged",
        "the iterates grew without bound{at}. Leave the penalty and any step or linearization on auto; "
        "if they are, check that the cost has a lower bound",
    ),
    Verdict("failed", "the local solver of agent {agent} failed: {cause}"),
    Verdict("unbounded", "the cost of agent {agent} has no lower bound on its own set. Bound its variables"),
    Verdict(
        "infeasible",
        "the constraints of agent {agent} cannot be met, whatever the others do. Check its limits",
    ),
)


def trouble_code(agent: Agent, agents: int) -> float:
    """Positive if the agent's solver gave up. The largest code is the clearest cause, at the lowest agent."""
    if agent.trouble is None:
        return 0.0
    if isinstance(agent.trouble, Infeasible) and is_empty(agent.program):
        kind = 3
    elif not agent.gave_up_at < 1e50:
        kind = 0
    else:
        kind = 2 if isinstance(agent.trouble, Unbounded) else 1
    return (kind + 1) * agents - agent.index


def trouble_verdict(code: float, agents: int, group: AgentGroup) -> Verdict:
    kind, rest = divmod(int(code) - 1, agents)
    index = agents - 1 - rest
    cause = next((agent.trouble for agent in group.agents if agent.index == index), None)
    status, message = _TROUBLES[kind]
    return Verdict(status, message.format(agent=index, at=f" at agent {index}", cause=cause or ""))


class Diagnosis:
    def __init__(
        self, group: AgentGroup, conditions: Conditions, energy: float, notes: dict[str, Array]
    ) -> None:
        self.group, self.conditions, self.notes = group, conditions, notes
        self._scale = energy**0.5

    def exploded(self, reading: Residuals) -> Verdict | None:
        if reading.dual == np.inf and reading.value_size < np.inf:  # some agent has yet to take a step
            return None
        first = self.notes.setdefault("first", np.array([reading.value_size, reading.objective]))
        blown = reading.value_size > _EXPLOSION * max(1, first[0]) and reading.objective > first[1]
        if blown or not np.isfinite([reading.objective, reading.value_size, reading.subgradient_size]).all():
            return Verdict("diverged", _TROUBLES[0].message.format(at=""))
        return None

    def look(
        self, iteration: int, points: Sequence[Point], reading: Residuals, tolerance: float
    ) -> Verdict | None:
        """At ever longer intervals, compare with the last look."""
        last = self.notes.get("look")
        if iteration < (_FIRST_LOOK if last is None else _LOOK_GROWTH * last[0]):
            return None
        verdict = None
        if last is not None:
            before, values = Residuals(*last[1:]), [point.value for point in points]
            earlier = [member.notes["look"] for member in self.group.members]
            if reading.soft > max(tolerance, 0.7 * before.soft) and "sets checked" not in self.notes:
                self._check_own_sets()
            stuck = reading.primal > tolerance and reading.violation > 0.5 * before.violation
            if stuck and reading.subgradient_size > 1.2 * before.subgradient_size:
                drifts = [
                    point.subgradient - subgradient
                    for point, (_, subgradient) in zip(points, earlier, strict=True)
                ]
                verdict = self._separation(values, drifts, [value for value, _ in earlier], reading)
            if verdict is None and reading.primal > tolerance and self._has_long_stalled(reading):
                verdict = self._separation_at_gap(values, reading, min(iteration, _MOST_PROJECTIONS))
            running = reading.objective < before.objective and reading.value_size > 1.2 * before.value_size
            if verdict is None and running and self._keeps_falling(points):
                verdict = self._descent(
                    points, reading, [p.value - e[0] for p, e in zip(points, earlier, strict=True)]
                )
        self.notes["look"] = np.array([iteration, *reading])
        for member, point in zip(self.group.members, points, strict=True):
            member.notes.update({"look": np.array([point.value, point.subgradient]), "x at look": point.x})
        return verdict

    def _check_own_sets(self) -> None:
        """A soft polyhedron hides from the local solver that it is empty. The next check reports it."""
        self.notes["sets checked"] = np.ones(())
        for agent in self.group.agents:
            if agent.soft_rows and is_empty(agent.program):
                agent.trouble = Infeasible()

    def _has_long_stalled(self, reading: Residuals) -> bool:
        """Whether the subgradients have grown manifold since the violation last fell."""
        violation, subgradient_size = self.notes.get("progress", (np.inf, np.inf))
        if reading.violation < _PROGRESS * violation:
            self.notes["progress"] = np.array([reading.violation, reading.subgradient_size])
            return False
        return bool(reading.subgradient_size > _STEEPER * subgradient_size)

    def _separation_at_gap(self, values: list[Array], reading: Residuals, projections: int) -> Verdict | None:
        """Each search for the shortest gap goes on from the last."""
        members = self.group.members
        start = [member.notes.pop("nearest", value) for member, value in zip(members, values, strict=True)]
        if (gap := shortest_gap(self.group, self.conditions, start, projections)) is None:
            return None
        for member, value in zip(members, gap.values, strict=True):
            member.notes["nearest"] = value
        return self._separation(gap.values, gap.pulls, gap.values, reading)

    def _separation(
        self, values: list[Array], drifts: list[Array], earlier: list[Array], reading: Residuals
    ) -> Verdict | None:
        """Infeasible if, along the subgradients' drift, the agents cannot reach what the ties need."""
        members = self.group.members
        directions, needs = self.conditions.separate(values, drifts)
        size = self._scale * max(reading.value_size, 1.0)
        sizes = [size / np.sqrt(member.notes["unit"]) for member in members]
        sums = [
            [need - (y * now).sum(), abs((y * (now - before)).sum()), np.abs(y * now).sum() + abs(need)]
            for y, need, now, before in zip(directions, needs, values, earlier, strict=True)
        ]
        leanings = [[np.abs(y * own).max(initial=0)] for y, own in zip(directions, sizes, strict=True)]
        (shortfall, moved, terms), (strongest,) = self.group.total(sums, leanings)
        if not shortfall > max(
            moved, 1e-8 * terms
        ):  # the agents are not at their limits, so spare the probes
            return None
        gains, so_far = np.zeros((len(members), 1)), 0.0
        for gain, agent, y, value, own in zip(
            gains, self.group.agents, directions, values, sizes, strict=True
        ):
            if so_far <= shortfall:  # beyond it, the answer is known
                best = support(agent.interface, y, value, _REACH * np.maximum(own, reading.violation))
                gain[0] = max(best - (y * value).sum(), 0)
                so_far += gain[0]
        if not shortfall - self.group.total(list(gains))[0][0] > max(1e-2 * shortfall, 1e-8 * terms):
            return None
        where = self._place(directions, size, strongest)
        return Verdict("infeasible", self.conditions.clash.format(where=where))

    def _place(self, directions: Sequence[Array], size: float, strongest: float) -> str:
        """The agent and the entry on which the separating plane leans most."""
        agent = self.group.agents[0]
        places = []
        for member, y in zip(self.group.members, directions, strict=True):
            leaning = np.abs(y * (size / np.sqrt(member.notes["unit"])))
            found = leaning.max(initial=0) == strongest
            row, entry = divmod(int(leaning.argmax()), agent.shape[-1]) if found else (0, 0)
            other = (*member.agent.neighbors, member.agent.index)[row]
            places.append([-((member.agent.index << 17 | other) << 19 | entry) if found else -np.inf])
        code = int(-self.group.total(maxima=places)[1][0])
        index, other, entry = code >> 36, code >> 19 & (1 << 17) - 1, code & (1 << 19) - 1
        if agent.layout == "coupled":
            return f", most of all its row {entry}" if agent.shape[0] > 1 else ""
        if agent.layout == "consensus":
            return f"; agent {index} is the furthest out, in entry {entry}"
        return f", most of all between agents {index} and {other}" if index != other else f" at agent {index}"

    def _keeps_falling(self, points: Sequence[Point]) -> bool:
        """Whether the costs are lower some way ahead: a cheap test that spares most runs the probes."""
        sums = []
        for member, point in zip(self.group.members, points, strict=True):
            agent, ahead = member.agent, point.x + _NEAR * (point.x - member.notes["x at look"])
            change = cost(agent.program, ahead) - cost(agent.program, point.x)
            sums.append([change, not has_floor(agent.interface)])
        change, floorless = self.group.total(sums)[0]
        return bool(change < 0 and floorless)

    def _descent(self, points: Sequence[Point], reading: Residuals, moves: list[Array]) -> Verdict | None:
        """Unbounded if the cost, with the ties met, still falls very far along the values' way."""
        members = self.group.members
        lengths = [
            [np.abs(d * np.sqrt(m.notes["unit"])).max(initial=0)] for m, d in zip(members, moves, strict=True)
        ]
        beyond_bounds = [
            _NEAR
            * largest_bound(member.agent.program)
            / (np.abs(point.x - member.notes["x at look"]).max() or np.inf)
            for member, point in zip(members, points, strict=True)
        ]
        longest, least_stretch = self.group.total(maxima=[*np.column_stack([lengths, beyond_bounds])])[1]
        stretch = max(_FAR * self._scale * max(reading.value_size, 1.0) / longest, least_stretch)
        distance = stretch * longest
        softness = 1e5 * self._scale * max(reading.subgradient_size, 1e-3) / distance
        costs = []
        for times in 0, 1, 2:
            ahead = [point.value + times * stretch * move for point, move in zip(points, moves, strict=True)]
            targets, link_costs = self.conditions.meet(ahead)
            costs.append(
                [
                    _cost_near(
                        member.agent, Metric(softness * member.notes["unit"]), target, point.subgradient
                    )
                    + link_cost
                    for member, point, target, link_cost in zip(
                        members, points, targets, link_costs, strict=True
                    )
                ]
            )
        here, far, further = self.group.total(list(np.transpose(costs)))[0]
        if not (
            np.isfinite(here + far) and further - far < 0.5 * (far - here) < -1e-9 * distance * self._scale
        ):
            return None
        index = int(
            -self.group.total(
                maxima=[
                    [-m.agent.index if length[0] * stretch > 0.999 * distance else -np.inf]
                    for m, length in zip(members, lengths, strict=True)
                ]
            )[1][0]
        )
        message = (
            f"the cost falls without end as the variables of agent {index} grow. Bound them, or add a cost"
        )
        return Verdict("unbounded", message)


def _cost_near(agent: Agent, weight: Metric, target: Array, subgradient: Array) -> float:
    """The agent's cost where it comes nearest to sharing `target`, with a charge for what it misses.

    The weight is a guess and may be too soft, so the charge also follows the present `subgradient`.
    """
    try:
        x = make_solver(agent.program, agent.interface.A, agent.inequality).solve(weight, target.ravel())
    except (SolverError, Abandoned):
        return np.nan
    miss = agent.expose(x) - target
    if agent.inequality is not None:
        miss = np.where(agent.inequality, np.maximum(miss, 0), miss)
    return cost(agent.program, x) + float(
        (miss * (weight * miss) / 2 + _DEAR * np.abs(subgradient * miss)).sum()
    )
