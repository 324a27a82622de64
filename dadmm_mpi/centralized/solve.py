"""The centralized solve: all agents' problems as one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.assemble import StackedProblem, cost_unit, summed
from dadmm_mpi.centralized.cvxpy_program import Status, constraints_of, cost_of, row_units, solve, unit_set
from dadmm_mpi.centralized.huge_limits import REMOTE, cuts, without_limits
from dadmm_mpi.centralized.smooth_costs import by_models
from dadmm_mpi.errors import RunError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.records import UNNAMED
from dadmm_mpi.program.compose import box, combine, tidy, without_cost
from dadmm_mpi.program.evaluate import cost, violation
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Program

_NOTHING = np.empty(0)
_ORDINARY = 1e6  # a guess at a size beyond this, or below its inverse, may be far off
_NEAR_FOUND = 1e4  # the second opinion's sizes stay within this factor of the largest entry that it finds
_BETTER = 1e-7  # relative: a second optimum that is lower by more replaces the first


@dataclass(frozen=True)
class CentralSolution:
    """`x` has each agent's variable. Without an optimum it is empty, and the objective is infinite."""

    status: Status
    objective: float
    x: list[Array]
    price: Array | None = None
    point: Array | None = None
    """All agents' variables in turn, the private ones included."""
    prices: dict[str, Array] = field(default_factory=dict)
    """Of the named couplings, flat."""
    is_confirmed: bool = True
    """False where the user's models were to be solved as written, but only what they compile to could be."""


class Answer(NamedTuple):
    """What one solve found, over the long x."""

    status: Status
    x: Array = _NOTHING
    price: Array = _NOTHING
    """Of the coupling's equalities, and then of its inequalities."""


def solve_centrally(problems: Sequence[LocalProblem], graph: Graph) -> CentralSolution:
    """Solves all agents' problems as one, by Clarabel at high accuracy."""
    stacked = StackedProblem(problems, graph)
    program = without_near_misses(tidy(stacked.join(stacked.own_parts(), stacked.ties)))
    coupling = combine(program.size, [stacked.coupling_part()])
    with np.errstate(all="ignore"):  # a limit of 1e300 overflows
        status, x, price = by_models(program, lambda model: _without_remote_limits(model, coupling))
    if status != "optimal":
        return CentralSolution(status, stacked.sign * (np.inf if status == "infeasible" else -np.inf), [])
    variables = [problem.variable(x[at]) for problem, at in zip(problems, stacked.places, strict=True)]
    in_order = price[np.argsort(stacked.inequality(), kind="stable").argsort()]
    prices = {name: in_order[rows] for name, rows in stacked.rows.items()}
    objective = stacked.sign * cost(program, x)
    return CentralSolution(status, objective, variables, prices.pop(UNNAMED, None), x[: stacked.size], prices)


def _without_remote_limits(program: Program, coupling: Program) -> Answer:
    """An optimum that keeps to the limits that were left out is the optimum with them."""
    if np.greater(*box(program)).any():
        return Answer("infeasible")
    full = program, coupling
    for cut in cuts(summed(*full))[:-1]:
        near = without_limits(program, cut), without_limits(coupling, cut)
        with suppress(RunError):
            status, x, _ = answer = _in_own_units(*near)
            if status == "infeasible":
                return answer
            is_near = status == "optimal" and np.abs(x).max() < cut
            if is_near and all(violation(a, x) <= violation(b, x) for a, b in zip(full, near, strict=True)):
                return answer
    return _in_own_units(*full)


def _in_own_units(program: Program, coupling: Program) -> Answer:
    """The units are guesses. Unless they are ordinary and give an optimum, it also solves without them."""
    sizes = positive(typical_sizes(summed(program, coupling)))
    try:
        first = _from_guess(program, coupling, sizes)
    except RunError:
        if (second := _from_given_units(program, coupling, sizes)) is None:
            raise
        return second
    if first.status == "optimal" and np.maximum(sizes, 1 / sizes).max() <= _ORDINARY:
        return first
    if (second := _from_given_units(program, coupling, sizes)) is None:
        return first
    if first.status != "optimal":
        return second
    costs = [cost(program, answer.x) - program.constant for answer in (first, second)]
    return second if costs[1] < costs[0] - _BETTER * abs(costs[1]) else first


def _from_given_units(program: Program, coupling: Program, guess: Array) -> Answer | None:
    """An optimum of the unscaled data, if it holds in its own units: tiny data hide a contradiction."""
    with suppress(RunError):
        unscaled = _optimum(program, coupling, np.ones(program.size))
        if unscaled.status == "optimal":
            largest = np.abs(unscaled.x).max() or 1.0
            sizes = np.maximum(
                np.abs(unscaled.x), np.clip(guess, largest / _NEAR_FOUND, largest * _NEAR_FOUND)
            )
            answer = _optimum(program, coupling, sizes)
            return answer if answer.status == "optimal" else None
    return None


def _from_guess(program: Program, coupling: Program, sizes: Array) -> Answer:
    first = _optimum(program, coupling, sizes)
    if first.status == "unbounded":  # said of any falling direction, even with no point to start at
        is_empty = _optimum(without_cost(program), coupling, sizes).status == "infeasible"
        return Answer("infeasible") if is_empty else first
    if first.status != "optimal" or 1e-2 < (reach := np.abs(first.x / sizes).max()) < 1e2:
        return first
    sizes = np.maximum(np.abs(first.x), sizes * np.clip(reach, 1e-8, 1))  # the guess at the units was poor
    second = _optimum(program, coupling, sizes)
    return second if second.status == "optimal" else first


def _optimum(program: Program, coupling: Program, sizes: Array) -> Answer:
    return solve_in_units(program, coupling, sizes, cost_unit(program, sizes))


def solve_in_units(program: Program, coupling: Program, sizes: Array, unit: float) -> Answer:
    """One solve subject to the linear rows of `coupling`, with x over `sizes` and the cost over `unit`."""
    y = cp.Variable(program.size)
    scaled = unit_set(program, sizes)
    joint = unit_set(coupling, sizes)
    goal = cp.Minimize(cost_of(program, y, sizes, unit) + 0 * cp.sum(y))
    ties = constraints_of(joint, y)
    lower, upper = box(scaled)
    limits = np.concatenate([-lower, upper, [] if scaled.h is None else scaled.h])
    for reach in (REMOTE, np.inf) if (limits[limits < np.inf] >= REMOTE).any() else (np.inf,):
        status = solve(cp.Problem(goal, constraints_of(scaled, y, reach) + ties))
        if status == "infeasible" or (status == "optimal" and np.abs(y.value).max() < REMOTE / 2):
            break
    if status != "optimal":
        return Answer(status)
    prices = [_NOTHING]
    for matrix, side in (coupling.E, joint.e), (coupling.G, joint.h):
        if side is not None:
            duals = np.zeros(len(side))
            stated = side < np.inf
            duals[stated] = ties.pop().dual_value if stated.any() else 0.0
            prices.append(duals * unit / row_units(matrix, np.zeros(1), sizes))
    return Answer(status, np.clip(y.value * sizes, *box(program)), np.concatenate(prices))
