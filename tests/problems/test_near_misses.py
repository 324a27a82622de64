"""Rounding in place of zero makes no model infeasible, and tiny units excuse no true contradiction."""

import cvxpy as cp
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import Infeasible
from dadmm_mpi.solvers.choose import minimize

PAIR = {"kind": "line", "agents": 2}
RESIDUES = [0.1 + 0.2 - 0.3, 1e-8]
# Each has the least of ‖x − 1‖² where its residue is 0.
MISSES = {
    "bounds": (lambda x, residue: [x[0] >= 0, x[0] + residue <= 0], 1),
    "bounds away from zero": (lambda x, residue: [x[0] >= 3 + residue, x[0] <= 3], 4),
    "fixed value": (lambda x, residue: [x[0] == residue, x[0] <= 0], 1),
    "equality": (lambda x, residue: [0 * x[0] + residue == 0], 0),
    "inequality": (lambda x, residue: [0 * x[0] + residue <= 0], 0),
}


@pytest.mark.parametrize("residue", RESIDUES)
@pytest.mark.parametrize("name", MISSES)
def test_a_model_that_misses_by_rounding_is_solved(name, residue):
    (rules, best), x = MISSES[name], cp.Variable(2)
    whole = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), rules(x, residue))
    by_agents = dadmm.solve(
        lambda node: dadmm.from_cvxpy(x, whole.objective.expr / 2, whole.constraints), PAIR
    )
    for result in by_agents, dadmm.split(whole, 2).solve():
        assert (result.status, result.objective) == ("converged", pytest.approx(best, abs=1e-5))


def test_an_agent_may_have_nothing_but_roundoff_for_sides():
    agents = [{"q": [1, -1], "lower": [2e-9, 0], "upper": [-1e-9, np.inf]}, {"q": [0, 0], "upper": 5}]
    result = dadmm.solve({"kind": "qp", "agents": agents}, PAIR)
    assert (result.status, result.objective) == ("converged", pytest.approx(-5))


def test_a_parameter_may_bring_the_residue():
    x, limit = cp.Variable(2), cp.Parameter()
    problem = dadmm.split(cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x >= 0, x[0] <= limit]), 2)
    for limit.value, status in (-1e-9, "converged"), (-1e-5, "infeasible"), (-1e-16, "converged"):
        assert problem.solve().status == status


@pytest.mark.parametrize("residue", RESIDUES)
@pytest.mark.parametrize("limit", ["upper", "constant row", "row of one variable"])
def test_matrices_that_miss_by_rounding_are_solved(limit, residue):
    limits = {
        "upper": {"upper": [-residue, 5]},
        "constant row": {"upper": [0, 5], "G": [[0, 0]], "h": [-residue]},
        "row of one variable": {"G": [[1, 0], [1, 1]], "h": [-residue, 5]},
    }
    agent = {"q": [-1, -1], "lower": 0} | limits[limit]
    result = dadmm.solve({"kind": "qp", "agents": [agent, agent]}, PAIR)
    assert (result.status, result.objective) == ("converged", pytest.approx(-10))


@pytest.mark.parametrize(
    "model",
    [
        lambda x, y: ((1e9 * x - 3) ** 2 + (y - 1) ** 2, [x >= 1e-9, x <= 0]),
        lambda x, y: (-y, [x >= 2e-9, x <= 1e-9, 1e9 * x + y <= 5, y <= 9]),
        lambda x, y: (x - y, [x >= 1e-6, x <= 0, y <= 1e9]),
    ],
)
def test_a_true_contradiction_in_tiny_units_stays(model):
    x, y = cp.Variable(), cp.Variable()
    with pytest.raises(Infeasible):
        minimize(dadmm.from_cvxpy({"x": x, "y": y}, *model(x, y)).program)


def test_the_solvers_take_any_program_whose_bounds_cross_by_rounding():
    program = Program(1, q=np.ones(1), lower=np.array([0.1 + 0.2]), upper=np.array([0.3]))
    assert minimize(program).tolist() == [0.3]
