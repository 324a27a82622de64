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
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved, to_saved

_ENOUGH = 0.2  # of the residual at the last restart
_ENOUGH_IF_RISING = 0.6  # this is enough if the residual is rising again
_LONGEST = 0.2  # of the run so far
_LEAST_PERIOD = 10  # steps between two sums


@dataclass
class _Common:
    """The same at every agent."""

    age: int = saved("steps in all", 0)
    steps: int = saved("steps", 0)
    """The steps since the last restart."""
    first: float = saved("first", np.inf)
    last: float = saved("last", np.inf)
    """The residuals at the last restart and at the last review."""


class HalpernAccelerator(Accelerator):
    """`acceleration: halpern`."""

    name = "halpern"
    is_active = True

    def __init__(self, group: AgentGroup, lag: int) -> None:
        super().__init__(group)
        self.lag = lag
        self.sampling = max(_LEAST_PERIOD - lag, 1)
        self._pending: Deferred[float] | None = None
        self._common = _Common()
        self.restart()

    def restart(self) -> None:
        self._coordinates = [Coordinates(member) for member in self.group.members]
        self._common = _Common(age=self._common.age)
        self._anchors = self._vectors()
        self._before = self._anchors
        self._residuals = list(map(np.zeros_like, self._anchors))

    def observe(self) -> None:
        common = self._common
        common.age += 1
        common.steps += 1
        self._after = self._vectors()
        self._residuals = [after - before for after, before in zip(self._after, self._before, strict=True)]
        share = common.steps / (common.steps + 1)
        parts = zip(self._coordinates, self._anchors, self._before, self._residuals, strict=True)
        self._move_to([z0 + share * (z - z0 + g / coordinates.averaging) for coordinates, z0, z, g in parts])

    def sample(self) -> None:
        rows = (g[..., None, :] for g in self._residuals)
        pairs = zip(self._coordinates, rows, strict=True)
        reduction = self.group.queue_total([inner(g, coordinates.weighted(g)) for coordinates, g in pairs])
        self._pending = lambda: float(np.sqrt(self.group.await_total(reduction)[0][0]))

    def review(self) -> bool:
        if self._pending is None:
            return True
        residual = self._pending()
        self._pending = None
        common = self._common
        has_fallen = residual <= (_ENOUGH_IF_RISING if residual > common.last else _ENOUGH) * common.first
        if has_fallen or common.steps >= _LONGEST * common.age:
            self._common = _Common(first=residual, age=common.age)
            self._anchors = self._after
            self._move_to(self._after)
        self._common.last = residual
        return True

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        pending = {"sampled": self._pending()} if self._pending else {}
        return to_saved([self._common]) | pending, list(zip(self._anchors, self._residuals, strict=True))

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        load_saved([self._common], common)
        self._anchors = [anchor for anchor, _ in by_member]
        self._residuals = [residual for _, residual in by_member]
        self._pending = (lambda: common["sampled"]) if "sampled" in common else None
        self._before = self._vectors()

    def _move_to(self, vectors: list[Array]) -> None:
        for member, coordinates, vector in zip(self.group.members, self._coordinates, vectors, strict=True):
            member.state = coordinates.state(vector, member.state)
        self._before = vectors

    def _vectors(self) -> list[Array]:
        pairs = zip(self._coordinates, self.group.members, strict=True)
        return [coordinates.vectors([member.state])[..., 0, :] for coordinates, member in pairs]
