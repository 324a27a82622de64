"""Halpern's iteration on the full reflection R = I + (T − I)/α, with restarts.

    z ← z₀ + (k/(k + 1)) (R(z) − z₀)            k = 1, 2, ... since the last restart, which was at z₀

It keeps one vector and sums one number. The restarts follow the residual, as in Lu and Yang, "Restarted
Halpern PDHG for Linear Programming". No stretch ends further from a solution than it began, and each one's
residual falls like 1/k.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.stacks import inner
from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.acceleration.coordinates import Coordinates
from dadmm_mpi.runtime.agents.group import AgentGroup, Reduction
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved, to_saved

_ENOUGH = 0.2  # of the residual at the last restart
_ENOUGH_IF_RISING = 0.6  # this is enough if the residual is rising again
_LONGEST = 0.2  # of the run so far


@dataclass
class _Common:
    """The same at every agent."""

    steps: int = saved("steps", 0)
    first: float = saved("first", np.inf)
    last: float = saved("last", np.inf)
    """The residuals at the last restart and at the last review."""


class HalpernAccelerator(Accelerator):
    """`acceleration: halpern`."""

    name = "halpern"
    is_active = True

    def __init__(self, group: AgentGroup, period: int) -> None:
        super().__init__(group)
        self._period = period
        self._pending: tuple[Reduction, int] | None = None
        self.restart()

    def restart(self) -> None:
        self._coordinates = [Coordinates(member) for member in self.group.members]
        self._common = _Common()
        self._anchors = self._vectors()
        self._before = self._anchors
        self._is_due = False

    def observe(self, iteration: int) -> None:
        self._common.steps += 1
        self._after = self._vectors()
        self._is_due = True
        if iteration % self._period == 0:
            residuals = [after - before for after, before in zip(self._after, self._before, strict=True)]
            rows = (g[..., None, :] for g in residuals)
            pairs = zip(self._coordinates, rows, strict=True)
            squares = [inner(g, coordinates.weighted(g)) for coordinates, g in pairs]
            self._pending = self.group.queue_total(squares), iteration

    def review(self) -> bool:
        if self._pending is None:
            return True
        reduction, iteration = self._pending
        self._pending = None
        common = self._common
        residual = float(np.sqrt(self.group.await_total(reduction)[0][0]))
        has_fallen = residual <= (_ENOUGH_IF_RISING if residual > common.last else _ENOUGH) * common.first
        if has_fallen or common.steps >= _LONGEST * iteration:
            self._common = _Common(first=residual)
            self._is_due = False
            self._anchors = self._before = self._after
        self._common.last = residual
        return True

    def extrapolate(self) -> None:
        if not self._is_due:
            return
        share = self._common.steps / (self._common.steps + 1)
        moved = []
        for member, coordinates, anchor, before, after in zip(
            self.group.members, self._coordinates, self._anchors, self._before, self._after, strict=True
        ):
            moved.append(anchor + share * (before - anchor + (after - before) / coordinates.averaging))
            member.state = coordinates.state(moved[-1], member.state)
        self._before = moved
        self._is_due = False

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        return to_saved([self._common]), list(self._anchors)

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        load_saved([self._common], common)
        self._anchors = list(by_member)
        self._before = self._vectors()

    def _vectors(self) -> list[Array]:
        pairs = zip(self._coordinates, self.group.members, strict=True)
        return [coordinates.vectors([member.state])[..., 0, :] for coordinates, member in pairs]
