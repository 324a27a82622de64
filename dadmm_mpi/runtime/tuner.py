"""`penalty: auto`: an estimate of the costs' curvature, which each rule turns into its penalty.

It starts from the data's units. At ever longer intervals it moves towards how far the slopes have moved over
how far the values have. The changes end, so that the papers' proofs hold from then on.
"""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.member import Member
from dadmm_mpi.runtime.team import Team
from dadmm_mpi.runtime.units import pool
from dadmm_mpi.solvers import evaluate
from dadmm_mpi.solvers.matrices import dense, gram, positive
from dadmm_mpi.solvers.metric import Metric, Weight, diagonal

_CHANGES = 30
_FIRST_GAP, _GAP_GROWTH = 10, 1.3
_LARGEST_STEP = 100.0
_RANGE = 1e10
_FLAT = 1e-16
_WIDEST_MATRIX = 200


class Tuner:
    def __init__(self, team: Team, rule: Rule, notes: dict[str, Array]) -> None:
        self.team, self.rule, self.notes = team, rule, notes
        self.active = rule.penalty is AUTO
        agent = team.agents[0]
        self._dense = rule.penalty_shape == "matrix" and agent.layout == "consensus"
        self._dense &= self.active and 1 < agent.shape[0] <= _WIDEST_MATRIX

    def start(self) -> None:
        """Note the first guess. The curvature is `level` times a shape."""
        members = self.team.members
        self.notes.update(level=np.ones(()), changes=np.zeros(()), next_change=np.array(float(_FIRST_GAP)))
        for member in members:
            member.notes["shape"] = member.notes["unit"]
            member.notes["anchor"] = np.array(member.agent.start)
        if self.rule.penalty_shape == "number":
            sums = self.team.total([[np.log(m.notes["unit"]).sum(), m.notes["unit"].size] for m in members])[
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
        self.notes["changes"] = np.array(2.0)
        for member, earlier in zip(self.team.members, member_notes, strict=True):
            member.notes["shape"] = earlier["shape"]
        self.apply()

    def apply(self) -> None:
        """Give each member its rule with the present penalty."""
        common = (
            None
            if self.team.agents[0].layout in ("shared", "blocks")
            else self._curvature(self.team.members[0])
        )
        for member in self.team.members:
            before, member.rule = (
                member.rule,
                self.rule.settled(member.agent, common or self._curvature(member)),
            )
            if member.state is not None:
                member.state = member.rule.after_retuning(member.agent, member.state, before)

    def adapt(self, iteration: int, points: Sequence[Point]) -> bool:
        """Change the penalty if it is time to, and say whether it was."""
        changes = int(self.notes["changes"])
        if not self.active or changes >= _CHANGES or iteration < self.notes["next_change"]:
            return False
        self.notes["changes"] = np.array(changes + 1.0)
        self.notes["next_change"] = np.array(iteration + _FIRST_GAP * _GAP_GROWTH**changes - 5)
        if "hessian" in self.notes and self.notes["bends"]:
            self._measure_hessian(points)

        members, tallies, sums = self.team.members, [], []
        common = None if self.team.agents[0].layout in ("shared", "blocks") else self._curvature(members[0])
        for member, point in zip(members, points, strict=True):
            curvature, now = common or self._curvature(member), np.array([point.value, point.slope])
            (moved, turned), member.notes["anchor"] = now - member.notes["anchor"], now
            tallies.append(np.array([moved * (curvature * moved), turned * (turned / curvature)]))
            sums.append([*tallies[-1].reshape(2, -1).sum(axis=1), (now[1] * (now[1] / curvature)).sum()])
        moved, turned, steepness = self.team.total(sums)[0]
        if not (_FLAT * moved < turned + steepness < np.inf and moved + turned > 0):
            return False  # where no cost is felt, or all have slept, nothing is learnt
        ratio = np.clip(np.sqrt(turned / moved), 1 / _LARGEST_STEP, _LARGEST_STEP)
        self.notes["level"] = np.clip(
            self.notes["level"] * ratio ** (1 if changes < 2 else 0.5), 1 / _RANGE, _RANGE
        )
        if "hessian" not in self.notes and self.rule.penalty_shape != "number":
            self._reshape(pool(self.team, tallies), turned / moved)
        self.apply()
        return True

    def typical_penalty(self) -> float:
        """The first member's penalty as one number, for the history."""
        penalty = self.team.members[0].rule.penalty
        if isinstance(penalty, Metric):
            return float(np.exp(np.log(diagonal(penalty)).mean())) if penalty.values.size else np.nan
        return np.nan if penalty is None else float(penalty)

    def _reshape(self, tallies: Sequence[Array], overall: float) -> None:
        """Let each entry follow its own ratio, cautiously: single entries are noisy."""
        for member, (moved, turned) in zip(self.team.members, tallies, strict=True):
            own = np.nan_to_num(turned / moved / overall, nan=1.0)
            unit, shape = member.notes["unit"], member.notes["shape"]
            member.notes["shape"] = np.clip(shape * np.clip(own, 1e-2, 1e2) ** 0.1, unit / 1e4, unit * 1e4)

    def _measure_hessian(self, points: Sequence[Point]) -> None:
        """The mean Hessian as the shape: it undoes correlated features as well as unequal ones."""
        unit, tallies = self.team.members[0].notes["unit"], []
        for agent, point in zip(self.team.agents, points, strict=True):
            program, public = agent.program, slice(len(unit))
            own = evaluate.hessian(program, point.x)[public, public]
            for loss in program.losses:
                if loss.kind in ("hinge", "absolute"):  # many kinks act like curvature
                    own = own + dense(gram(loss.matrix))[public, public] / (np.abs(loss.offset).mean() or 1.0)
            tallies.append(np.append(own, any(loss.kind == "logistic" for loss in program.losses)))
        mean = self.team.total(tallies)[0] / self.team.size
        hessian = mean[:-1].reshape(len(unit), -1)
        if np.count_nonzero(hessian) > np.count_nonzero(hessian.diagonal()) and np.isfinite(hessian).all():
            ridge = np.where(hessian.diagonal() > 0, 1e-6 * hessian.diagonal() + 1e-12 * unit, unit)
            self.notes.update(hessian=hessian + _flat_part(hessian) + np.diag(ridge), bends=mean[-1])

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
