"""The shortest way from the agents' sets to the ties, by alternating projections with Anderson's method.

Where a problem has no solution, this is the drift of its fixed-point residual, and the normal of a separating
plane. A set that is unbounded, as that of an area whose angles float, needs the normal to many digits. A
run's own iterates give only a few.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import has_set, without_cost
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.stacks import inner, times
from dadmm_mpi.runtime.acceleration.gram import extended, solve_scaled
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.solvers.base import Abandoned, Solver, SolverError
from dadmm_mpi.solvers.choose import make_solver

_MEMORY = 60
_MEETING = 1e-3  # if the distance falls to this share of the first, the sets are taken to meet
_SETTLED = 1e-10  # of the distance: a shorter step ends the search
_ROUNDING = 1e-14  # of the values
_LARGEST_RADIUS = 1e12
_RADIUS, _GROWTH = 1e3, 4.0  # the first trust radius in plain steps, and its change after an extrapolation


class Gap(NamedTuple):
    """Per member, a value from its own set, and the penalty's pull from there to the ties."""

    values: list[Array]
    pulls: list[Array]


class _Trial(NamedTuple):
    """Targets projected on the agents' sets, and back on the ties; and how far that is from them."""

    values: list[Array]
    met: list[Array]
    steps: list[Array]


def shortest_gap(conditions: Conditions, start: Sequence[Array], limit: int) -> Gap | None:
    """The best of at most `limit` projections from the values `start`. None if the sets seem to meet."""
    group, units = conditions.group, conditions.group.units
    sets, roots = [_OwnSet(group, k) for k in range(len(units))], [np.sqrt(unit) for unit in units]
    targets, kept, gram = conditions.meet(start)[0], list[_Trial](), np.zeros((2, 0, 0))
    first, least, radius, is_plain = 0.0, np.inf, _RADIUS, True
    for _ in range(limit):
        values = [own.project(target) for own, target in zip(sets, targets, strict=True)]
        met = conditions.meet(values)[0]
        trials = [*kept[-_MEMORY:], _Trial(values, met, list(map(np.subtract, met, targets)))]
        sums = group.total(_products(trials, k, group.agents[k], root) for k, root in enumerate(roots))[0]
        (distance, step, size), rows = np.sqrt(sums[:3]), sums[3:].reshape(3, -1)[:, : len(trials) - 1]
        first = first or distance
        if not (is_plain or distance <= least + _ROUNDING * size):
            targets, kept, gram = kept[-1].met, kept[-1:], gram[:, :0, :0]
            radius, is_plain = max(radius / _GROWTH**2, _GROWTH), True
            continue
        if not distance > _MEETING * first:
            return None
        kept, least = trials, distance
        if step <= _SETTLED * distance + _ROUNDING * size:
            break
        gram = extended(gram, rows[:2, None], 1) if rows.size else gram
        radius, is_plain = min(radius * (1 if is_plain else _GROWTH), _LARGEST_RADIUS), not rows.size
        c = solve_scaled(gram[0] + gram[1] / radius**2, rows[2])
        targets = [
            met[k] - agent.unflat(c @ np.diff(_in_rows(agent, [trial.met[k] for trial in kept]), axis=-2))
            for k, agent in enumerate(group.agents)
        ]
    values, met, _ = kept[-1]
    return Gap(values, [unit * (z - u) for unit, z, u in zip(units, met, values, strict=True)])


class _OwnSet:
    """The values that a member can share. It has a solver of its own, so the run's is left as it is."""

    def __init__(self, group: AgentGroup, k: int) -> None:
        self._agent, self._weight = group.agents[k], Metric(group.units[k])
        self._solver: Solver | None = None

    def project(self, target: Array) -> Array:
        """NaN if the solver fails, which ends the search."""
        agent = self._agent
        if agent.interface.A is None and not has_set(agent.program):
            return target
        try:
            self._solver = self._solver or make_solver(
                without_cost(agent.program), agent.interface.A, agent.inequality
            )
            value = agent.expose(self._solver.solve(self._weight, agent.flat(target)))
        except (SolverError, Abandoned):
            return np.full(target.shape, np.nan)
        return (
            value
            if agent.inequality is None
            else np.where(agent.inequality, np.maximum(value, target), value)
        )


def _in_rows(agent: Agent, values: Sequence[Array]) -> Array:
    """Each agent's matrix, with a row per value."""
    return np.stack(list(map(agent.flat, values)), axis=-2)


def _products(trials: list[_Trial], k: int, agent: Agent, root: Array) -> Array:
    """Member k's terms of three squared lengths, and of the newest rows of Anderson's normal equations."""
    steps = _in_rows(agent, [trial.steps[k] * root for trial in trials])
    met = _in_rows(agent, [trial.met[k] * root for trial in trials])
    step, last, sums = steps[..., -1, :], met[..., -1, :], np.zeros((*agent.batch, 3 + 3 * _MEMORY))
    for place, vector in enumerate([last - agent.flat(trials[-1].values[k] * root), step, last]):
        sums[..., place] = inner(vector, vector)
    if len(trials) > 1:
        dG, dT = np.diff(steps, axis=-2), np.diff(met, axis=-2)
        for row, pair in enumerate([(dG, dG[..., -1, :]), (dT, dT[..., -1, :]), (dG, step)]):
            sums[..., 3 + row * _MEMORY :][..., : len(trials) - 1] = times(*pair)
    return sums
