"""Numbers that mean nothing must neither change a status nor keep a run from ending."""

import cvxpy as cp
import numpy as np
import pytest

import dadmm_mpi as dadmm

ROUNDOFF = [0.1 + 0.2 - 0.3, 1e-13, -1e-10, 1e-8]
PAIR = {"kind": "line", "agents": 2}


@pytest.mark.parametrize("zero", ROUNDOFF)
def test_roundoff_stops_no_run_early(zero):
    agent = {"q": [7, -9], "lower": 0, "G": [[1, -1], [1, 1]], "h": [zero, 13]}
    result = dadmm.solve({"kind": "qp", "agents": 2 * [agent]})
    assert (result.status, result.objective) == ("converged", pytest.approx(-234, rel=1e-6))


@pytest.mark.parametrize("zero", ROUNDOFF)
def test_roundoff_makes_nothing_infeasible_or_unbounded(zero):
    x = cp.Variable(3, nonneg=True)
    rules = [2 * x[0] - x[2] <= -1, 2 * x[1] - x[2] <= -5, x[0] - x[2] <= zero, cp.sum(x) <= 15]
    lp = cp.Problem(cp.Minimize([4, 8, 4] @ x), rules)
    qp = cp.Problem(cp.Minimize(x[0] ** 2 + [1, -9, 1] @ x), [x[1] - x[2] <= zero, cp.sum(x) <= 9])
    for whole, best in (lp, 20), (qp, -36):
        result = dadmm.split(whole, agents=2).solve()
        assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))


@pytest.mark.parametrize("zero", [1e-16, 1e-8])
def test_own_rows_may_contradict_each_other_by_roundoff(zero):
    agent = {"P": np.eye(3).tolist(), "q": [-1, -1, -1], "lower": 0, "G": [[1, 1, 0]], "h": [-zero]}
    result = dadmm.solve({"kind": "qp", "agents": 2 * [agent]})
    assert (result.status, result.objective) == ("converged", pytest.approx(-1, rel=1e-5))


@pytest.mark.parametrize("limit", [1e3, 1e5, 1e30, np.inf])
def test_an_idle_limit_on_a_sum_delays_nothing(limit):
    x = cp.Variable(8)
    whole = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(8))), [x <= 3, cp.sum(x) <= limit])
    result = dadmm.split(whole, agents=3).solve(stop={"max_iterations": 10})
    assert (result.status, result.objective) == ("converged", pytest.approx(30))


def test_nor_does_one_on_a_fleet():
    fleet = {"kind": "ev-charging", "vehicles": 4, "grid_limit": 100_000}
    result = dadmm.solve(fleet, stop={"max_iterations": 10})
    assert (result.status, result.objective) == ("converged", pytest.approx(0.3912604833))


@pytest.mark.parametrize("algorithm", [{}, {"acceleration": "none"}, {"penalty": 1}])
def test_an_unbounded_lp_does_not_converge_far_out(algorithm):
    agents = [{"q": [-1, -1], "G": [row], "h": [1]} for row in ([1, -2], [-2, 1])]
    result = dadmm.solve({"kind": "qp", "agents": agents}, algorithm=algorithm)
    assert result.status == "unbounded" and result.iterations <= 100


def test_the_agent_that_joins_brings_the_bounds():
    agents = [{"q": [-1, -1], "G": [row], "h": [1]} for row in ([0.3, -0.8], [-1.1, 0.4])]
    agents.append({"q": [-1, -1], "lower": -3, "upper": 3})
    result = dadmm.solve({"kind": "qp", "agents": agents}, {"kind": "ring"}, faults={"join": {2: 200}})
    assert (result.status, result.objective) == ("converged", pytest.approx(-18))
    assert result.iterations <= 250


def test_a_solved_run_stays_solved_with_a_tolerance_of_zero():
    stop = {"tolerance": 0, "max_iterations": 1000}
    result = dadmm.solve({"kind": "ev-charging", "vehicles": 8}, faults={"link_failure": 0.3}, stop=stop)
    assert result.history["primal_residual"][result.history["iteration"] >= 100].max() < 1e-12
