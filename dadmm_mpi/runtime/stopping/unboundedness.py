"""The evidence for `unbounded`: a cost that, with the ties met, still falls very far along the run's way."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.feasibility_probes import is_bounded_below
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.evaluate import cost
from dadmm_mpi.program.huge_bounds import largest_bound
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Unboundedness
from dadmm_mpi.solvers.base import Abandoned, SolverError
from dadmm_mpi.solvers.choose import make_solver

_MESSAGE = "the cost falls without end as the variables of agent {} grow. Bound them, or add a cost"
_LONGEST = 0.999  # of the longest move: the lowest agent with such a one is named


def may_fall(group: AgentGroup, points: Sequence[Point], x_moves: Sequence[Array]) -> bool:
    """Whether the costs are lower some way ahead: a cheap test that spares most runs the probes."""
    sums = []
    for agent, point, move in zip(group.agents, points, x_moves, strict=True):
        change = cost(agent.program, point.x + Unboundedness.NEAR * move) - cost(agent.program, point.x)
        sums.append(agent.columns(change, not is_bounded_below(agent.interface)))
    change, may_be_unbounded = group.total(sums)[0]
    return bool(change < 0 and may_be_unbounded)


def descend(
    conditions: Conditions,
    points: Sequence[Point],
    moves: Sequence[Array],
    x_moves: Sequence[Array],
    residuals: Residuals,
    scale: float,
) -> Verdict | None:
    """Probes the cost here, far along the values' `moves`, and twice as far."""
    group = conditions.group
    lengths = [
        agent.flat(np.abs(move * np.sqrt(unit))).max(axis=-1, initial=0)
        for agent, unit, move in zip(group.agents, group.units, moves, strict=True)
    ]
    beyond_bounds = [
        Unboundedness.NEAR * largest_bound(agent.program) / positive(np.abs(move).max(axis=-1), np.inf)
        for agent, move in zip(group.agents, x_moves, strict=True)
    ]
    longest, least_stretch = group.total(
        maxima=[list(map(np.max, own)) for own in zip(lengths, beyond_bounds, strict=True)]
    )[1]
    stretch = max(Unboundedness.FAR * scale * max(residuals.value_size, 1.0) / longest, least_stretch)
    distance = stretch * longest
    pull = Unboundedness.STIFFNESS * scale * max(residuals.price_size, Unboundedness.LEAST_PRICE) / distance
    costs = []
    for times in 0, 1, 2:
        ahead = [point.value + times * stretch * move for point, move in zip(points, moves, strict=True)]
        targets, link_costs = conditions.meet(ahead)
        own = map(_cost_near, group.agents, (Metric(pull * unit) for unit in group.units), targets, points)
        costs.append(list(map(np.add, own, link_costs)))
    here, far, further = group.total(a.columns(*own) for a, *own in zip(group.agents, *costs, strict=True))[0]
    least_fall = Unboundedness.ROUNDING * distance * scale
    if not (
        np.isfinite(here + far) and further - far < Unboundedness.STILL_FALLING * (far - here) < -least_fall
    ):
        return None
    pairs = zip(group.agents, lengths, strict=True)
    index = group.least(np.where(length > _LONGEST * longest, agent.index, np.inf) for agent, length in pairs)
    return Verdict("unbounded", _MESSAGE.format(int(index)))


def _cost_near(agent: Agent, weight: Metric, target: Array, point: Point) -> float | Array:
    """The agent's cost where it comes nearest to sharing `target`, with a charge for what it misses.

    The weight is a guess and may be too soft, so the charge also follows the prices at `point`.
    """
    try:
        x = make_solver(agent.program, agent.interface.A, agent.inequality).solve(weight, agent.flat(target))
    except (SolverError, Abandoned):
        return np.nan
    miss = agent.expose(x) - target
    if agent.inequality is not None:
        miss = np.where(agent.inequality, np.maximum(miss, 0), miss)
    charge = miss * (weight * miss) / 2 + Unboundedness.MISS_PRICE * np.abs(point.subgradient * miss)
    return cost(agent.program, x) + agent.sum_entries(charge)
