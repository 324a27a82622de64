"""`penalty: auto`: an estimate of the costs' curvature, which each rule turns into its penalty.

It starts from the data's units. At ever longer intervals it moves towards how far the subgradients have moved
over how far the values have. The changes end, so that the papers' proofs hold from then on.
"""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.matrices import dense, gram, positive
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.tuning.units import pool

_FIRST_CHANGE, _GROWTH = 10, 1.5  # the first iteration with a change, and the factor to the next one
_CHANGES = 30
_BOLD_CHANGES = 2  # these go all the way to the estimate, and later ones half of it, in the logarithm
_LARGEST_STEP = 100.0
_RANGE = 1e10
_LEAST_CHANGE = 1.5  # a smaller one is not worth new factors, and the loss of the acceleration's history
_ENTRY_STEP, _ENTRY_MEMORY = 0.2, 0.7  # single entries are noisy, so they move little and fall back
_MET = 1e-10  # of the dual residual: ties that hold so well gain only rounding error from a harder pull
_FLAT = 1e-16
_WIDEST_MATRIX = 200
_EARLY_CHANGES = 3  # at these, a penalty that drowns the cost makes the rule start over
_DROWNING = 100.0  # times the cost that the penalty charges for the values' way
_MENDED = 3.0
_TOO_SOFT = 3.0  # an estimate above this asks for more, whatever the cost


class PenaltyTuner:
    def __init__(self, group: AgentGroup, rule: Rule, notes: dict[str, Array]) -> None:
        self.group, self.rule, self.notes = group, rule, notes
        self.active = rule.penalty is AUTO
        agent = group.agents[0]
        self._dense = rule.penalty_shape == "matrix" and agent.layout == "consensus"
        self._dense &= self.active and 1 < agent.shape[0] <= _WIDEST_MATRIX

    def start(self) -> None:
        """Note the first guess. The curvature is `level` times a shape."""
        members = self.group.members
        self.notes.update(level=np.ones(()), changes=np.zeros(()), next_change=np.array(float(_FIRST_CHANGE)))
        for member in members:
            member.notes["shape"] = member.notes["unit"]
            member.notes["anchor"] = np.array(member.agent.start)
        if self.rule.penalty_shape == "number":
            sums = self.group.total([[np.log(m.notes["unit"]).sum(), m.notes["unit"].size] for m in members])[
                0
            ]
            for member in members:
                member.notes["shape"] = np.exp(sums[0] / max(sums[1], 1))
        if self._dense:
            self._measure_hessian([member.agent.point for member in members])

    def take_over(self, notes: dict[str, Array], member_notes: Sequence[dict[str, Array]]) -> None:
        """Go on from the penalty that an earlier run ended with, and change it only gently."""
        for key in "level", "hessian", "bends":
            self.notes.pop(key, None)
            self.notes.update({key: notes[key]} if key in notes else {})
        self.notes["changes"] = np.array(float(_EARLY_CHANGES))
        for member, earlier in zip(self.group.members, member_notes, strict=True):
            member.notes["shape"] = earlier["shape"]
        self.apply()

    def apply(self) -> None:
        """Give each member its rule with the present penalty."""
        for member, curvature in zip(self.group.members, self._curvatures(), strict=True):
            before, member.rule = member.rule, self.rule.settled(member.agent, curvature)
            if member.state is not None:
                member.state = member.rule.after_retuning(member.agent, member.state, before)

    def adapt(self, iteration: int, points: Sequence[Point], reading: Residuals) -> bool:
        """Change the penalty if it is time to, and say whether it was."""
        members, changes = self.group.members, int(self.notes["changes"])
        if not self.active or changes >= _CHANGES:
            return False
        for member, point in zip(members, points, strict=True) if changes < _EARLY_CHANGES else ():
            member.notes.setdefault("first value", point.value)
        if iteration < self.notes["next_change"]:
            return False
        self.notes.update(changes=np.array(changes + 1.0), next_change=np.array(iteration * _GROWTH))
        has_changed = bool(self.notes.get("bends", False))
        if has_changed:
            self._measure_hessian(points)

        tallies, (moved, turned, steepness, charge) = self._movements(points)
        if _FLAT * moved < turned + steepness < np.inf and moved + turned > 0:  # else nothing can be learnt
            ratio = np.clip(np.sqrt(turned / moved), 1 / _LARGEST_STEP, _LARGEST_STEP)
            if members[0].problem.form != "network" and reading.primal < _MET * reading.dual < np.inf:
                ratio = min(ratio, 1.0)
            if changes < _EARLY_CHANGES and self._has_started_over(
                ratio, charge / np.float64(reading.cost_size)
            ):
                self.notes["changes"] = np.array(float(changes))
                return True
            step = ratio if changes < _BOLD_CHANGES else np.sqrt(ratio)
            has_changed |= self._move(step, tallies, turned / moved)
        if has_changed:
            self.apply()
        return has_changed

    def typical_penalty(self) -> float:
        """The first member's penalty as one number, for the history."""
        penalty = self.group.members[0].rule.penalty
        if isinstance(penalty, Metric):
            return float(np.exp(np.log(diagonal(penalty)).mean())) if penalty.values.size else np.nan
        return np.nan if penalty is None else float(penalty)

    def _movements(self, points: Sequence[Point]) -> tuple[list[Array], Array]:
        """Per entry, the squared moves of its value and its subgradient, in the penalty's norm.

        Also four sums of such squares: those two, the subgradients, and the values' way since iteration 1.
        """
        tallies, sums = [], []
        for member, point, curvature in zip(self.group.members, points, self._curvatures(), strict=True):
            now = np.array([point.value, point.subgradient])
            (moved, turned), member.notes["anchor"] = now - member.notes["anchor"], now
            tallies.append(np.array([moved * (curvature * moved), turned * (turned / curvature)]))
            way = point.value - member.notes.get("first value", point.value)
            further = np.vdot(point.subgradient, point.subgradient / curvature), np.vdot(way, curvature * way)
            sums.append([*tallies[-1].reshape(2, -1).sum(axis=1), *further])
        return tallies, self.group.total(sums)[0]

    def _has_started_over(self, ratio: float, excess: float) -> bool:
        """Under far too high a penalty, the agents only seek a point that meets the ties.

        The prices then grow with the penalty, so they seem to confirm it, and are no use under a lower one.
        `excess` is what the penalty charges for the values' way, over the cost. If a lower penalty has not
        mended that, the cost was small for another reason, and the earlier penalty comes back.
        """
        last_excess, last_step = self.notes.get("start over", (np.inf, 1.0))
        if last_step < 1 and not excess < last_excess / _MENDED:
            step, excess = 1 / last_step, 0.0
        elif ratio < _TOO_SOFT and _DROWNING < excess < last_excess:
            step = max(1 / excess, 1 / _LARGEST_STEP)
        else:
            self.notes["start over"] = np.array([last_excess, 1.0])
            return False
        self.notes.update({"start over": np.array([excess, step]), "level": self.notes["level"] * step})
        for member in self.group.members:
            member.state, member.notes["anchor"] = None, np.array(member.agent.start)
        self.apply()
        for member in self.group.members:
            member.state = member.rule.init(member.agent)
        return True

    def _move(self, step: float, tallies: list[Array], overall: float) -> bool:
        """Scale the level by `step`, and let each entry follow its own ratio; unless little would change."""
        members, level = self.group.members, np.clip(self.notes["level"] * step, 1 / _RANGE, _RANGE)
        shapes, step = [member.notes["shape"] for member in members], float(level / self.notes["level"])
        change = abs(np.log(step))
        if "hessian" not in self.notes and self.rule.penalty_shape != "number":
            sums = []
            for k, (moved, turned) in enumerate(pool(self.group, tallies)):
                own = np.clip(
                    np.nan_to_num(turned / moved / overall, nan=1.0), 1 / _LARGEST_STEP, _LARGEST_STEP
                )
                unit = members[k].notes["unit"]
                shapes[k] = unit * (shapes[k] / unit) ** _ENTRY_MEMORY * own**_ENTRY_STEP
                logs = np.log(step * shapes[k] / members[k].notes["shape"])[tallies[k].any(axis=0)]
                sums.append([logs @ logs, logs.size])
            squares, count = self.group.total(sums)[0]
            change = np.sqrt(squares / count)
        if not change > np.log(_LEAST_CHANGE):
            return False
        self.notes["level"] = level
        for member, shape in zip(members, shapes, strict=True):
            member.notes["shape"] = shape
        return True

    def _measure_hessian(self, points: Sequence[Point]) -> None:
        """The mean Hessian as the shape: it undoes correlated features as well as unequal ones."""
        unit, tallies = self.group.members[0].notes["unit"], []
        for agent, point in zip(self.group.agents, points, strict=True):
            program, public = agent.program, slice(len(unit))
            own = evaluate.hessian(program, point.x)[public, public]
            for loss in program.losses:
                if loss.kind in ("hinge", "absolute"):  # many kinks act like curvature
                    own = own + dense(gram(loss.matrix))[public, public] / (np.abs(loss.offset).mean() or 1.0)
            tallies.append(np.append(own, any(loss.kind == "logistic" for loss in program.losses)))
        mean = self.group.total(tallies)[0] / self.group.size
        hessian = mean[:-1].reshape(len(unit), -1)
        if np.count_nonzero(hessian) > np.count_nonzero(hessian.diagonal()) and np.isfinite(hessian).all():
            ridge = np.where(hessian.diagonal() > 0, 1e-6 * hessian.diagonal() + 1e-12 * unit, unit)
            self.notes.update(hessian=hessian + _flat_part(hessian) + np.diag(ridge), bends=mean[-1])

    def _curvatures(self) -> list[Weight]:
        members = self.group.members
        if members[0].agent.layout in ("shared", "blocks"):
            return list(map(self._curvature, members))
        return [self._curvature(members[0])] * len(members)

    def _curvature(self, member: Member) -> Weight:
        level = float(self.notes["level"])
        if "hessian" in self.notes:
            return Metric(level * self.notes["hessian"], dense=True)
        shape = level * member.notes["shape"]
        return Metric(shape) if shape.size != 1 else shape.item()


def _flat_part(hessian: Array) -> Array:
    """A typical curvature along the Hessian's null space, where bounds and linear costs still need a pull."""
    lengths = np.sqrt(np.maximum(hessian.diagonal(), 0))
    bends, directions = np.linalg.eigh(hessian / np.outer(positive(lengths), positive(lengths)))
    flat = lengths[:, None] * directions[:, bends < 1e-10]
    return 0.3 * flat @ flat.T  # more than this slows a LASSO with few rows
