"""`penalty: auto`: an estimate of the costs' curvature, which each rule turns into its penalty.

It starts from the data's units. At ever longer intervals it moves towards how far the subgradients have moved
over how far the values have. The changes end, so that the papers' proofs hold from then on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dadmm_mpi.algorithms.isolated_agent import Isolated
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.tuning.hessian import mean_hessian
from dadmm_mpi.runtime.tuning.thresholds import HessianShape, Penalty
from dadmm_mpi.runtime.tuning.units import pool

_Ratio = TypeVar("_Ratio", float, Array)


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
    """The moves of earlier runs on other data since the last change, as in `_movements`."""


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
            pairs = zip(group.agents, group.units, strict=True)
            tallies = (
                agent.columns(agent.sum_entries(np.log(unit)), unit.size / agent.size)
                for agent, unit in pairs
            )
            logs, count = group.total(tallies)[0]
            for record in self.by_member:
                record.shape = np.exp(logs / max(count, 1))
        agent = group.agents[0]
        is_matrix = self.rule.penalty is AUTO and self.rule.penalty_shape == "matrix"
        if is_matrix and agent.layout == "consensus" and 1 < agent.shape[-1] <= HessianShape.WIDEST:
            self._measure_hessian([agent.point for agent in group.agents])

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

    def adapt(self, iteration: int, points: Sequence[Point], residuals: Residuals) -> bool:
        """Change the penalty if it is time to, and say whether it was."""
        common = self.common
        changes = self.common.changes
        most = Penalty.COMPRESSED_CHANGES if self.rule.compress else Penalty.CHANGES
        if self.rule.penalty is not AUTO or changes >= most:
            return False
        for record, point in zip(self.by_member, points, strict=True):
            if record.first_value is None and changes < Penalty.EARLY_CHANGES:
                record.first_value = point.value
        if iteration < common.next_change or residuals.larger < Penalty.SOLVED:
            return False
        common.changes = changes + 1
        common.next_change = iteration * Penalty.GROWTH
        has_changed = bool(common.hessian_varies)
        if has_changed:
            self._measure_hessian(points)

        entries, sums = self._movements(points)
        value_move, price_move, steepness, charge, worth, squares = sums
        if Penalty.FLAT * value_move < price_move + steepness < np.inf and value_move + price_move > 0:
            ratio = _limited(np.sqrt(price_move / value_move))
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
            has_changed |= self._move(step, entries, price_move / value_move, cost, shortfall)
        if has_changed:
            self.apply()
        return has_changed

    def measure_from(self, points: Sequence[Point], earlier_moves: Sequence[Array]) -> None:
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

    def _movements(self, points: Sequence[Point]) -> tuple[list[Array], Array]:
        """Returns each entry's squared moves and squared sizes, in the penalty's norm, and six sums.

        The moves and the sizes are those of the value and of the subgradient. The sums are of both moves, of
        the subgradients' squares, of the values' squared travel since iteration 1, of what the values are
        worth at their prices, and of the values' squares.
        """
        entries = []
        sums = []
        for agent, record, point, h in zip(
            self.group.agents, self.by_member, points, self._curvatures(), strict=True
        ):
            value = point.value
            subgradient = point.subgradient
            moves = _moves(record, point, h)
            steepness = subgradient * (subgradient / h)
            entries.append(np.array([*moves, value * (h * value), steepness]))
            record.anchor = np.array([value, subgradient])
            record.earlier_moves = None
            travel = value - (value if record.first_value is None else record.first_value)
            terms = *moves, steepness, travel * (h * travel), np.abs(value * subgradient), entries[-1][2]
            sums.append(agent.columns(*map(agent.sum_entries, terms)))
        return entries, self.group.total(sums)[0]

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
            step = _limited(1 / excess)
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

    def _move(self, step: float, entries: list[Array], overall: float, cost: float, shortfall: float) -> bool:
        """Scale the level by `step`, and let each entry follow its own ratio; unless little would change."""
        level = np.clip(self.common.level * step, 1 / Penalty.RANGE, Penalty.RANGE)
        step = float(level / self.common.level)
        change = abs(np.log(step))
        updated = [replace(record) for record in self.by_member]
        if self.common.hessian is None and self.rule.penalty_shape != "number":
            sums = []
            for k, (value_move, price_move, values, prices) in enumerate(pool(self.group, entries)):
                record = updated[k]
                agent = self.group.agents[k]
                unit = self.group.units[k] * (1.0 if record.correction is None else record.correction)
                ratio = _limited(np.nan_to_num(price_move / value_move / overall, nan=1.0))
                record.shape = (
                    unit * (record.shape / unit) ** Penalty.ENTRY_MEMORY * ratio**Penalty.ENTRY_STEP
                )
                correction = _unit_correction(step * values, prices / step, cost)
                is_disputed = (correction < 1) & (price_move > value_move)
                correction = np.broadcast_to(shortfall * np.where(is_disputed, 1.0, correction), agent.shape)
                record.shape = record.shape * correction
                record.correction = correction * (1.0 if record.correction is None else record.correction)
                has_moved = entries[k][:2].any(axis=0)
                logs = np.where(has_moved, np.log(step * record.shape / self.by_member[k].shape), 0)
                counts = logs * logs, has_moved, correction != 1
                sums.append(agent.columns(*map(agent.sum_entries, counts)))
            squares, count, corrected = self.group.total(sums)[0]
            change = np.inf if corrected else np.sqrt(squares / count)
        if not change > np.log(Penalty.LEAST_CHANGE):
            return False
        self.common.level = level
        self.by_member[:] = updated
        return True

    def _measure_hessian(self, points: Sequence[Point]) -> None:
        if measured := mean_hessian(self.group, points):
            self.common.hessian, self.common.hessian_varies = measured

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


def _unit_correction(values: Array, prices: Array, cost: float) -> Array:
    """Returns the factor for an entry's unit, where its squared value or price dwarfs the cost.

    A value times its price is a cost. So a unit is wrong if either square in the penalty's norm is far more.
    """
    is_wrong = np.maximum(values, prices) > Penalty.WRONG_UNIT * cost
    allowed = Penalty.CORRECTED_UNIT * cost
    return np.where(is_wrong, np.where(values > prices, allowed / values, prices / allowed), 1.0)


def _shortfall(residuals: Residuals, squares: float) -> float:
    """The factor for all units, where the values are far below their guessed size, as under an idle limit.

    `squares` is what the penalty charges for the values. It should be a fair share of the cost.
    """
    if not (0 < Penalty.WRONG_UNIT * residuals.value_size < 1 and residuals.violation > ROUNDOFF):
        return 1.0
    return max(min(residuals.value_size**-2, residuals.cost_size / squares) / Penalty.CORRECTED_UNIT**2, 1.0)


def _limited(ratio: _Ratio) -> _Ratio:
    return np.clip(ratio, 1 / Penalty.LARGEST_STEP, Penalty.LARGEST_STEP)
