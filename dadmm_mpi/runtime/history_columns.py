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
    waited: int
    """The rounds of the rule's exchanges, and those in which the agents waited for control messages."""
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
        self.exchanges = 0
        self.chain = 0
        """The rule's exchanges, and its longest chain of single messages, as of the last check."""
        self._origin = time.perf_counter()
        self._written = -1
        self._sign = -1 if self.group.members[0].problem.maximize else 1

    def turn_to(self, meter: ResidualMeter) -> None:
        """Goes on with the group of the next phase."""
        self.group = meter.group
        self._meter = meter

    def count(self, traffic: Array, exchanges: int, chain: int) -> None:
        """Adds the rule's traffic and exchanges since the last check."""
        self.traffic = self.traffic + traffic
        self.exchanges += exchanges
        self.chain = chain

    def begin_row(self, iteration: int, points: Sequence[Point], penalty: float) -> Row:
        """What a row says of this moment, before its check's sum has come. Every rank must call it."""
        tally = self.group.control.tally
        row = {
            "iteration": iteration,
            "penalty": penalty,
            "control_bytes": float(round(tally.bytes)),
            "rounds": tally.waited,
            "seconds": time.perf_counter() - self._origin,
        }
        with self.group.control.uncounted():  # these sums only serve the history
            row.update(self._disagreements())
            if self.job.ergodic:
                mean = self._meter.read(list(map(_running_mean, self.group.members, points)))
                row.update(ergodic_objective=self._sign * mean.objective, ergodic_violation=mean.violation)
        return row

    def write(self, begun: Row, points: Sequence[Point], residuals: Residuals) -> None:
        """Completes a row and adds it, unless its iteration has one."""
        iteration = int(begun["iteration"])
        if iteration <= self._written:
            return
        self._written = iteration
        row = {
            "iteration": iteration,
            "objective": self._sign * residuals.objective,
            "primal_residual": residuals.primal,
            "dual_residual": residuals.dual,
            "violation": residuals.violation,
            "penalty": begun["penalty"],
            "messages": float(self.traffic[0]),
            "bytes": float(self.traffic[1]),
            "control_bytes": begun["control_bytes"],
            "rounds": begun["rounds"] + self.exchanges + self.chain,
            "seconds": begun["seconds"],
        }
        if self._rule.needs == "soft step":
            row["local_violation"] = residuals.local_violation
        if self.job.keep_iterates:
            for member, point in zip(self.group.members, points, strict=True):
                member.iterates.append(member.variable(point.x))
        self._keep(row | {key: value for key, value in begun.items() if key not in row})

    def capture(self) -> SavedLog:
        """Returns the log as a checkpoint keeps it."""
        tally = self.group.control.tally
        return SavedLog(
            traffic=self.traffic,
            control=np.array([tally.messages, tally.bytes]),
            written=self._written,
            rounds=self.exchanges,
            waited=tally.waited,
            seconds=time.perf_counter() - self._origin,
            rows=list(self.rows),
        )

    def restore(self, stored: SavedLog) -> None:
        """Go on from what `capture` gave, and pass its rows on again."""
        self.traffic = stored["traffic"]
        tally = self.group.control.tally
        tally.messages, tally.bytes = stored["control"].tolist()
        tally.waited = stored["waited"]
        self._origin = time.perf_counter() - stored["seconds"]
        self._written = stored["written"]
        self.exchanges = round(float(stored["rounds"]))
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
