"""The proof behind `unbounded`: a feasible point, and a ray within the constraints that lowers the cost."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.proofs.rays import EXACT, FAR, Ray, is_bounded_below, steepest_ray, with_functions
from dadmm_mpi.program.evaluate import cost
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.numbers.scale import slopes
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.recession import recession
from dadmm_mpi.program.stacks import part_of, stacked
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.proofs.certificate import largest_violation
from dadmm_mpi.runtime.stopping.proofs.infeasibility import separate
from dadmm_mpi.runtime.stopping.proofs.nearest_points import nearest_points, without_noise
from dadmm_mpi.runtime.stopping.thresholds import Suspicion, Unboundedness

_MESSAGE = "the cost falls without end as the variables of agent {} grow. Bound them, or add a cost"


def may_fall(group: AgentGroup, points: Sequence[Point], x_moves: Sequence[Array]) -> bool:
    """Whether the costs are lower some way ahead: a cheap test that spares most runs the search."""
    sums = []
    for agent, point, move in zip(group.agents, points, x_moves, strict=True):
        change = cost(agent.program, point.x + Unboundedness.AHEAD * move) - cost(agent.program, point.x)
        sums.append(agent.columns(change, not is_bounded_below(agent.interface)))
    change, may_be_unbounded = group.total(sums)[0]
    return bool(change < 0 and may_be_unbounded)


def follow_ray(conditions: Conditions, moves: Sequence[Array] | None, limit: int) -> Verdict | None:
    """Looks for a ray near the values' `moves`, by at most `limit` projections; or with none, for one of
    the private variables alone. With a ray, the problem is unbounded unless it is infeasible."""
    group = conditions.group
    recessions = [_recessions(agent) for agent in group.agents]
    zeros = [np.zeros(agent.shape) for agent in group.agents]
    if moves is None:
        fastest = _fastest_on_ray(conditions, recessions, zeros)
    else:
        fastest = _search(conditions, recessions, moves, limit)
    if fastest is None:
        return None

    sets = [agent.program for agent in group.agents]
    nearest = nearest_points(
        group, sets, conditions.meet, zeros, Suspicion.MOST_PROJECTIONS, Unboundedness.CLOSE
    )
    if largest_violation(conditions, nearest.x, nearest.met)() <= ROUNDOFF:
        return Verdict("unbounded", _MESSAGE.format(fastest))
    return separate(conditions, nearest.x, nearest.values, nearest.values, nearest.normals)


def _recessions(agent: Agent) -> list[Program]:
    program = agent.program
    if not agent.batch:
        return [recession(program)]
    return [recession(part_of(program, k)) for k in range(agent.size)]


def _search(
    conditions: Conditions, recessions: list[list[Program]], moves: Sequence[Array], limit: int
) -> int | None:
    """Searches for a ray. Each further try starts without the small entries, which have too few digits."""
    group = conditions.group
    cones = [
        stacked(programs) if agent.batch else programs[0]
        for agent, programs in zip(group.agents, recessions, strict=True)
    ]
    roots = [np.sqrt(unit) for unit in group.units]
    for small in Unboundedness.SMALL_ENTRIES:
        start = without_noise(group, moves, roots, small)
        nearest = nearest_points(
            group, cones, conditions.recede, start, limit, Unboundedness.CLOSE, is_ray=True
        )
        if not nearest.has_met:
            return None
        moves = without_noise(group, nearest.values, roots)
        if (fastest := _fastest_on_ray(conditions, recessions, moves)) is not None:
            return fastest
    return None


def _fastest_on_ray(
    conditions: Conditions, recessions: list[list[Program]], moves: list[Array]
) -> int | None:
    """The agent whose cost falls the most, if the moves give a ray that holds on the data as given."""
    group = conditions.group
    agents = conditions.group.agents
    rays = list(map(_rays_of, agents, recessions, moves))
    met, link_slopes = conditions.recede(moves)
    misses = conditions.misses([FAR * ray.direction for ray in rays], [FAR * move for move in met])
    sums = []
    maxima = []
    for agent, ray, links, (amount, terms) in zip(agents, rays, link_slopes, misses, strict=True):
        own_slopes = slopes(agent.program)
        sums.append(agent.columns(ray.slope + links, ray.steepness, own_slopes.sum(axis=-1)))
        miss = (amount / (terms + FAR**0.5)).max(initial=0)  # the ties' sides vanish beside that root
        length = np.abs(ray.direction).max()
        maxima.append([miss, length, np.max(ray.blur), own_slopes.max(), -np.min(ray.slope)])
    (slope, steepness, all_slopes), (miss, length, blur, largest_slope, fall) = group.total(sums, maxima)
    roundoff = ROUNDOFF * max(steepness, length * min(largest_slope, 1.0))
    if not (miss <= EXACT and slope < -roundoff - blur * length * all_slopes):
        return None
    pairs = zip(agents, rays, strict=True)
    return int(group.least(np.where(-ray.slope >= fall, agent.index, np.inf) for agent, ray in pairs))


def _rays_of(agent: Agent, recessions: list[Program], move: Array) -> Ray:
    """Returns the steepest ray along the move; for a batch, with a row per agent."""
    values = agent.flat(move).reshape(agent.size, -1)
    rays = [
        steepest_ray(program, agent.interface.A, agent.inequality, value)
        for program, value in zip(recessions, values, strict=True)
    ]
    if not agent.batch:
        return with_functions(rays[0], agent.program.smooth)
    return Ray._make(map(np.array, zip(*rays, strict=True)))
