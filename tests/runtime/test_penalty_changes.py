"""Each part of the automatic penalty, on a problem that needs it. Acceleration would hide a fault in them."""

import networkx as nx
import numpy as np
import pytest
from qp_problems import optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.runtime.tuning.thresholds import Penalty

RING = nx.cycle_graph(5)


def solve(problem, **stop):
    return dadmm.solve(
        problem, RING, algorithm={"acceleration": "none"}, stop={"max_iterations": 2000} | stop
    )


def test_correlated_variables_take_no_longer():
    problem, mixing = qp_problem("smooth consensus", RING), np.ones((3, 3)) + 0.01 * np.eye(3)
    mixed = [
        {"P": (mixing @ own["P"] @ mixing).tolist(), "q": (mixing @ own["q"]).tolist()}
        for own in problem["agents"]
    ]
    plain, result = solve(problem), solve(problem | {"agents": mixed})
    assert result.status == "converged" and result.iterations <= 2 * plain.iterations
    np.testing.assert_allclose(mixing @ result.x[0], plain.x[0], atol=1e-3)


def test_the_changes_end(monkeypatch):
    """The prices of a problem without a solution grow for ever, and ask for ever more."""
    agents = [{"P": [[1]], "lower": k, "upper": k + 1} for k in RING]
    monkeypatch.setattr("dadmm_mpi.runtime.stopping.diagnosis.Diagnosis.probe", lambda *_: None)
    monkeypatch.setattr(Penalty, "CHANGES", 4)
    penalties = solve({"kind": "qp", "agents": agents}, max_iterations=400).history["penalty"]
    assert 2 <= np.count_nonzero(np.diff(penalties)) <= 4


def test_an_inexact_local_solver_is_asked_for_ever_more():
    algorithm, problem = (
        {"name": "pdc-admm", "inner": {"solver": "bsum"}},
        qp_problem("equality coupling", RING),
    )
    result = dadmm.solve(problem, RING, algorithm=algorithm, stop={"tolerance": 1e-7, "max_iterations": 600})
    assert (result.status, result.objective) == (
        "converged",
        pytest.approx(optimum(problem, RING)[0], rel=1e-6),
    )
