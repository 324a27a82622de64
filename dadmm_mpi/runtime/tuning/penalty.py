"""`penalty: auto`: an estimate of the costs' curvature, which each rule turns into its penalty.

It starts from the data's units. At ever longer intervals it moves towards how far the subgradients have moved
over how far the values have. The changes end, so that the papers' proofs hold from then on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.isolated_agent import Isolated
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.tuning.entries import EntryMoves, Estimate, limited, measure_entries
from dadmm_mpi.runtime.tuning.hessian import mean_hessian, relative_size
from dadmm_mpi.runtime.tuning.thresholds import HessianShape, Penalty
from dadmm_mpi.runtime.tuning.units import mean_unit


class Movements(NamedTuple):
    """What the agents have measured for one change of the penalty."""

    sums: Array
    """In the penalty's norm: the squared moves of the values and of the subgradients, the subgradients'
    squares, the values' squared travel since iteration 1, what the values are worth, and their squares."""
    entries: EntryMoves | None
    hessian: tuple[Array, bool] | None


@dataclass
class _Common:
    """The curvature is `level` times the `hessian`, or without one, times each member's shape."""

    level: float = saved("level", np.float64(1))
    hessian: Array | None = saved("hessian")
    hessian_varies: bool = saved("bends", False)
    changes: int = saved("changes", 0)
    next_change: float = saved("next_change", Penalty.FIRST_CHANGE)
    last_excess: float = saved("excess", np.inf)
    last_restart: float = saved("start over", 1.0)
    """Why the rule last started over, and the factor by which it did if that is still on trial."""


@dataclass
class _PerMember:
    shape: Array = saved("shape")
    anchor: Array = saved("anchor")
    """The value and the subgradient at the last change."""
    correction: Array | None = saved("correction")
    """The factors by which the iterates have shown the entries' guessed units to be wrong."""
    first_value: Array | None = saved("first value")
    earlier_moves: Array | None = saved("earlier moves")
    """The moves of earlier runs on other data since the last change, as `_moves` gives them."""


class PenaltyTuner:
    """Gives each member its rule with a number for every option, and adapts the penalty if that is `auto`."""

    def __init__(self, group: AgentGroup, rule: Rule) -> None:
        self.group = group
        self.rule = rule
        self.common = _Common()
        self.by_member = [
            _PerMember(unit, np.array(a.start)) for unit, a in zip(group.units, group.agents, strict=True)
        ]
        if self.rule.penalty_shape == "number":
            shape = mean_unit(group)
            for record in self.by_member:
                record.shape = shape
        agent = group.agents[0]
        is_matrix = self.rule.penalty is AUTO and self.rule.penalty_shape == "matrix"
        if is_matrix and agent.layout == "consensus" and 1 < agent.shape[-1] <= HessianShape.WIDEST:
            self._reshape(mean_hessian(group, [agent.point for agent in group.agents])())

    def take_over(self, common: Saved, by_member: Sequence[Saved]) -> None:
        """Go on from the penalty that an earlier run ended with, and change it only gently."""
        earlier = _Common()
        load_saved([earlier], common)
        self.common = _Common(earlier.level, earlier.hessian, earlier.hessian_varies, Penalty.EARLY_CHANGES)
        for record, stored in zip(self.by_member, by_member, strict=True):
            record.shape = stored["shape"]
            record.correction = stored.get("correction")

    def follow(self, common: Saved, shapes: Sequence[Array]) -> None:
        """Go on from the penalty of the same rule on other links. A shape is NaN for a tie that is new."""
        earlier = _Common()
        load_saved([earlier], common)
        if not earlier.changes or (earlier.hessian is None) != (self.common.hessian is None):
            return
        self.common.level = earlier.level
        self.common.changes = min(earlier.changes, Penalty.EARLY_CHANGES)
        for record, shape in zip(self.by_member, shapes, strict=True):
            record.shape = np.where(np.isnan(shape), record.shape, shape)[()]

    def apply(self) -> None:
        """Give each member its rule with the present penalty."""
        for member, curvature in zip(self.group.members, self._curvatures(), strict=True):
            rule = self.rule if member.agent.degree else Isolated()
            before = member.rule
            member.rule = rule.settled(member.agent, curvature)
            if member.state is not None:
                member.state = member.rule.after_retuning(member.agent, member.state, before)

    def measure(self, iteration: int, points: Sequence[Point]) -> Deferred[Movements] | None:
        """Queues the sums for `adapt`, if a change is due at this iteration."""
        if not self._may_change or iteration < self.common.next_change:
            return None
        entries = []
        sums = []
        for agent, record, point, h in zip(
            self.group.agents, self.by_member, points, self._curvatures(), strict=True
        ):
            _, value, subgradient, *_ = point
            moves = _moves(record, point, h)
            squares = value * (h * value)
            steepness = subgradient * (subgradient / h)
            entries.append(np.array([*moves, squares, steepness]))
            travel = value - (value if record.first_value is None else record.first_value)
            terms = *moves, steepness, travel * (h * travel), np.abs(value * subgradient), squares
            sums.append(agent.columns(*map(agent.sum_entries, terms)))
        totals = self.group.queue_total(sums)
        hessian = mean_hessian(self.group, points) if self.common.hessian_varies else lambda: None
        has_entries = self.common.hessian is None and self.rule.penalty_shape != "number"
        by_entry = measure_entries(self.group, entries, self._leanings()) if has_entries else lambda: None
        return lambda: Movements(self.group.await_total(totals)[0], by_entry(), hessian())

    def adapt(
        self, iteration: int, points: Sequence[Point], residuals: Residuals, movements: Movements | None
    ) -> bool:
        """Changes the penalty by what `measure` found at these points, and says whether it did."""
        common = self.common
        changes = common.changes
        for record, point in zip(self.by_member, points, strict=True):
            if self._may_change and record.first_value is None and changes < Penalty.EARLY_CHANGES:
                record.first_value = point.value
        if movements is None or iteration < common.next_change:
            return False
        common.next_change = iteration * Penalty.GROWTH
        if residuals.larger < Penalty.SOLVED:
            return False
        common.changes = changes + 1
        self.measure_from(points, [None] * len(points))
        has_changed = self._reshape(movements.hessian)

        value_move, price_move, steepness, charge, worth, squares = movements.sums
        if Penalty.FLAT * value_move < price_move + steepness < np.inf and value_move + price_move > 0:
            ratio = limited(np.sqrt(price_move / value_move))
            has_ties = self.group.members[0].problem.form != "network"
            if has_ties and residuals.primal < Penalty.MET * residuals.dual < np.inf:
                ratio = min(ratio, 1.0)
            is_early = changes < Penalty.EARLY_CHANGES
            if is_early and self._has_started_over(ratio, charge / residuals.cost_size):
                common.changes = changes
                return True
            step = ratio if changes < Penalty.BOLD_CHANGES else np.sqrt(ratio)
            cost = max(worth, residuals.cost_size) if residuals.cost_size else np.inf
            shortfall = _shortfall(residuals, step * squares) if ratio == Penalty.LARGEST_STEP else 1.0
            has_changed |= self._move(
                Estimate(step, price_move / value_move, cost, shortfall), movements.entries
            )
        if has_changed:
            self.apply()
        return has_changed

    def measure_from(self, points: Sequence[Point], earlier_moves: Sequence[Array | None]) -> None:
        """The next change goes by the moves from these points on, added to those of earlier runs."""
        for record, point, moves in zip(self.by_member, points, earlier_moves, strict=True):
            record.anchor = np.array([point.value, point.subgradient])
            record.earlier_moves = moves

    def unused_moves(self, points: Sequence[Point]) -> list[Array]:
        """Returns each member's moves since the last change."""
        return list(map(_moves, self.by_member, points, self._curvatures()))

    def typical_penalty(self) -> float:
        """The lowest agent's penalty as one number, for the history."""
        member = min(self.group.members, key=lambda member: member.agent.lowest)
        if isinstance(penalty := member.rule.penalty, Metric):
            logs = np.log(member.agent.first(diagonal(penalty)))
            return float(np.exp(logs.mean())) if logs.size else np.nan
        return np.nan if penalty is None else float(penalty)

    @property
    def _may_change(self) -> bool:
        most = Penalty.COMPRESSED_CHANGES if self.rule.compress else Penalty.CHANGES
        return self.rule.penalty is AUTO and self.common.changes < most

    def _leanings(self) -> list[Array]:
        """Each entry's shape over its unit, as far as that has been corrected."""
        return [
            record.shape / (unit if record.correction is None else unit * record.correction)
            for record, unit in zip(self.by_member, self.group.units, strict=True)
        ]

    def _has_started_over(self, ratio: float, excess: float) -> bool:
        """Starts the rule over if the penalty is far too high, and says whether it did.

        Under such a penalty, the agents only seek a point that meets the ties.
        The prices then grow with the penalty, so they seem to confirm it, and are no use under a lower one.
        `excess` is what the penalty charges for the values' travel, over the cost. If a lower penalty has not
        reduced that, the cost was small for another reason, and the earlier penalty comes back.
        """
        common = self.common
        if common.last_restart < 1 and not excess < common.last_excess / Penalty.RESTART_GAIN:
            step = 1 / common.last_restart
            excess = 0.0
        elif ratio < Penalty.TOO_SOFT and Penalty.DOMINANT < excess < common.last_excess:
            step = limited(1 / excess)
        else:
            common.last_restart = 1.0
            return False
        common.last_excess = excess
        common.last_restart = step
        common.level = common.level * step
        for member, record in zip(self.group.members, self.by_member, strict=True):
            member.state = None
            record.anchor = np.array(member.agent.start)
        self.apply()
        self.group.make_first_states()
        return True

    def _move(self, estimate: Estimate, entries: EntryMoves | None) -> bool:
        """Scales the level, and lets each entry follow its own ratio; unless little would change."""
        level = np.clip(self.common.level * estimate.step, 1 / Penalty.RANGE, Penalty.RANGE)
        estimate = estimate._replace(step=float(level / self.common.level))
        change = entries.change(estimate) if entries else abs(np.log(estimate.step))
        if not change > np.log(Penalty.LEAST_CHANGE):
            return False
        self.common.level = level
        if entries:
            for record, agent, (factor, correction) in zip(
                self.by_member, self.group.agents, entries.factors(estimate, self._leanings()), strict=True
            ):
                correction = np.broadcast_to(correction, agent.shape)
                record.shape = record.shape * factor * correction
                record.correction = correction * (1.0 if record.correction is None else record.correction)
        return True

    def _reshape(self, measured: tuple[Array, bool] | None) -> bool:
        """Takes a new Hessian as the shape. The size stays, as the moves were measured against it."""
        common = self.common
        if measured and common.hessian is not None:
            common.level = common.level / relative_size(measured[0], common.hessian)
        if measured:
            common.hessian, common.hessian_varies = measured
        return measured is not None

    def _curvatures(self) -> list[Weight]:
        level = self.common.level
        hessian = self.common.hessian
        first = self.by_member[0].shape
        if self.group.layout in ("shared", "blocks") and np.ndim(first):
            return [Metric(level * record.shape) for record in self.by_member]
        if hessian is not None:
            return [Metric(level * hessian, dense=True)] * len(self.by_member)
        shape = level * self.group.agents[0].first(first)
        return [Metric(shape) if shape.size != 1 else shape.item()] * len(self.by_member)


def _moves(record: _PerMember, point: Point, h: Weight) -> Array:
    value_move = point.value - record.anchor[0]
    price_move = point.subgradient - record.anchor[1]
    moves = np.array([value_move * (h * value_move), price_move * (price_move / h)])
    return moves if record.earlier_moves is None else moves + record.earlier_moves


def _shortfall(residuals: Residuals, squares: float) -> float:
    """The factor for all units, where the values are far below their guessed size, as under an idle limit.

    `squares` is what the penalty charges for the values. It should be a fair share of the cost.
    """
    if not (0 < Penalty.WRONG_UNIT * residuals.value_size < 1 and residuals.violation > ROUNDOFF):
        return 1.0
    return max(min(residuals.value_size**-2, residuals.cost_size / squares) / Penalty.CORRECTED_UNIT**2, 1.0)
