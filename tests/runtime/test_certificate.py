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
