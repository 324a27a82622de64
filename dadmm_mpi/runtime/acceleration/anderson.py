"""Anderson acceleration (type II), applied once in a period of several iterations.

With the residual g = T(z) − z, and the differences ΔG of g and ΔT of T(z) between the last iterations:

    c = argmin ‖g − ΔG c‖² + Σ_k ‖ΔT_k‖² c_k²/R²            z ← T(z) − ΔT c

The first iterations of a period each add a column, and one sum over the tree serves them all. That sum rides
on L further iterations. So each T(z) is replaced by the state L iterations later, and their progress is kept.
R is a trust radius. Where no c lowers the residual, z is drifting at a constant pace, and moves on along g.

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
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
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
    """Every `stride` steps give a sample. A sum takes `samples` of them, and rides on `lag` more strides."""

    stride: int
    samples: int
    lag: int
    memory: int
    """The most columns that are kept."""
    first_age: int = 0
    """Until then, the rule runs alone."""


class _History(NamedTuple):
    """A member's rows of ΔG and then the last g; and so for T(z). A checkpoint shares them, so they stay."""

    residuals: Array
    states: Array


class _Pending(NamedTuple):
    """A sum that is under way."""

    sums: Deferred[Array]
    samples: int
    residuals: list[Array]
    """Each member's history of g, with these samples."""


@dataclass
class _Common:
    """The same at every agent."""

    gram: Array = saved("gram")
    """The inner products of the columns of ΔG."""
    squares: Array = saved("squares")
    """The squared lengths of the columns of ΔT."""
    radius: float = saved("radius", _WIDEST_RADIUS)
    drift: float = saved("drift", 0.0)
    """How many steps the last extrapolation went along g."""
    is_on_trial: bool = saved("on trial", False)
    steps: int = saved("steps", 0)
    """The steps of this period so far."""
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
    is_waiting: bool = saved("waiting", False)
    """The run is younger than the schedule's `first_age`."""


class AndersonAccelerator(Accelerator):
    """`acceleration: anderson`, and what `auto` chooses."""

    name = "anderson"

    def __init__(self, group: AgentGroup, schedule: Schedule) -> None:
        super().__init__(group)
        self.schedule = schedule
        self.stride = schedule.stride
        self.sampling = schedule.stride * schedule.samples
        self.lag = schedule.stride * schedule.lag
        self._common = _Common(np.zeros((0, 0)), np.zeros(0), is_waiting=schedule.first_age > 0)
        self.restart()

    @property
    def is_active(self) -> bool:
        return not (self._common.has_arrived or self._common.is_waiting)

    @property
    def is_on_trial(self) -> bool:
        return self._common.is_on_trial

    def restart(self) -> None:
        self._coordinates = [Coordinates(member) for member in self.group.members]
        self._common = _Common(np.zeros((0, 0)), np.zeros(0), is_waiting=self._common.is_waiting)
        self._pending: _Pending | None = None
        self._projections: Array | None = None
        """ΔGᵀg, from a review that allows an extrapolation."""
        self._is_of_other_data = False
        self._histories = [
            _History(*np.zeros((2, *agent.batch, 0, coordinates.size)))
            for agent, coordinates in zip(self.group.agents, self._coordinates, strict=True)
        ]
        self._path: list[list[Any]] = []
        """The members' states in this period, a stride apart."""
        self._begin_period()

    def reach(self, age: int) -> None:
        if self._common.is_waiting and age >= self.schedule.first_age:
            self._common.is_waiting = False
            self._begin_period()

    def observe(self) -> None:
        self._common.steps += 1
        if self._common.steps % self.stride == 0:
            self._path.append([member.state for member in self.group.members])

    def sample(self) -> None:
        if self.is_active and len(self._path) > 1:
            residuals: list[Array] = []
            sums = (self._inner_products(k, residuals) for k in range(len(self._histories)))
            reduction = self.group.queue_total(sums)
            self._pending = _Pending(
                lambda: self.group.await_total(reduction)[0], len(self._path) - 1, residuals
            )

    def review(self) -> bool:
        if self._pending is None:
            self._begin_period()
            return True
        sums = self._pending.sums()
        _, samples, residuals = self._pending
        self._pending = None
        common = self._common
        residual, norm, jump = np.sqrt(sums[:3]).tolist()
        if common.is_on_trial:
            if not residual <= _ALLOWED_RISE * common.least:
                self._undo(jump / common.last)
                return False
            widest = max(common.radius, _WIDEST_RADIUS, _GROWTH**2 * jump / common.last)
            common.radius = min(_GROWTH * common.radius, widest)
            common.is_on_trial = False
            common.failures = 0
        if not _SAME_PACE[0] * common.last < residual < _SAME_PACE[1] * common.last:
            common.drift = 0.0
        common.first = common.first or residual
        common.last = residual
        common.least = min(common.least, residual)
        common.pause = max(common.pause - 1, 0)
        common.has_arrived = residual <= _ROUNDING * norm < np.inf
        self._add_states(samples, residuals)
        if (columns := residuals[0].shape[-2] - 1) and self.is_active:
            new = min(samples, columns)
            rows = sums[3 + new :].reshape(-1, columns)
            common.gram = extended(common.gram, rows[:-1])
            common.squares = np.append(common.squares, sums[3 : 3 + new])[-columns:]
            if np.isfinite(sums).all() and not common.pause:
                self._projections = rows[-1]
        self._begin_period()
        return True

    def extrapolate(self) -> float:
        if self._projections is None:
            return 1.0
        common = self._common
        projections = self._projections
        self._projections = None
        c = solve_scaled(common.gram + np.diag(common.squares / common.radius**2), projections)
        left = np.sqrt(max(common.last**2 - 2 * c @ projections + c @ common.gram @ c, 0))
        is_drifting = left > _STALLED * common.last
        period = self.schedule.samples + self.schedule.lag
        common.drift = max(_GROWTH * common.drift, 2 * period) if is_drifting else 0.0
        common.count += 1
        longest = np.abs(c) @ np.sqrt(common.squares) + common.drift * left
        if not longest > 0:
            return 1.0
        share = min(1.0, _LONGEST * common.first / common.count**_DECAY / longest)
        common.is_on_trial = True
        common.drift = share * common.drift
        shares = np.append(-share * c, 1.0)
        for member, coordinates, (g, T) in zip(
            self.group.members, self._coordinates, self._histories, strict=True
        ):
            move = shares[:-1] @ T[..., :-1, :] + (common.drift * shares @ g if common.drift else 0.0)
            member.state = coordinates.state(T[..., -1, :] + move, member.state)
        self._begin_period()
        return float(left / common.last)

    def withdraw(self) -> None:
        if self.is_on_trial:
            self._undo(self._common.radius)

    def take_over(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Keeps the differences, as new vectors only shift a QP's map while its active set stands."""
        if "gram" in common and common["gram"].size and not common["arrived"]:
            self._load_histories(by_member)
            self._common.gram = common["gram"]
            self._common.squares = common["squares"]
            self._is_of_other_data = True

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        by_member = [
            (list(map(coordinates.to_saved, history)), coordinates.to_saved(coordinates.vectors(path)))
            for coordinates, history, *path in zip(
                self._coordinates, self._histories, *self._path, strict=True
            )
        ]
        pending = {"sums": self._pending.sums(), "samples": self._pending.samples} if self._pending else {}
        return to_saved([self._common]) | pending, by_member

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        load_saved([self._common], common)
        self._load_histories(by_member)
        paths = []
        for coordinates, member, (_, path) in zip(
            self._coordinates, self.group.members, by_member, strict=True
        ):
            paths.append([coordinates.state(vector, member.state) for vector in path])
        self._path = list(map(list, zip(*paths, strict=True))) or self._path
        if samples := common.get("samples"):
            residuals = [
                self._with_samples(
                    history.residuals, np.diff(self._vectors(k, self._path[: samples + 1]), axis=-2)
                )
                for k, history in enumerate(self._histories)
            ]
            self._pending = _Pending(lambda: common["sums"], samples, residuals)

    def _load_histories(self, by_member: Sequence[Any]) -> None:
        pairs = zip(self._coordinates, by_member, strict=True)
        self._histories = [_History(*map(coordinates.from_saved, kept)) for coordinates, (kept, _) in pairs]

    def _begin_period(self) -> None:
        self._common.steps = 0
        self._path = [[member.state for member in self.group.members]]

    def _vectors(self, k: int, path: Sequence[Sequence[Any]]) -> Array:
        return self._coordinates[k].vectors([states[k] for states in path])

    def _inner_products(self, k: int, residuals: list[Array]) -> Array:
        """Member k's terms of the period's sum. Its history of g with the period's samples joins `residuals`.

        First the squares of g, of T(z), of the last extrapolation, and of each new column of ΔT. Then a row
        of products with ΔG for each of its new columns, and one for g.
        """
        coordinates = self._coordinates[k]
        earlier = self._histories[k]
        path = self._vectors(k, self._path)
        steps = np.diff(path, axis=-2)
        history = self._with_samples(earlier.residuals, steps)
        residuals.append(history)
        new = min(steps.shape[-2], history.shape[-2] - 1)
        products = coordinates.weighted(history[..., -1 - new :, :]) @ history[..., :-1, :].mT
        jump = path[..., :1, :] - (earlier.states[..., -1:, :] if self.is_on_trial else path[..., :1, :])
        moves = np.concatenate([jump + steps[..., :1, :], steps[..., 1:, :]], axis=-2)
        rows = [steps[..., -1:, :], path[..., -1:, :], jump, moves[..., moves.shape[-2] - new :, :]]
        vectors = np.concatenate(rows, axis=-2)
        squares = (coordinates.weighted(vectors) * vectors).sum(axis=-1)
        if self.group.agents[k].trouble:
            squares[..., :2] = np.inf
        return np.concatenate([squares, products.reshape(*path.shape[:-2], -1)], axis=-1)

    def _add_states(self, samples: int, residuals: list[Array]) -> None:
        """Completes the histories with the newest states, which stand for the samples' T(z)."""
        for k, history in enumerate(self._histories):
            newest = self._vectors(k, self._path[-samples:])
            self._histories[k] = _History(residuals[k], self._with_samples(history.states, newest))
        self._is_of_other_data = False

    def _with_samples(self, earlier: Array, samples: Array) -> Array:
        """The differences and the last sample, with these samples added. The oldest differences make room."""
        count = samples.shape[-2]
        history = np.concatenate([earlier[..., count - self.schedule.memory - 1 :, :], samples], axis=-2)
        new = min(count, history.shape[-2] - 1)
        history[..., -1 - new : -1, :] = np.diff(history[..., -1 - new :, :], axis=-2)
        if self._is_of_other_data and new == count:  # no step leads from the old samples to the new
            history[..., -count - 1, :] = 0
        return history

    def _undo(self, length: float) -> None:
        """Undoes an extrapolation of so many plain steps. The next period is plain, so the rule goes on."""
        common = self._common
        for member, coordinates, history in zip(
            self.group.members, self._coordinates, self._histories, strict=True
        ):
            member.state = coordinates.state(history.states[..., -1, :], member.state)
            member.agent.trouble = None
        if common.drift:
            common.drift /= _GROWTH**2
        else:
            common.radius = float(np.fmax(length / _GROWTH, _LEAST_RADIUS))
            common.gram = np.zeros((0, 0))
            common.squares = np.zeros(0)
            self._histories = [_History(g[..., -1:, :], T[..., -1:, :]) for g, T in self._histories]
        common.is_on_trial = False
        common.failures = common.failures + 1
        common.pause = 2 ** max(common.failures - _FREE_FAILURES, 0)
        self._begin_period()
