"""A component's history and traffic. The rank of its first agent keeps the rows."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job, Row
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter, Residuals


class HistoryLog:
    def __init__(self, group: AgentGroup, job: Job) -> None:
        self.group, self.job = group, job
        self.rows: list[Row] = []
        self.traffic = np.zeros(3)
        """The whole component's messages, bytes and lost messages."""
        self.chain = 0
        """The longest chain of single messages in the component, as of the last check."""
        self._origin = time.perf_counter()
        self._written = -1

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    def write(
        self,
        iteration: int,
        points: Sequence[Point],
        reading: Residuals,
        meter: ResidualMeter,
        penalty: float,
    ) -> None:
        """Called on every rank of the component; a second time for one iteration does nothing."""
        if iteration == self._written:
            return
        self._written = iteration
        row = {
            "iteration": iteration,
            "objective": reading.objective,
            "primal_residual": reading.primal,
            "dual_residual": reading.dual,
            "violation": reading.violation,
            "penalty": penalty,
            "messages": float(self.traffic[0]),
            "bytes": float(self.traffic[1]),
            "rounds": self.group.rounds + self.chain,
            "seconds": self.seconds,
        }
        rounds = self.group.rounds
        if self.group.members[0].rule.needs == "soft step":
            row["local_violation"] = reading.local_violation
        row.update(self._disagreements())
        if self.job.ergodic:
            mean = meter.read(self._running_means(points))[0]
            row.update(ergodic_objective=mean.objective, ergodic_violation=mean.violation)
        self.group.rounds = rounds  # these sums only serve the history
        if self.job.keep_iterates:
            for member, point in zip(self.group.members, points, strict=True):
                member.iterates.append(member.problem.variable(point.x))
        self._keep(row)

    def capture(self) -> dict[str, Any]:
        counts = {
            "traffic": self.traffic.copy(),
            "control": self.group.control.copy(),
            "written": self._written,
            "rounds": self.group.rounds,
        }
        return counts | {"seconds": self.seconds, "rows": list(self.rows)}

    def restore(self, stored: dict[str, Any]) -> None:
        self.traffic, self.group.control, self._written = (
            stored["traffic"],
            stored["control"],
            stored["written"],
        )
        self._origin = time.perf_counter() - stored["seconds"]
        self.group.rounds = stored.get("rounds", max(self._written, 0))
        for row in stored["rows"]:
            self._keep({"rounds": row["iteration"]} | row)  # format 1 did not count them

    def _keep(self, row: Row) -> None:
        if self.group.leads:
            self.rows.append(row)
        if self.job.on_row and self.group.agents[0].index == 0:
            self.job.on_row(row)

    def _disagreements(self) -> Row:
        """For each of the rule's estimates, the norm of all agents' distances from their mean."""
        estimates, norms = [member.rule.estimates(member.state) for member in self.group.members], {}
        for name in estimates[0]:
            mean = self.group.total([own[name] for own in estimates])[0] / self.group.size
            (squares,), _ = self.group.total([[np.square(own[name] - mean).sum()] for own in estimates])
            norms[f"{name}_disagreement"] = float(np.sqrt(squares))
        return norms

    def _running_means(self, points: Sequence[Point]) -> list[Point]:
        means = [
            (member.notes.get("ergodic", point.x), point)
            for member, point in zip(self.group.members, points, strict=True)
        ]
        return [
            point._replace(x=x, value=agent.expose(x))
            for agent, (x, point) in zip(self.group.agents, means, strict=True)
        ]
