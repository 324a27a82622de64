"""A solver that implements only `solve`, and is given one row of the table, serves every use."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import stacked
from dadmm_mpi.solvers import choose
from dadmm_mpi.solvers.base import Solver

AGENTS = 3
CURVATURE = np.array([[2.0, 1.0], [1.0, 3.0]])
CENTERS = np.array([[1.0, -2.0], [4.0, 0.5], [-2.0, 6.0]])


class NormalEquations(Solver):
    method = "normal equations"

    def __init__(self, subproblem):
        self.program, A, _ = subproblem
        self.A = np.eye(self.program.size) if A is None else A

    def solve(self, weight, target):
        W = weight.values if isinstance(weight, Metric) else weight
        W = W if np.ndim(W) == 2 else W * np.eye(len(target))
        P, q = self.program.P, self.program.q
        for loss in self.program.losses:
            P = loss.matrix.T @ loss.matrix + (0 if P is None else P)
            q = loss.offset @ loss.matrix + (0 if q is None else q)
        return np.linalg.solve(P + self.A.T @ W @ self.A, self.A.T @ W @ target - (0 if q is None else q))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    def is_unconstrained_quadratic(subproblem):
        program = subproblem.program
        return program.size == 2 and program.lower is None and (program.P is not None or bool(program.losses))

    method = choose.Method(is_unconstrained_quadratic, NormalEquations)
    monkeypatch.setattr(choose, "METHODS", (method, *choose.METHODS))


def test_it_takes_the_steps_of_a_problem_whose_parameters_change():
    shift = cp.Parameter(2)

    def agent(node):
        x = cp.Variable(2)
        return dadmm.from_cvxpy(x, cp.sum_squares(CURVATURE @ (x - CENTERS[node.index] - shift)))

    problem = dadmm.Problem(agent, nx.cycle_graph(AGENTS))
    for shift.value in np.zeros(2), np.array([0.5, -0.5]):
        result = problem.solve()
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, [CENTERS.mean(axis=0) + shift.value] * AGENTS, atol=1e-4)
        methods = result.summary["local_methods"]
        assert list(methods) == ["normal equations"]
        assert methods["normal equations"]["steps"] >= AGENTS * result.iterations


def test_it_responds_to_prices():
    respond = choose.make_responder(Program(2, P=CURVATURE, q=CENTERS[0]))
    for price in CENTERS[1], CENTERS[2], np.zeros(2):
        np.testing.assert_allclose(CURVATURE @ respond(price), -CENTERS[0] - price)


def test_it_takes_a_stack_one_program_at_a_time():
    solver = choose.make_solver(stacked([Program(2, P=CURVATURE, q=q) for q in CENTERS]), None)
    assert not solver.takes_stacks
    x = solver.solve(1.0, np.ones((AGENTS, 2)))
    np.testing.assert_allclose(x @ CURVATURE + CENTERS + x - 1, 0, atol=1e-12)
