"""Points that miss one optimality condition each, by a known amount, are not taken for a solution."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.verdicts import proposes_stop

PAIR, EYE = nx.path_graph(2), np.eye(2).tolist()


class Nothing(NamedTuple):
    pass


def judged(problem, x, subgradients, operation="step"):
    """The summary of a run whose two agents stand still at these points."""

    class Still(dadmm.Rule):
        forms, needs = (problem["form"],), operation

        def init(self, agent):
            return Nothing()

        def step(self, agent, state):
            own, subgradient = np.array(x[agent.index], float), np.array(subgradients[agent.index], float)
            agent.point = Point(own, agent.expose(own), subgradient, np.zeros(agent.shape))
            yield dadmm.Exchange(own)
            return state

    return dadmm.solve({"kind": "qp"} | problem, PAIR, algorithm=Still, stop={"max_iterations": 10}).summary


@pytest.mark.parametrize(("field", "limit"), [("primal", 1e-6), ("dual", 1e-6), ("gap", 1e-5)])
def test_each_figure_must_be_within_its_limit(field, limit):
    exact = Residuals(primal=0, dual=0, gap=0)
    assert proposes_stop(exact._replace(**{field: 0.9 * limit}), 1e-6)
    assert not proposes_stop(exact._replace(**{field: 1.1 * limit}), 1e-6)
    assert not proposes_stop(exact._replace(**{field: np.nan}), 1e-6)


@pytest.mark.parametrize(("theirs", "status"), [(1e-8, "converged"), (2e-8, "max_iterations")])
def test_an_entry_that_was_always_tiny_must_agree_to_its_own_size(theirs, status):
    problem = {"form": "consensus", "agents": 2 * [{"P": EYE, "q": [-1, -1e-8]}]}
    assert judged(problem, [[1, 1e-8], [1, theirs]], np.zeros((2, 2)))["status"] == status


@pytest.mark.parametrize(("price", "residual"), [(0, 0), (1, 1)])
def test_a_row_with_a_price_must_be_tight(price, residual):
    agent = {"P": [[1]], "q": [-1 - price], "A": [[1]], "b": [2]}
    summary = judged({"form": "coupled", "coupling": "<=", "agents": 2 * [agent]}, [[1], [1]], 2 * [[-price]])
    assert summary["primal_residual"] == pytest.approx(residual)


@pytest.mark.parametrize(("limit", "residual"), [(1, 0), (0.75, 0.25)])
def test_a_soft_polyhedron_must_hold(limit, residual):
    agent = {"P": EYE, "q": [-0.5, -0.5], "G": [[1, 1]], "h": [limit], "A": [[1, 0]], "b": [0.5]}
    summary = judged({"form": "coupled", "agents": 2 * [agent]}, 2 * [[0.5, 0.5]], [[0], [0]], "soft step")
    assert summary["primal_residual"] == pytest.approx(residual)


@pytest.mark.parametrize(("bound", "status"), [(1e15, "max_iterations"), (np.inf, "unbounded")])
def test_a_cost_that_falls_as_far_as_a_neighbours_remote_bound_is_not_unbounded(bound, status):
    agents = [{"P": [[0, 0], [0, 1]], "q": [-1, 1]}, {"P": [[0, 0], [0, 1]], "upper": [bound, np.inf]}]
    agents.append({"lower": [-1, -1], "q": [0, 0]})
    result = dadmm.solve(
        {"kind": "qp", "agents": agents}, algorithm={"penalty": 1}, stop={"max_iterations": 200}
    )
    assert result.status == status
