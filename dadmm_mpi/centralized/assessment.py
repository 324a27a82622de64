"""The true cost of any variables, and how far they are from meeting the constraints.

Each figure is measured against what the optimum and the variables really reach. A size that is guessed from
the data counts only for entries that are near zero, and then only within the range of the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.assemble import StackedProblem, Tie, cost_unit, tie_clause, tie_program
from dadmm_mpi.centralized.cvxpy_program import constraints_of, cost_of, solve, unit_set
from dadmm_mpi.centralized.huge_limits import REMOTE, cuts, without_limits
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.links import OwnCost, Projection
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.compose import box, fix_head, tidy, without_cost
from dadmm_mpi.program.evaluate import cost, violation
from dadmm_mpi.program.matrices import entries, positive
from dadmm_mpi.program.numbers.roundoff import without_roundoff
from dadmm_mpi.program.numbers.scale import curvatures, sizes_as_given, slopes, stiffness, typical_sizes
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import SolverError
from dadmm_mpi.solvers.choose import complete

_ZERO = 1e-5  # of the sizes that the data suggest; an interior-point solver leaves a zero no nearer than this
_NOISE = 1e-9  # of the largest entry: what a solver leaves at a kink
_SMALL_ENTRY = 0.1  # an entry counts as at least this share of the largest, in units that suit each
_WIDEST_UNITS = 100.0  # but no guess at its unit makes it count as more than this many times the largest
_CANCELLING = 0.1  # costs that cancel are measured against this share of their sizes
_VANISHING = 1e-4  # and costs that vanish, against this share of their terms
_DIGITS = 1e-6  # of its terms: the least that a cost counts as changing, for their rounding
_MOSTLY_CONSTANT = 100.0  # a cost beyond this many times its terms is a constant, which excuses nothing


@dataclass(frozen=True)
class Assessment:
    """What some variables cost, and their worst violation of an own constraint or a tie."""

    objective: float
    violation: float
    relative_violation: float
    """With each constraint measured against the size of its own terms."""
    violated: str = "the variables are not finite"
    """Who violates what the most, as a clause."""
    cost_size: float = 1.0
    """What an error in the objective is to be measured against: mostly, the optimum."""
    point: Array | None = None
    """The variables over the long x, with the best private ones."""
    sizes: Array | None = None
    """What an error in each of its entries is to be measured against."""


class _Violation(NamedTuple):
    """Of one constraint. They sort by their relative size."""

    relative: float
    absolute: float
    clause: str


def assess(
    problems: Sequence[LocalProblem], graph: Graph, x: Sequence[Array], optimum: Array | None = None
) -> Assessment:
    """Assesses the agents' variables `x`. The centralized solve's `optimum` helps to tell the units."""
    heads = [np.asarray(variable, dtype=float).ravel() for variable in x]
    if not all(np.isfinite(head).all() for head in heads):
        return Assessment(np.nan, np.inf, np.inf)
    stacked = StackedProblem(problems, graph)
    stated = [tie for tie in stacked.ties if tie.link.is_set and not isinstance(tie.link, Projection)]
    ties = stacked.join([stacked.coupling_part()], stated)
    with np.errstate(all="ignore"):  # a limit of 1e300 overflows
        point = np.concatenate([_completed(p.program, head) for p, head in zip(problems, heads, strict=True)])
        optimum = point if optimum is None else optimum
        reached = np.minimum(np.abs(point), np.abs(optimum))  # either may drift among several optima
        data = stacked.join([*stacked.own_parts(), stacked.coupling_part(for_sizes=True)], stated)
        sizes = np.maximum(np.abs(point), _least_sizes(data, reached, _public(stacked)))
        if _ties_hold_private_variables(stacked, ties):
            point = _complete_together(stacked, ties, point, sizes)
        violations = list(_violations(stacked, point, sizes))
        costs = _costs(stacked, point)
        worst = max(violations)
        objective = stacked.sign * float(costs.sum())
        cost_size = _cost_size(stacked, np.array([costs, _costs(stacked, optimum)]), reached, sizes)
    largest = max(found.absolute for found in violations)
    return Assessment(objective, largest, worst.relative, worst.clause, cost_size, point, sizes)


def _completed(program: Program, head: Array) -> Array:
    try:
        return complete(program, head)
    except SolverError:  # the agent's set is empty, which then shows as a violation
        return np.append(head, np.zeros(program.size - len(head)))


def _least_sizes(program: Program, reached: Array, is_public: Array) -> Array:
    """What an error is to be measured against in a variable that is near zero."""
    cleaned = without_roundoff(program)
    if np.isfinite(sizes_as_given(cleaned)).any():
        program = cleaned
    near = without_limits(program, cuts(program)[0])
    # The least of several guesses, as a tiny curvature or an idle limit inflates one.
    guess = np.fmin.reduce([typical_sizes(p) for p in (near, without_cost(near), without_limits(near, 0.0))])
    if not (reached > _ZERO * positive(guess))[is_public].any():
        return _SMALL_ENTRY**2 * positive(guess)
    largest = reached[is_public].max()
    by_data = guess * np.fmin(np.fmax.reduce(reached / guess), 1.0)
    is_nonzero = reached > _NOISE * largest
    bends = stiffness(near, positive(np.fmax(reached * is_nonzero, by_data), largest))
    by_cost = np.minimum(np.sqrt(np.fmax.reduce(bends * reached**2) / bends), largest)
    return np.minimum(_SMALL_ENTRY * positive(np.fmax(by_data, by_cost), largest), _WIDEST_UNITS * largest)


def _cost_size(stacked: StackedProblem, costs: Array, reached: Array, sizes: Array) -> float:
    """`costs` has those of the variables in one row, and of the optimum in the next."""
    program = stacked.join(stacked.own_parts(), [tie for tie in stacked.ties if not tie.link.is_set])

    def terms(x: Array) -> Array:
        x = np.append(x, np.full(program.size - len(x), np.median(x)))  # the links' private variables
        return (slopes(program) + curvatures(program) * x) * x

    cancelling = _CANCELLING * np.abs(costs).sum(axis=1).min()
    typical = terms(sizes)
    whole = terms(reached).sum()
    if not typical.any():
        return float(max(abs(costs[1].sum()), cancelling, _VANISHING * whole)) or 1.0
    small_term = np.quantile(typical[typical > 0], 0.25)  # not a heavy penalty on a slack that stays zero
    floor = max(_VANISHING * whole, _SMALL_ENTRY**2 * small_term)
    change = abs(_costs(stacked, np.zeros(len(reached))).sum() - costs[1].sum())
    if curvatures(program).any() and change > _DIGITS**2 * typical.sum():  # correlated squares cancel
        floor = min(floor, max(_SMALL_ENTRY**2 * change, _VANISHING * _DIGITS * whole))
    return float(min(max(abs(costs[1].sum()), cancelling, floor), _MOSTLY_CONSTANT * typical.sum()))


def _costs(stacked: StackedProblem, point: Array) -> Array:
    """Each agent's, and then each link's."""
    parts = [point[at] for at in stacked.places]
    of_agents = [cost(problem.program, x) for problem, x in zip(stacked.problems, parts, strict=True)]
    return np.array(of_agents + [_link_cost(tie, parts) for tie in stacked.ties if not tie.link.is_set])


def _link_cost(tie: Tie, x: list[Array]) -> float:
    ends = tie.ends(x)
    return tie.link.value(*ends) if isinstance(tie.link, OwnCost) else tie.link.cost(np.array(ends))


def _violations(stacked: StackedProblem, point: Array, sizes: Array) -> Iterator[_Violation]:
    def measured(program: Program, at: Array, clause: str) -> _Violation:
        relative = violation(unit_set(program, sizes[at]), point[at] / sizes[at])
        return _Violation(relative, violation(program, point[at]), clause)

    couplings, at = stacked.coupling_part()
    yield measured(
        couplings, at, f"the agents together miss {_most_missed(stacked, couplings, point, sizes)}"
    )
    for i, (program, at) in enumerate(stacked.own_parts()):
        yield measured(program, at, f"agent {i} violates its own constraints")
    parts = [point[at] for at in stacked.places]
    for tie in (tie for tie in stacked.ties if tie.link.is_set):
        places = [stacked.places[i] for i in tie.agents]
        clause = tie_clause(tie.agents, tie.link, tie.name)
        if isinstance(tie.link, Projection):
            ends = np.array(tie.ends(parts))
            miss = float(np.abs(tie.link.prox(1.0, ends.copy()) - ends).max())
            unit = max((abs(S) @ sizes[at]).max() for S, at in zip(tie.maps, places, strict=True))
            yield _Violation(miss / (unit or 1.0), miss, clause)
        else:
            yield measured(tie_program(tie), np.concatenate(places), clause)


def _most_missed(stacked: StackedProblem, couplings: Program, point: Array, sizes: Array) -> str:
    unit = unit_set(couplings, sizes)
    inequality = stacked.inequality()
    misses = np.zeros(len(inequality))
    if unit.G is not None and unit.h is not None:
        misses[inequality] = unit.G @ (point / sizes) - unit.h
    if unit.E is not None and unit.e is not None:
        misses[~inequality] = np.abs(unit.E @ (point / sizes) - unit.e)
    name = max(stacked.rows, key=lambda name: misses[stacked.rows[name]].max(), default="")
    return f"the coupling {name!r}" if name else "the coupling constraint"


def _public(stacked: StackedProblem) -> Array:
    return np.concatenate([np.arange(p.program.size) < p.public for p in stacked.problems])


def _ties_hold_private_variables(stacked: StackedProblem, ties: Program) -> bool:
    is_private = ~_public(stacked)
    matrices = (ties.G, ties.E, *(cone.matrix for cone in ties.cones))
    return any(is_private[entries(matrix)[1]].any() for matrix in matrices if matrix is not None)


def _complete_together(stacked: StackedProblem, ties: Program, point: Array, sizes: Array) -> Array:
    """The private variables that come closest to meeting the ties, and among those the cheapest."""
    pairs = zip(stacked.problems, stacked.places, strict=True)
    parts = [(fix_head(p.program, point[at[: p.public]]), at) for p, at in pairs]
    program = tidy(stacked.join(parts, []))
    y = cp.Variable(stacked.size)
    slack = cp.Variable(nonneg=True)
    unit = unit_set(program, sizes)
    rules = constraints_of(replace(unit, lower=None, upper=None), y, REMOTE, slack)
    rules += constraints_of(Program(unit.size, lower=unit.lower, upper=unit.upper), y, REMOTE)
    rules += constraints_of(unit_set(ties, sizes), y, slack=slack)
    if solve(cp.Problem(cp.Minimize(slack), rules)) != "optimal":
        return point
    closest = y.value
    goal = cp.Minimize(cost_of(program, y, sizes, cost_unit(program, sizes)))
    status = solve(cp.Problem(goal, [*rules, slack <= 1.01 * slack.value + 1e-10]))
    return np.clip((y.value if status == "optimal" else closest) * sizes, *box(program))
