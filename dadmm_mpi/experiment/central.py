"""The centralized check: the whole problem's optimum, and the true cost and violation of any variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.whole import Tie, Whole
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.links import OwnCost, Projection
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.solvers.choose import complete
from dadmm_mpi.solvers.compose import box, combine, fix_head, tidy
from dadmm_mpi.solvers.evaluate import cost, violation
from dadmm_mpi.solvers.matrices import entries, median, positive
from dadmm_mpi.solvers.program import Program
from dadmm_mpi.solvers.scale import curvatures, slopes, typical_sizes

_REMOTE = 1e5  # in typical sizes: further limits cost accuracy, so the first solve leaves them out


@dataclass(frozen=True)
class Central:
    """`x` has each agent's variable. Without an optimum it is empty, and the objective is infinite."""

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: float
    x: list[Array]
    price: Array | None = None


@dataclass(frozen=True)
class Assessment:
    """`relative_violation` measures each constraint against the size of its own terms."""

    objective: float
    violation: float
    relative_violation: float


def solve_centrally(
    problems: Sequence[LocalProblem], graph: Graph, solver: str | None = None, **options: Any
) -> Central:
    """Solves all agents' problems as one: by Clarabel at high accuracy, or by CVXPY's `solver`."""
    whole = Whole(problems, graph)
    program = tidy(whole.join(whole.own_parts(), whole.ties))
    coupling = combine(program.size, [(whole.coupling(), np.arange(whole.size))])
    if np.greater(*box(program)).any():
        return Central("infeasible", np.inf, [])
    sizes = positive(_sizes(program, coupling))
    status, x, price = _optimum(program, coupling, sizes, _cost_unit(program, sizes), solver, options)
    if status != "optimal":
        return Central(status, np.inf if status == "infeasible" else -np.inf, [])
    if (
        solver is None and not 1e-2 < (reach := np.abs(x / sizes).max()) < 1e2
    ):  # the guess at the units was poor
        sizes = np.maximum(np.abs(x), sizes * np.clip(reach, 1e-8, 1))
        second = _optimum(program, coupling, sizes, _cost_unit(program, sizes), solver, options)
        _, x, price = second if second[0] == "optimal" else (status, x, price)
    variables = [problem.variable(x[at]) for problem, at in zip(problems, whole.places, strict=True)]
    if problems[0].coupling is None:
        return Central(status, cost(program, x), variables)
    return Central(
        status, cost(program, x), variables, price[np.argsort(whole.inequality(), kind="stable").argsort()]
    )


def _sizes(*programs: Program) -> Array:
    size = programs[0].size
    return typical_sizes(combine(size, [(program, np.arange(size)) for program in programs]))


def _cost_unit(program: Program, sizes: Array) -> float:
    return median((slopes(program) + curvatures(program) * sizes) * sizes)


def _optimum(
    program: Program,
    coupling: Program,
    sizes: Array,
    unit: float,
    solver: str | None,
    options: dict[str, Any],
) -> tuple[Any, Array, Array]:
    """The status, x, and the prices of the coupling's equalities and then of its inequalities."""
    import cvxpy as cp

    from dadmm_mpi.experiment.cvxpy_program import constraints_of, cost_of, row_units, solve, unit_set

    y, own, joint = cp.Variable(program.size), unit_set(program, sizes), unit_set(coupling, sizes)
    goal, ties = cp.Minimize(cost_of(program, y, sizes, unit) + 0 * cp.sum(y)), constraints_of(joint, y)
    lower, upper = box(own)
    limits = np.concatenate([-lower, upper, [] if own.h is None else own.h])
    for reach in (_REMOTE, np.inf) if (limits[limits < np.inf] >= _REMOTE).any() else (np.inf,):
        status = solve(cp.Problem(goal, constraints_of(own, y, reach) + ties), solver, **options)
        if status == "infeasible" or (status == "optimal" and np.abs(y.value).max() < _REMOTE / 2):
            break
    if status != "optimal":
        return status, np.empty(0), np.empty(0)
    rows = [matrix for matrix in (coupling.G, coupling.E) if matrix is not None and matrix.shape[0]]
    prices = [
        tie.dual_value * unit / row_units(M, np.zeros(1), sizes) for tie, M in zip(ties, rows, strict=True)
    ]
    return status, np.clip(y.value * sizes, *box(program)), np.concatenate([*reversed(prices), []])


def assess(problems: Sequence[LocalProblem], graph: Graph, x: Sequence[Array]) -> Assessment:
    """The cost of the agents' variables, and their largest violation of an own constraint or a tie."""
    from dadmm_mpi.experiment.cvxpy_program import unit_set

    heads = [np.asarray(variable, dtype=float).ravel() for variable in x]
    if not all(np.isfinite(head).all() for head in heads):
        return Assessment(np.nan, np.inf, np.inf)
    whole = Whole(problems, graph)
    stated = [tie for tie in whole.ties if tie.link.is_set and not isinstance(tie.link, Projection)]
    own = whole.join(whole.own_parts(), [])
    ties = whole.join([(whole.coupling(), np.arange(whole.size))], stated)

    point = np.concatenate(
        [complete(problem.program, head) for problem, head in zip(problems, heads, strict=True)]
    )
    sizes = positive(np.fmax(np.abs(point), np.nan_to_num(_sizes(own, ties), nan=np.abs(point).max())))
    if _ties_hold_private_variables(whole, ties):
        point = _complete_together(whole, ties, point, sizes)
    parts = [point[at] for at in whole.places]

    absolute = [violation(program, point) for program in (own, ties)]
    relative = [violation(unit_set(program, sizes), point / sizes) for program in (own, ties)]
    for tie in whole.ties:
        if isinstance(tie.link, Projection):
            ends = np.array(tie.ends(parts))
            absolute.append(np.abs(tie.link.prox(1.0, ends.copy()) - ends).max())
            unit = max(
                (abs(S) @ sizes[whole.places[i]]).max() for i, S in zip(tie.agents, tie.maps, strict=True)
            )
            relative.append(absolute[-1] / (unit or 1.0))
    objective = cost(own, point) + sum(_link_cost(tie, parts) for tie in whole.ties if not tie.link.is_set)
    return Assessment(objective, float(max(absolute)), float(max(relative)))


def _link_cost(tie: Tie, x: list[Array]) -> float:
    ends = tie.ends(x)
    return tie.link.value(*ends) if isinstance(tie.link, OwnCost) else tie.link.cost(np.array(ends))


def _ties_hold_private_variables(whole: Whole, ties: Program) -> bool:
    is_private = np.concatenate([np.arange(p.program.size) >= p.public for p in whole.problems])
    matrices = (ties.G, ties.E, *(cone.matrix for cone in ties.cones))
    return any(is_private[entries(matrix)[1]].any() for matrix in matrices if matrix is not None)


def _complete_together(whole: Whole, ties: Program, point: Array, sizes: Array) -> Array:
    """The private variables that come closest to meeting the ties, and among those the cheapest."""
    import cvxpy as cp

    from dadmm_mpi.experiment.cvxpy_program import constraints_of, cost_of, solve, unit_set

    parts = [
        (fix_head(p.program, point[at[: p.public]]), at)
        for p, at in zip(whole.problems, whole.places, strict=True)
    ]
    program = tidy(whole.join(parts, []))
    y, slack, own = cp.Variable(whole.size), cp.Variable(nonneg=True), unit_set(program, sizes)
    rules = constraints_of(replace(own, lower=None, upper=None), y, _REMOTE, slack)
    rules += constraints_of(Program(own.size, lower=own.lower, upper=own.upper), y, _REMOTE)
    rules += constraints_of(unit_set(ties, sizes), y, slack=slack)
    if solve(cp.Problem(cp.Minimize(slack), rules)) != "optimal":
        return point
    closest, goal = y.value, cp.Minimize(cost_of(program, y, sizes, _cost_unit(program, sizes)))
    status = solve(cp.Problem(goal, [*rules, slack <= 1.01 * slack.value + 1e-10]))
    return np.clip((y.value if status == "optimal" else closest) * sizes, *box(program))
