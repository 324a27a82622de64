"""A component's history and traffic. The rank of its first agent keeps the rows."""

import time
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job, Row
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter, Residuals


class SavedLog(TypedDict):
    """The log in a checkpoint."""

    traffic: Array
    control: Array
    written: int
    rounds: float
    seconds: float
    rows: list[Row]


class HistoryLog:
    """Makes the rows of history.csv."""

    def __init__(self, meter: ResidualMeter, rule: Rule, job: Job) -> None:
        self.group = meter.group
        self.job = job
        self._meter = meter
        self._rule = rule
        self.rows: list[Row] = []
        self.traffic = np.zeros(3)
        """The whole component's messages, bytes and lost messages."""
        self.chain = 0
        """The longest chain of single messages in the component, as of the last check."""
        self._origin = time.perf_counter()
        self._written = -1

    def turn_to(self, meter: ResidualMeter) -> None:
        """Goes on with the group of the next phase."""
        self.group = meter.group
        self._meter = meter

    def write(self, iteration: int, points: Sequence[Point], residuals: Residuals, penalty: float) -> None:
        """Adds this iteration's row, unless it has one. Every rank of the component must call it."""
        if iteration == self._written:
            return
        self._written = iteration
        members = self.group.members
        sign = -1 if members[0].problem.maximize else 1
        row = {
            "iteration": iteration,
            "objective": sign * residuals.objective,
            "primal_residual": residuals.primal,
            "dual_residual": residuals.dual,
            "violation": residuals.violation,
            "penalty": penalty,
            "messages": float(self.traffic[0]),
            "bytes": float(self.traffic[1]),
            "control_bytes": float(round(self.group.control[1])),
            "rounds": round(self.group.rounds) + self.chain,
            "seconds": time.perf_counter() - self._origin,
        }
        if self._rule.needs == "soft step":
            row["local_violation"] = residuals.local_violation
        with self.group.uncounted():  # these sums only serve the history
            row.update(self._disagreements())
            if self.job.ergodic:
                mean = self._meter.read(list(map(_running_mean, members, points)))
                row.update(ergodic_objective=sign * mean.objective, ergodic_violation=mean.violation)
        if self.job.keep_iterates:
            for member, point in zip(members, points, strict=True):
                member.iterates.append(member.variable(point.x))
        self._keep(row)

    def capture(self) -> SavedLog:
        """Returns the log as a checkpoint keeps it."""
        return SavedLog(
            traffic=self.traffic,
            control=self.group.control.copy(),
            written=self._written,
            rounds=self.group.rounds,
            seconds=time.perf_counter() - self._origin,
            rows=list(self.rows),
        )

    def restore(self, stored: SavedLog) -> None:
        """Go on from what `capture` gave, and pass its rows on again."""
        self.traffic = stored["traffic"]
        self.group.control = stored["control"]
        self._origin = time.perf_counter() - stored["seconds"]
        self._written = stored["written"]
        self.group.rounds = float(stored["rounds"])
        for row in stored["rows"]:
            self._keep(row)

    def _keep(self, row: Row) -> None:
        if self.group.leads:
            self.rows.append(row)
        if self.job.on_row and self.group.leads and self.group.component.first == 0:
            self.job.on_row(row)

    def _disagreements(self) -> Row:
        """For each of the rule's estimates, the norm of all agents' distances from their mean."""
        estimates = [member.rule.estimates(member.state) for member in self.group.members]
        norms = {}
        for name in estimates[0]:
            mean = self.group.total([estimate[name] for estimate in estimates])[0] / self.group.size
            (squares,), _ = self.group.total(
                np.square(estimate[name] - mean).sum(axis=-1)[..., None] for estimate in estimates
            )
            norms[f"{name}_disagreement"] = float(np.sqrt(squares))
        return norms


def _running_mean(member: Member, point: Point) -> Point:
    x = point.x if member.mean_x is None else member.mean_x
    return point._replace(x=x, value=member.agent.expose(x))
