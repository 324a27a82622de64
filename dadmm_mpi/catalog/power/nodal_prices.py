"""The prices of an agent's own equations, found again after a run in the shared form."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.evaluate import subgradient
from dadmm_mpi.program.matrices import stack
from dadmm_mpi.solvers.base import SolverError
from dadmm_mpi.solvers.choose import make_solver

_STIFFNESS = 100.0  # of the priced rows against the shared ones, so that a few rounds are enough
_MAX_ROUNDS = 50
_RELATIVE, _ABSOLUTE = 1e-7, 1e-12  # a round that changes the prices by less is the last


def equality_prices(problem: LocalProblem, x: Array, multipliers: Mapping[int, Array], rows: int) -> Array:
    """The multipliers of the first `rows` rows of Ex = e, by the method of multipliers; NaN on failure.

    `x` is the agent's variable and `multipliers` prices what it shares. At those prices alone a linear cost
    may have no minimum, so what it shares is also drawn towards its value at x.
    """
    program = problem.program
    shared = problem.shared or {}
    assert program.E is not None and program.e is not None
    x = np.pad(x, (0, program.size - len(x)))
    edge_prices = np.concatenate([np.empty(0), *(multipliers.get(j, [np.nan]) for j in shared)])
    if not np.isfinite(x).all() or not np.isfinite(edge_prices).all():
        return np.full(rows, np.nan)
    weight = float(np.abs([*edge_prices, *subgradient(program, x)]).max()) or 1.0
    priced = _STIFFNESS * program.E[:rows]
    side = _STIFFNESS * program.e[:rows]
    A = stack([priced, *shared.values()])
    anchor = (A @ x)[rows:] - edge_prices / weight
    E, e = (program.E[rows:], program.e[rows:]) if rows < len(program.e) else (None, None)
    scaled_prices = np.zeros(rows)
    try:
        solver = make_solver(replace(program, E=E, e=e), A)
        for _ in range(_MAX_ROUNDS):
            excess = priced @ solver.solve(weight, np.concatenate([side - scaled_prices, anchor])) - side
            scaled_prices += excess
            if np.abs(excess).max() <= _RELATIVE * np.abs(scaled_prices).max() + _ABSOLUTE:
                break
    except SolverError:
        return np.full(rows, np.nan)
    return _STIFFNESS * weight * scaled_prices
