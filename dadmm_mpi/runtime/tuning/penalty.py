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
from dadmm_mpi.runtime.tuning.thresholds import Hessian, Penalty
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
class _Own:
    shape: Array = saved("shape")
    anchor: Array = saved("anchor")
    """The value and the subgradient at the last change."""
    correction: Array | None = saved("correction")
    """The factors by which the iterates have shown the entries' guessed units to be wrong."""
    first_value: Array | None = saved("first value")
    earlier_moves: Array | None = saved("earlier moves")
    """Those of earlier runs on other data since the last change, as in `_movements`."""


class PenaltyTuner:
    """Gives each member its rule with a number for every option, and adapts the penalty if that is `auto`."""

    def __init__(self, group: AgentGroup, rule: Rule) -> None:
        self.group = group
        self.rule = rule
        self.common = _Common()
        self.own = [_Own(unit, np.array(a.start)) for unit, a in zip(group.units, group.agents, strict=True)]
        if self.rule.penalty_shape == "number":
            pairs = zip(group.agents, group.units, strict=True)
            logs, count = group.total(a.columns(a.sum_entries(np.log(u)), u.size / a.size) for a, u in pairs)[
                0
            ]
            for own in self.own:
                own.shape = np.exp(logs / max(count, 1))
        agent = group.agents[0]
        is_matrix = self.rule.penalty is AUTO and self.rule.penalty_shape == "matrix"
        if is_matrix and agent.layout == "consensus" and 1 < agent.shape[-1] <= Hessian.WIDEST:
            self._measure_hessian([agent.point for agent in group.agents])

    def take_over(self, common: Saved, own: Sequence[Saved]) -> None:
        """Go on from the penalty that an earlier run ended with, and change it only gently."""
        earlier = _Common()
        load_saved([earlier], common)
        self.common = _Common(earlier.level, earlier.hessian, earlier.hessian_varies, Penalty.EARLY_CHANGES)
        for record, stored in zip(self.own, own, strict=True):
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
        for record, shape in zip(self.own, shapes, strict=True):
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
        for own, point in zip(self.own, points, strict=True):
            if own.first_value is None and changes < Penalty.EARLY_CHANGES:
                own.first_value = point.value
        if iteration < common.next_change or residuals.larger < Penalty.SOLVED:
            return False
        common.changes = changes + 1
        common.next_change = iteration * Penalty.GROWTH
        if has_changed := bool(common.hessian_varies):
            self._measure_hessian(points)

        entries, (moved, turned, steepness, charge, worth, squares) = self._movements(points)
        if Penalty.FLAT * moved < turned + steepness < np.inf and moved + turned > 0:
            ratio = _limited(np.sqrt(turned / moved))
            has_ties = self.group.members[0].problem.form != "network"
            if has_ties and residuals.primal < Penalty.MET * residuals.dual < np.inf:
                ratio = min(ratio, 1.0)
            if changes < Penalty.EARLY_CHANGES and self._has_started_over(
                ratio, charge / residuals.cost_size
            ):
                common.changes = changes
                return True
            step = ratio if changes < Penalty.BOLD_CHANGES else np.sqrt(ratio)
            cost = max(worth, residuals.cost_size) if residuals.cost_size else np.inf
            shortfall = _shortfall(residuals, step * squares) if ratio == Penalty.LARGEST_STEP else 1.0
            has_changed |= self._move(step, entries, turned / moved, cost, shortfall)
        if has_changed:
            self.apply()
        return has_changed

    def measure_from(self, points: Sequence[Point], earlier_moves: Sequence[Array]) -> None:
        """The next change goes by the moves from these points on, added to those of earlier runs."""
        for own, point, moves in zip(self.own, points, earlier_moves, strict=True):
            own.anchor = np.array([point.value, point.subgradient])
            own.earlier_moves = moves

    def unused_moves(self, points: Sequence[Point]) -> list[Array]:
        """Each member's, since the last change."""
        return list(map(_moves, self.own, points, self._curvatures()))

    def typical_penalty(self) -> float:
        """The lowest agent's penalty as one number, for the history."""
        member = min(self.group.members, key=lambda member: member.agent.lowest)
        if isinstance(penalty := member.rule.penalty, Metric):
            logs = np.log(member.agent.first(diagonal(penalty)))
            return float(np.exp(logs.mean())) if logs.size else np.nan
        return np.nan if penalty is None else float(penalty)

    def _movements(self, points: Sequence[Point]) -> tuple[list[Array], Array]:
        """Per entry, the squared moves of its value and its subgradient, and the squares of these two
        themselves, in the penalty's norm.

        Also six sums: of both moves, of the subgradients, of the values' way since iteration 1, what the
        values are worth at their prices, and their squares.
        """
        entries = []
        sums = []
        for agent, own, point, h in zip(self.group.agents, self.own, points, self._curvatures(), strict=True):
            value = point.value
            subgradient = point.subgradient
            moves = _moves(own, point, h)
            steepness = subgradient * (subgradient / h)
            entries.append(np.array([*moves, value * (h * value), steepness]))
            own.anchor = np.array([value, subgradient])
            own.earlier_moves = None
            way = value - (value if own.first_value is None else own.first_value)
            terms = *moves, steepness, way * (h * way), np.abs(value * subgradient), entries[-1][2]
            sums.append(agent.columns(*map(agent.sum_entries, terms)))
        return entries, self.group.total(sums)[0]

    def _has_started_over(self, ratio: float, excess: float) -> bool:
        """Under far too high a penalty, the agents only seek a point that meets the ties.

        The prices then grow with the penalty, so they seem to confirm it, and are no use under a lower one.
        `excess` is what the penalty charges for the values' way, over the cost. If a lower penalty has not
        mended that, the cost was small for another reason, and the earlier penalty comes back.
        """
        common = self.common
        if common.last_restart < 1 and not excess < common.last_excess / Penalty.MENDED:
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
        for member, own in zip(self.group.members, self.own, strict=True):
            member.state = None
            own.anchor = np.array(member.agent.start)
        self.apply()
        self.group.make_first_states()
        return True

    def _move(self, step: float, entries: list[Array], overall: float, cost: float, shortfall: float) -> bool:
        """Scale the level by `step`, and let each entry follow its own ratio; unless little would change."""
        level = np.clip(self.common.level * step, 1 / Penalty.RANGE, Penalty.RANGE)
        step = float(level / self.common.level)
        change = abs(np.log(step))
        moved_on = [replace(own) for own in self.own]
        if self.common.hessian is None and self.rule.penalty_shape != "number":
            sums = []
            for k, (moved, turned, values, prices) in enumerate(pool(self.group, entries)):
                own = moved_on[k]
                agent = self.group.agents[k]
                unit = self.group.units[k] * (1.0 if own.correction is None else own.correction)
                ratio = _limited(np.nan_to_num(turned / moved / overall, nan=1.0))
                own.shape = unit * (own.shape / unit) ** Penalty.ENTRY_MEMORY * ratio**Penalty.ENTRY_STEP
                mending = _mending(step * values, prices / step, cost)
                is_disputed = (mending < 1) & (turned > moved)
                mending = np.broadcast_to(shortfall * np.where(is_disputed, 1.0, mending), agent.shape)
                own.shape = own.shape * mending
                own.correction = mending * (1.0 if own.correction is None else own.correction)
                has_moved = entries[k][:2].any(axis=0)
                logs = np.where(has_moved, np.log(step * own.shape / self.own[k].shape), 0)
                counts = logs * logs, has_moved, mending != 1
                sums.append(agent.columns(*map(agent.sum_entries, counts)))
            squares, count, mended = self.group.total(sums)[0]
            change = np.inf if mended else np.sqrt(squares / count)
        if not change > np.log(Penalty.LEAST_CHANGE):
            return False
        self.common.level = level
        self.own[:] = moved_on
        return True

    def _measure_hessian(self, points: Sequence[Point]) -> None:
        if found := mean_hessian(self.group, points):
            self.common.hessian, self.common.hessian_varies = found

    def _curvatures(self) -> list[Weight]:
        level = self.common.level
        hessian = self.common.hessian
        first = self.own[0].shape
        if self.group.layout in ("shared", "blocks") and np.ndim(first):
            return [Metric(level * own.shape) for own in self.own]
        if hessian is not None:
            return [Metric(level * hessian, dense=True)] * len(self.own)
        shape = level * self.group.agents[0].first(first)
        return [Metric(shape) if shape.size != 1 else shape.item()] * len(self.own)


def _moves(own: _Own, point: Point, h: Weight) -> Array:
    moved = point.value - own.anchor[0]
    turned = point.subgradient - own.anchor[1]
    moves = np.array([moved * (h * moved), turned * (turned / h)])
    return moves if own.earlier_moves is None else moves + own.earlier_moves


def _mending(values: Array, prices: Array, cost: float) -> Array:
    """The factor for an entry's unit, where its squared value or price in the penalty's norm dwarfs the cost.

    A value times its price is a cost. So a unit that makes either square far more than that is wrong.
    """
    is_wrong = np.maximum(values, prices) > Penalty.WRONG_UNIT * cost
    allowed = Penalty.MENDED_UNIT * cost
    return np.where(is_wrong, np.where(values > prices, allowed / values, prices / allowed), 1.0)


def _shortfall(residuals: Residuals, squares: float) -> float:
    """The factor for all units, where the values are far below their guessed size, as under an idle limit.

    `squares` is what the penalty charges for the values. It should be a fair share of the cost.
    """
    if not (0 < Penalty.WRONG_UNIT * residuals.value_size < 1 and residuals.violation > ROUNDOFF):
        return 1.0
    return max(min(residuals.value_size**-2, residuals.cost_size / squares) / Penalty.MENDED_UNIT**2, 1.0)


def _limited(ratio: _Ratio) -> _Ratio:
    return np.clip(ratio, 1 / Penalty.LARGEST_STEP, Penalty.LARGEST_STEP)
