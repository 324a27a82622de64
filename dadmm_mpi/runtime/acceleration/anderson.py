"""Anderson acceleration (type II), applied once in a period of several iterations.

With the residual g = T(z) − z, and the differences ΔG of g and ΔT of T(z) between the last iterations:

    c = argmin ‖g − ΔG c‖² + ‖ΔT c‖²/R²            z ← T(z) − ΔT c

Every iteration of a period adds a column, so one sum over the tree serves them all. R is a trust radius.
Where no c lowers the residual, z is drifting at a constant pace, and moves ahead along g.

An extrapolation is undone if the residual has grown a period later. The lengths of all extrapolations have a
finite sum, so the rule converges as it does alone (Combettes, "Quasi-Fejérian Analysis of Some Optimization
Algorithms"). The method is that of Walker and Ni, "Anderson Acceleration for Fixed-Point Iterations".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.acceleration.coordinates import Coordinates
from dadmm_mpi.runtime.acceleration.gram import extended, solve_scaled
from dadmm_mpi.runtime.agents.group import AgentGroup, Reduction
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved, to_saved

_WIDEST_RADIUS, _LEAST_RADIUS = 1e5, 3.0  # in plain steps
_GROWTH = 4.0  # of the radius and of a drift's length, after a success; its inverse after a failure
_ALLOWED_RISE = 1.5  # over the least residual so far: crossing to another active set often costs a little
_STALLED = 0.97  # the share of the residual that the best combination leaves when z only drifts
_SAME_PACE = 0.9, 1.02  # a drift speeds up while the residual stays within these shares of the last
_FREE_FAILURES = 2  # after more in a row, ever more periods pass before the next attempt
_ROUNDING = 1e-14  # of the state's norm: a residual this small has nothing to teach
_LONGEST, _DECAY = 1e8, 1.1  # extrapolation n is at most 1e8/n^1.1 first residuals long


class Schedule(NamedTuple):
    """Every `stride` iterations give a sample, `samples` of them a period, and `memory` of them are kept."""

    stride: int
    samples: int
    memory: int


@dataclass
class _Common:
    """The same at every agent."""

    gram: Array = saved("gram")
    """The inner products of the columns of ΔG, and those of ΔT."""
    radius: float = saved("radius", _WIDEST_RADIUS)
    drift: float = saved("drift", 0.0)
    """How many steps the last extrapolation went along g."""
    length: float = saved("length", 0.0)
    """The length of the extrapolation on trial, in plain steps; 0 if there is none."""
    first: float = saved("first", 0.0)
    least: float = saved("least", np.inf)
    last: float = saved("last", np.inf)
    """Residuals since the restart, at the ends of periods."""
    count: int = saved("count", 0)
    """The number of extrapolations since the restart."""
    failures: int = saved("failures", 0)
    pause: int = saved("pause", 0)
    """The extrapolations in a row that were undone, and the periods to wait for the next."""
    has_arrived: bool = saved("arrived", False)
    """The residual is rounding error, so no more sums are made."""


class AndersonAccelerator(Accelerator):
    """`acceleration: anderson`, and what `auto` chooses."""

    name = "anderson"

    def __init__(self, group: AgentGroup, schedule: Schedule) -> None:
        super().__init__(group)
        self.schedule = schedule
        self._pending: tuple[Reduction, list[Array]] | None = None
        self._projections: Array | None = None
        """ΔGᵀg, from a review that allows an extrapolation."""
        self.restart()

    @property
    def is_active(self) -> bool:
        return not self._common.has_arrived

    @property
    def is_on_trial(self) -> bool:
        """Whether the state comes from an extrapolation that the safeguard has yet to accept."""
        return self._common.length > 0

    def restart(self) -> None:
        self._coordinates = [Coordinates(member) for member in self.group.members]
        self._common = _Common(np.zeros((2, 0, 0)))
        self._projections = None
        self._is_of_other_data = False
        self._histories = [
            np.zeros((*agent.batch, 2, 0, coordinates.size))
            for agent, coordinates in zip(self.group.agents, self._coordinates, strict=True)
        ]
        """The rows of ΔG and the last g; and so for T(z). A checkpoint shares them, so none is changed."""
        self._begin_period()

    def observe(self, iteration: int) -> None:
        stride, samples, _ = self.schedule
        if iteration % stride or not self.is_active:
            return
        self._path.append([member.state for member in self.group.members])
        if iteration % (stride * samples) == 0:
            histories: list[Array] = []
            sums = (self._inner_products(k, histories) for k in range(len(self._histories)))
            self._pending = self.group.queue_total(sums), histories

    def review(self) -> bool:
        if self._pending is None:
            return not self.is_on_trial
        reduction, histories = self._pending
        self._pending = None
        sums = self.group.await_total(reduction)[0]
        common = self._common
        residual, norm = np.sqrt(sums[:2]).tolist()
        columns = histories[0].shape[-2] - 1
        if self.is_on_trial:
            if not residual <= _ALLOWED_RISE * common.least:
                self._undo()
                return False
            widest = max(common.radius, _WIDEST_RADIUS, _GROWTH**2 * common.length)
            common.radius = min(_GROWTH * common.radius, widest)
            common.length = 0.0
            common.failures = 0
        if not _SAME_PACE[0] * common.last < residual < _SAME_PACE[1] * common.last:
            common.drift = 0.0
        common.first = common.first or residual
        common.last = residual
        common.least = min(common.least, residual)
        common.pause = max(common.pause - 1, 0)
        self._histories = histories
        self._is_of_other_data = False
        common.has_arrived = residual <= _ROUNDING * norm < np.inf
        if columns and self.is_active:
            rows = sums[2:].reshape(-1, self.schedule.memory)[:, :columns]
            new = min(len(self._path) - 1, columns)
            common.gram = extended(common.gram, rows[1:].reshape(2, -1, columns), new)
            if np.isfinite(sums).all() and not common.pause:
                self._projections = rows[0]
        self._begin_period()
        return True

    def extrapolate(self) -> None:
        if self._projections is None:
            return
        common = self._common
        projections = self._projections
        self._projections = None
        residuals, states = common.gram
        c = solve_scaled(residuals + states / common.radius**2, projections)
        left = np.sqrt(max(common.last**2 - 2 * c @ projections + c @ residuals @ c, 0))
        is_drifting = left > _STALLED * common.last
        common.drift = max(_GROWTH * common.drift, 2 * self.schedule.samples) if is_drifting else 0.0
        common.count += 1
        length = np.sqrt(abs(c @ states @ c)) + common.drift * left
        share = min(1.0, _LONGEST * common.first / common.count**_DECAY / length)
        if not length > 0:
            return
        common.length = float(share * length / common.last)
        common.drift = share * common.drift
        shares = np.append(-share * c, 1.0)
        for member, coordinates, history in zip(
            self.group.members, self._coordinates, self._histories, strict=True
        ):
            g = history[..., 0, :, :]
            T = history[..., 1, :, :]
            move = shares[:-1] @ T[..., :-1, :] + (common.drift * shares @ g if common.drift else 0.0)
            member.state = coordinates.state(T[..., -1, :] + move, member.state)
        self._begin_period()

    def withdraw(self) -> None:
        if self.is_on_trial:
            self._undo()

    def take_over(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Keeps the differences, as new vectors only shift a QP's map while its active set stands."""
        if "gram" in common and common["gram"].size and not common["arrived"]:
            self._load_histories(by_member)
            self._common.gram = common["gram"]
            self._is_of_other_data = True

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        by_member = [
            ([coordinates.to_saved(kept)], coordinates.to_saved(coordinates.vectors(path)))
            for coordinates, kept, *path in zip(self._coordinates, self._histories, *self._path, strict=True)
        ]
        return to_saved([self._common]), by_member

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        load_saved([self._common], common)
        self._load_histories(by_member)
        paths = []
        for coordinates, member, (_, path) in zip(
            self._coordinates, self.group.members, by_member, strict=True
        ):
            paths.append([coordinates.state(vector, member.state) for vector in path])
        self._path = list(map(list, zip(*paths, strict=True)))

    def _load_histories(self, by_member: Sequence[Any]) -> None:
        pairs = zip(self._coordinates, by_member, strict=True)
        self._histories = [coordinates.from_saved(history) for coordinates, ((history,), _) in pairs]

    def _begin_period(self) -> None:
        self._path = [[member.state for member in self.group.members]]

    def _inner_products(self, k: int, histories: list[Array]) -> Array:
        """Member k's terms of the period's sum. Its history with the period's samples joins `histories`.

        First ‖g‖² and ‖T(z)‖². Then rows: g against ΔG, the new columns of ΔG against ΔG, and so for ΔT.
        """
        coordinates = self._coordinates[k]
        _, samples, memory = self.schedule
        path = coordinates.vectors([states[k] for states in self._path])
        batch = path.shape[:-2]
        count = path.shape[-2] - 1
        earlier = self._histories[k]
        kept = earlier[..., count - memory - 1 :, :]
        columns = kept.shape[-2] + count - 1
        history = np.empty((*batch, 2, columns + 1, coordinates.size))
        history[..., :-count, :] = kept
        history[..., 1, -count:, :] = path[..., 1:, :]
        np.subtract(path[..., 1:, :], path[..., :-1, :], out=history[..., 0, -count:, :])
        new = min(count, columns)
        history[..., -1 - new : -1, :] = np.diff(history[..., -1 - new :, :], axis=-2)
        if self._is_of_other_data and kept.shape[-2]:  # no step leads from the old samples to the new
            history[..., -count - 1, :] = 0
        histories.append(history)
        if not self._common.drift:  # an undo then needs the last sample only
            self._histories[k] = earlier[..., -1:, :].copy()

        new = min(samples, columns)
        newest = history[..., -1 - new :, :].reshape(*batch, 2 + 2 * new, coordinates.size)
        products = coordinates.weighted(newest).reshape(*batch, 2, 1 + new, coordinates.size) @ history.mT
        rows = np.zeros((*batch, 1 + 2 * samples, memory))
        rows[..., 0, :columns] = products[..., 0, -1, :-1]
        rows[..., 1 + samples - new : 1 + samples, :columns] = products[..., 0, :-1, :-1]
        rows[..., 1 + 2 * samples - new :, :columns] = products[..., 1, :-1, :-1]
        squares = products[..., -1, -1] + (np.inf if self.group.agents[k].trouble else 0.0)
        return np.concatenate([squares, rows.reshape(*batch, -1)], axis=-1)

    def _undo(self) -> None:
        """Undoes the extrapolation. The next period is plain, so the rule goes on even if all fail."""
        common = self._common
        for member, coordinates, history in zip(
            self.group.members, self._coordinates, self._histories, strict=True
        ):
            member.state = coordinates.state(history[..., 1, -1, :], member.state)
            member.agent.trouble = None
        if common.drift:
            common.drift /= _GROWTH**2
        else:
            common.radius = max(common.length / _GROWTH, _LEAST_RADIUS)
            common.gram = np.zeros((2, 0, 0))
            self._histories = [history[..., -1:, :] for history in self._histories]
        common.length = 0.0
        common.failures = common.failures + 1
        common.pause = 2 ** max(common.failures - _FREE_FAILURES, 0)
        self._begin_period()
