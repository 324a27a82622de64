"""The shortest step from the agents' sets to the ties, by alternating projections with Anderson's method.

Where a problem has no solution, this is the drift of its fixed-point residual, and the normal of a separating
plane. A set that is unbounded, as that of an area whose angles float, needs the normal to many digits. A
run's own iterates give only a few. The same holds for a ray, and for a point that meets every constraint.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import has_set, tidy, without_cost
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import inner, times
from dadmm_mpi.runtime.acceleration.gram import extended, solve_scaled
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.solvers.base import Abandoned, Solver, SolverError
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.solvers.last_resort import LastResort
from dadmm_mpi.solvers.prepared import Subproblem

_MEMORY = 60
_SHRUNK = 1e-3  # of the first length: so little is left of a move that was no ray
_SETTLED = 1e-10  # of the distance: a shorter step ends the search
_NOISE = 1e-10  # of a ray's longest entry: a shorter one is what the search left of a zero
_ROUNDING = 1e-14  # of the values
_LARGEST_RADIUS = 1e12
_RADIUS, _GROWTH = 1e3, 4.0  # the first trust radius in plain steps, and its change after an extrapolation


class Nearest(NamedTuple):
    """Per member: a point of its own set, the value that it shares, and nearby values that meet the ties."""

    x: list[Array]
    values: list[Array]
    met: list[Array]
    normals: list[Array]
    """The step from the values to the ties, times the units."""
    has_met: bool


class _Trial(NamedTuple):
    """Targets projected on the agents' sets, and back on the ties; and how far that is from them."""

    x: list[Array]
    values: list[Array]
    met: list[Array]
    steps: list[Array]


def nearest_points(
    group: AgentGroup,
    sets: Sequence[Program],
    meet: Callable[[Sequence[Array]], tuple[list[Array], Any]],
    start: Sequence[Array],
    limit: int,
    close: float,
    is_ray: bool = False,
) -> Nearest:
    """The best of at most `limit` projections between the programs' sets and the ties, from `start`.

    They have met once their distance is the share `close` of the first, or rounding. The search for a ray
    gives up when the values shrink away.
    """
    roots = [np.sqrt(unit) for unit in group.units]
    agent_sets = list(map(_AgentSet, group.agents, sets, group.units))
    targets = meet(start)[0]
    kept: list[_Trial] = []
    gram = np.zeros((2, 0, 0))
    first_distance = first_size = 0.0
    least = np.inf
    radius = _RADIUS
    is_plain = True
    has_met = False
    for _ in range(limit):
        x = [agent_set.project(target) for agent_set, target in zip(agent_sets, targets, strict=True)]
        values = list(map(_shared, group.agents, x, targets))
        met = meet(values)[0]
        trials = [*kept[-_MEMORY:], _Trial(x, values, met, list(map(np.subtract, met, targets)))]
        sums = group.total(_products(trials, k, group.agents[k], root) for k, root in enumerate(roots))[0]
        distance, step, size = np.sqrt(sums[:3])
        rows = sums[3:].reshape(3, -1)[:, : len(trials) - 1]
        first_distance = first_distance or distance
        first_size = first_size or size + distance + step
        if not (is_plain or distance <= least + _ROUNDING * size):
            targets = kept[-1].met
            kept = kept[-1:]
            gram = gram[:, :0, :0]
            radius = max(radius / _GROWTH**2, _GROWTH)
            is_plain = True
            continue
        kept = trials
        least = distance
        if is_ray and not size > _SHRUNK * first_size:
            break
        has_met = bool(distance <= close * first_distance + _ROUNDING * size)
        if has_met or not step > _SETTLED * distance + _ROUNDING * size:
            has_met = has_met or bool(distance <= _SETTLED * size)
            break
        gram = extended(gram, rows[:2, None]) if rows.size else gram
        radius = min(radius * (1 if is_plain else _GROWTH), _LARGEST_RADIUS)
        is_plain = not rows.size
        c = solve_scaled(gram[0] + gram[1] / radius**2, rows[2])
        targets = []
        for k, agent in enumerate(group.agents):
            differences = np.diff(_in_rows(agent, [trial.met[k] for trial in kept]), axis=-2)
            targets.append(met[k] - agent.unflat(c @ differences))
    x, values, met, _ = kept[-1]
    normals = [unit * (z - u) for unit, z, u in zip(group.units, met, values, strict=True)]
    if not has_met:
        normals = without_noise(group, normals, [1 / root for root in roots])
    return Nearest(x, values, met, normals, has_met)


def without_noise(
    group: AgentGroup, vectors: Sequence[Array], weights: Sequence[Array], share: float = _NOISE
) -> list[Array]:
    """Returns the vectors with 0 for each entry that, once weighted, is below this `share` of the longest."""
    lengths = [np.abs(vector) * weight for vector, weight in zip(vectors, weights, strict=True)]
    (longest,) = group.total(maxima=[[length.max(initial=0)] for length in lengths])[1]
    return [
        np.where(length > share * longest, vector, 0.0)
        for length, vector in zip(lengths, vectors, strict=True)
    ]


class _AgentSet:
    """A member's set. It has a solver of its own, so the run's is left as it is."""

    def __init__(self, agent: Agent, program: Program, unit: Array) -> None:
        self._agent = agent
        self._subproblem = Subproblem(tidy(without_cost(program)), agent.interface.A, agent.inequality)
        self._weight = Metric(unit)
        self._solver: Solver | None = None

    def project(self, target: Array) -> Array:
        """The x whose value is nearest to the target. NaN if every method fails, which ends the search."""
        agent = self._agent
        program = self._subproblem.program
        if agent.interface.A is None and not has_set(program):
            return target
        with suppress(SolverError, Abandoned):
            self._solver = self._solver or make_solver(*self._subproblem)
            return self._solver.solve(self._weight, agent.flat(target))
        if not agent.batch:
            with suppress(SolverError, Abandoned):
                return LastResort(self._subproblem).solve(self._weight, agent.flat(target))
        return np.full(agent.x.shape, np.nan)


def _shared(agent: Agent, x: Array, target: Array) -> Array:
    """Returns the value that x shares, in which a one-sided row takes up any slack."""
    value = agent.expose(x)
    return value if agent.inequality is None else np.where(agent.inequality, np.maximum(value, target), value)


def _in_rows(agent: Agent, values: Sequence[Array]) -> Array:
    """Each agent's matrix, with a row per value."""
    return np.stack(list(map(agent.flat, values)), axis=-2)


def _products(trials: list[_Trial], k: int, agent: Agent, root: Array) -> Array:
    """Member k's terms of three squared lengths, and of the newest rows of Anderson's normal equations."""
    steps = _in_rows(agent, [trial.steps[k] * root for trial in trials])
    met = _in_rows(agent, [trial.met[k] * root for trial in trials])
    step = steps[..., -1, :]
    last = met[..., -1, :]
    sums = np.zeros((*agent.batch, 3 + 3 * _MEMORY))
    for place, vector in enumerate([last - agent.flat(trials[-1].values[k] * root), step, last]):
        sums[..., place] = inner(vector, vector)
    if len(trials) > 1:
        dG = np.diff(steps, axis=-2)
        dT = np.diff(met, axis=-2)
        for row, pair in enumerate([(dG, dG[..., -1, :]), (dT, dT[..., -1, :]), (dG, step)]):
            sums[..., 3 + row * _MEMORY :][..., : len(trials) - 1] = times(*pair)
    return sums
