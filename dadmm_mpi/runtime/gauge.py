"""How near the agents' points are to a solution, in numbers free of units and of the penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.conditions import Conditions
from dadmm_mpi.runtime.team import Team
from dadmm_mpi.solvers import evaluate
from dadmm_mpi.solvers.scale import typical_sizes

_SMALL_ENTRY = 3e-2  # an entry is measured against its own size, but at least this share of the largest one's
_SMALL_PRICE = 1e-3  # slopes are measured against at least this share of those that the data suggest
_NOTHING = 1e-3  # tolerance times this share of the data's scale counts as zero
_TINY = 1e-300
_NONE = np.empty(0)


class Reading(NamedTuple):
    """The same on every rank of a component."""

    objective: float
    primal: float
    dual: float
    gap: float
    """A first-order estimate of the objective's relative error."""
    violation: float
    soft: float
    """The relative violation of polyhedra that the rule leaves soft; it is part of `primal`."""
    local_violation: float
    value_size: float
    slope_size: float
    """Both sizes are those of the largest entry, over what the data suggest."""


class Gauge:
    def __init__(self, team: Team, conditions: Conditions, energy: float) -> None:
        self.team, self.conditions = team, conditions
        self._scale = energy**0.5
        self._roots = [np.sqrt(member.notes["unit"]) for member in team.members]
        self._cost_at_zero = [
            evaluate.cost(agent.program, np.zeros(agent.program.size)) for agent in team.agents
        ]
        self._soft_floors = [_soft_floor(agent) for agent in team.agents]

    def read(
        self, points: Sequence[Point], sums: Array = _NONE, maxima: Sequence[Sequence[float]] = ()
    ) -> tuple[Reading, Array, Array]:
        """Also totals this rank's `sums` and each member's row of `maxima`, to save them a pass."""
        residuals = self.conditions.residuals(points)
        whole = self.conditions.network_wide
        scaled = [
            (own.primal * root, own.values * root, own.dual / root, own.slopes / root)
            for own, root in zip(residuals, self._roots, strict=False)
        ]
        sizes = [[values.max(initial=0), slopes.max(initial=0)] for _, values, _, slopes in scaled]
        value_size, slope_size = sizes[0] if whole else self.team.total(maxima=sizes)[1]
        value_floor = _SMALL_ENTRY * value_size
        slope_floor = max(_SMALL_ENTRY * slope_size, _SMALL_PRICE * min(value_size, self._scale))
        worst = [
            [
                _relative(primal, values, value_floor, self._scale),
                _relative(dual, slopes, slope_floor, self._scale),
                own.violation,
            ]
            for (primal, values, dual, slopes), own in zip(scaled, residuals, strict=True)
        ]

        own_sums, own_maxima = [], []
        for k, point in enumerate(points):
            cost = evaluate.cost(self.team.agents[k].program, point.x)
            links, gap = (0.0, 0.0) if whole else (residuals[k].link_cost, residuals[k].gap)
            soft, excess = self._soft_violation(k, point)
            costs = cost + links, abs(cost) + abs(links), abs(cost - self._cost_at_zero[k])
            own_sums.append([*costs, gap + point.shortfall, excess, *(sums if k == 0 else 0 * sums)])
            own_maxima.append([*worst[0 if whole else k], soft, *(maxima[k] if maxima else ())])
        totals, peaks = self.team.total(own_sums, own_maxima)

        objective, cost_size, cost_swing, gap, excess = totals[:5].tolist()
        primal, dual, violation, soft = peaks[:4].tolist()
        gap += residuals[0].gap if whole else 0.0
        cost_size = max(abs(objective), 0.1 * cost_size, _SMALL_PRICE * cost_swing)
        # The gap may be ten tolerances, so a tenth of the scale keeps a zero optimum as strict as the rest.
        gap = _relative(np.array(gap), np.array(cost_size), 0.0, 0.1 * self._scale**2)
        sizes_now = float(value_size) / self._scale, float(slope_size) / self._scale
        reading = Reading(
            objective, max(primal, soft), dual, gap, violation, soft, excess / self.team.size, *sizes_now
        )
        return reading, totals[5:], peaks[4:]

    def _soft_violation(self, k: int, point: Point) -> tuple[float, float]:
        agent = self.team.agents[k]
        if not agent.soft_rows:
            return 0.0, 0.0
        G, h = agent.program.G, agent.program.h
        assert G is not None and h is not None
        excess = np.maximum(G @ point.x - h, 0)
        return _relative(excess, abs(G) @ np.abs(point.x), 0.0, self._soft_floors[k]), float(excess.mean())


def _relative(error: Array, size: Array, floor: float, scale: Array | float) -> float:
    """The largest error over its size. Where both vanish, as at a zero optimum, over the data's scale."""
    vanishing = np.maximum(error, size) / (_NOTHING * scale)
    return float(np.minimum(error / np.maximum(size, floor + _TINY), vanishing).max(initial=0))


def _soft_floor(agent: Agent) -> Array | float:
    if not agent.soft_rows:
        return 0.0
    sizes = np.nan_to_num(typical_sizes(agent.program, agent.interface.A, agent.b), nan=1.0)
    return abs(agent.program.G) @ sizes + _TINY  # type: ignore[arg-type]
