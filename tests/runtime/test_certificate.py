"""`converged` rests on a bound, which no rule and no local solver can fake."""

from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, PROBLEMS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.problems.point import Point
from dadmm_mpi.solvers import last_resort
from dadmm_mpi.solvers.active_set.solver import DenseActiveSet
from dadmm_mpi.solvers.base import Infeasible, SolverError, Unbounded
from dadmm_mpi.solvers.conic import interior_point

PAIR = nx.path_graph(2)
LP = {"kind": "qp", "agents": 2 * [{"q": [7, -9], "lower": 0, "G": [[1, -1], [1, 1]], "h": [0, 13]}]}


@pytest.mark.parametrize("faults", [{}, {"agent_activity": 0.8, "link_failure": 0.2}])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_is_just_below_the_optimum(name, faults):
    problem = qp_problem(name, GRAPHS["line"])
    result = dadmm.solve(problem, GRAPHS["line"], faults=faults, stop={"tolerance": 1e-4})
    best = optimum(problem, GRAPHS["line"])[0]
    assert result.status == "converged"
    assert -1e-7 <= (best - result.bound) / abs(best) <= 1e-3


def test_it_has_the_objectives_sign_and_is_stored(tmp_path):
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, cp.Maximize((1 + node.index) * cp.log(x)), coupling=x <= 1.5)

    result = dadmm.solve(agent, PAIR, out=tmp_path)
    assert 0 <= result.bound - 2 * np.log(2) + 1e-9 <= 1e-5
    assert dadmm.Result.load(tmp_path).bound == result.summary["bound"] == result.bound
    assert dadmm.solve(agent, PAIR, stop={"max_iterations": 2}).bound is None


def test_the_bounds_of_components_add_up():
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, (x - node.index) ** 2, link=lambda mine, theirs, j: cp.abs(mine - theirs))

    result = dadmm.solve(agent, nx.Graph([(0, 1), (2, 3)]))
    assert result.bound == pytest.approx(1.0, rel=1e-5)


@pytest.mark.parametrize(
    ("x", "status"), [([0, 13], "converged"), ([0, 0], "max_iterations"), ([0, 13.1], "max_iterations")]
)
def test_residuals_of_zero_prove_nothing(x, status):
    class Nothing(NamedTuple):
        pass

    class Claim(dadmm.Rule):
        def init(self, agent):
            return Nothing()

        def step(self, agent, state):
            own = np.array(x, float)
            agent.point = Point(own, own, np.zeros(2), np.zeros(2))
            yield dadmm.Exchange(own)
            return state

    result = dadmm.solve(LP, PAIR, algorithm=Claim, stop={"max_iterations": 10})
    assert result.summary["primal_residual"] == result.summary["dual_residual"] == 0
    assert result.status == status
    assert status == "converged" or "the answer is inaccurate" in result.message


@pytest.mark.parametrize("fault", [Infeasible, Unbounded, SolverError, None])
def test_a_local_solver_that_fails_or_lies_is_replaced(fault, monkeypatch):
    def step(solver, target):
        if fault:
            raise fault("planted")
        return np.zeros(2)

    monkeypatch.setattr(DenseActiveSet, "step", step)
    result = dadmm.solve(LP, PAIR)
    assert (result.status, result.objective) == ("converged", pytest.approx(-234, rel=1e-5))
    assert result.summary["local_methods"][last_resort.LastResort.method]["fallbacks"] > 0


@pytest.mark.parametrize("word", ["PrimalInfeasible", "DualInfeasible", "NumericalError"])
def test_where_every_method_fails_the_run_says_that_it_could_not_decide(word, monkeypatch):
    def step(solver, target):
        raise SolverError("planted")

    attempts = interior_point.attempts
    monkeypatch.setattr(DenseActiveSet, "step", step)
    monkeypatch.setattr(
        interior_point, "attempts", lambda *given: (a._replace(status=word) for a in attempts(*given))
    )
    result = dadmm.solve(LP, PAIR)
    assert (result.status, result.bound) == ("undecided", None) and "agent 0" in result.message


def test_a_ray_without_a_feasible_point_is_not_unbounded():
    agents = [{"q": [-1, 0], "lower": [0, 1]}, {"q": [-1, 0], "upper": [np.inf, 0]}]
    assert dadmm.solve({"kind": "qp", "agents": agents}).status == "infeasible"


def test_a_private_ray_is_no_verdict_on_the_ties():
    def agent(node, limit):
        x, private = cp.Variable(), cp.Variable()
        return dadmm.from_cvxpy(x, -private, [x >= 1] if node.index else [x <= limit])

    assert dadmm.solve(lambda node: agent(node, 2), PAIR).status == "unbounded"
    assert dadmm.solve(lambda node: agent(node, 0), PAIR).status == "infeasible"


def test_a_slow_drift_along_a_narrow_valley_is_no_solution():
    times = np.random.default_rng(0).uniform(0, 7200, (4, 30))
    readings = 20 + times / 720 + np.random.default_rng(1).normal(size=times.shape)

    def agent(node):
        x = cp.Variable(2)
        return dadmm.from_cvxpy(
            x, cp.sum_squares(x[0] * (times[node.index] + 1.7e9) + x[1] - readings[node.index])
        )

    result = dadmm.solve(agent, nx.cycle_graph(4), stop={"max_iterations": 500})
    assert result.objective == pytest.approx(
        np.polyfit(times.ravel(), readings.ravel(), 1, full=True)[1][0], rel=1e-4
    )


@pytest.mark.parametrize("size", [1e3, 1e5])
def test_an_exact_fit_of_large_values_stops(size):
    def agent(node):
        x = cp.Variable(6)
        return dadmm.from_cvxpy(x, cp.sum_squares(node.rng.normal(size=(10, 6)) @ (x - size * np.arange(6))))

    result = dadmm.solve(agent, nx.cycle_graph(4), stop={"tolerance": 1e-8, "max_iterations": 100})
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 4 * [size * np.arange(6)], atol=1e-7 * size)


def test_a_direction_that_grazes_a_parabola_is_no_ray():
    def agent(node):
        x = cp.Variable(2)
        return dadmm.from_cvxpy(x, 1e-6 * x[1] - x[0], [cp.square(x[0]) <= x[1]])

    assert dadmm.solve(agent, nx.path_graph(2), stop={"max_iterations": 200}).status != "unbounded"


@pytest.mark.parametrize("limit", [1e6, 1e16])
def test_an_idle_limit_that_is_the_only_evidence_is_unlearned(limit):
    def agent(node):
        x = cp.Variable(3)
        return dadmm.from_cvxpy(x, cp.sum(x) - (1 + node.index) * cp.sum(cp.log(x)), [x <= limit])

    result = dadmm.solve(agent, nx.path_graph(3), stop={"max_iterations": 200})
    assert (result.status, np.ravel(result.x)) == ("converged", pytest.approx(9 * [2], rel=1e-4))
