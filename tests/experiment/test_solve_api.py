import os

import cvxpy as cp
import networkx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.registry import RULES


def unit(node):
    power = cp.Variable()
    return dadmm.from_cvxpy(
        power,
        cost=(1 + node.index) * power**2,
        constraints=[power >= 0, power <= 60],
        coupling=power == 100 / node.count,
    )


def test_equal_marginal_costs_and_nothing_written():
    result = dadmm.solve(unit, graph=networkx.cycle_graph(4))
    assert result.status == "converged"
    assert result.x == pytest.approx([48, 24, 16, 12], rel=1e-4)
    assert result.objective == pytest.approx(4800, rel=1e-4)
    assert result.price == pytest.approx([-96], rel=1e-4)
    assert result.history["objective"][-1] == result.history[-1]["objective"]
    assert repr(result).startswith("Result(status='converged'")
    assert result.folder is None and os.listdir() == []


@pytest.mark.parametrize(
    ("graph", "neighbors"),
    [
        (networkx.Graph([("b", "a"), ("a", ("c", 1))]), [(1,), (0, 2), (1,)]),
        (networkx.Graph([(30, 10), (10, 20)]), [(1, 2), (0,), (0,)]),
        (networkx.MultiGraph([(0, 1), (0, 1), (1, 1)]), [(1,), (0,)]),
        (networkx.path_graph(2).to_directed(), [(1,), (0,)]),
        (networkx.empty_graph(1), [()]),
        ({"kind": "star", "agents": np.int64(3)}, [(1, 2), (0,), (0,)]),
        ({"edges": np.array([[0, 1]])}, [(1,), (0,)]),
    ],
)
def test_any_graph_numbers_its_agents_as_documented(graph, neighbors):
    seen = {}

    def agent(node):
        seen[node.index] = node.neighbors
        x = cp.Variable()
        return dadmm.from_cvxpy(x, cost=(x - node.index) ** 2)

    assert dadmm.solve(agent, graph).x[0] == pytest.approx((len(neighbors) - 1) / 2, abs=1e-4)
    assert seen == dict(enumerate(neighbors))


@pytest.mark.parametrize("algorithm", ["dc-admm", RULES["dc-admm"], {"name": "dc-admm", "penalty": 0.1}])
def test_an_algorithm_by_name_class_or_section(algorithm):
    result = dadmm.solve(unit, {"agents": 4}, algorithm=algorithm)
    assert (result.status, result.summary["algorithm"]) == ("converged", "dc-admm")


def test_a_folder_loads_as_the_same_result_and_warm_starts_the_next():
    cold = dadmm.solve(problem=unit, graph={"agents": 4}, out="cold")
    loaded = dadmm.Result.load("cold")
    assert (loaded.x, loaded.history, loaded.objective) == (cold.x, cold.history, cold.objective)
    assert dadmm.solve(unit, {"agents": 4}, warm_start="cold").iterations < cold.iterations
    with pytest.raises(dadmm.InputError, match="already holds a run"):
        dadmm.solve(unit, {"agents": 4}, out="cold")
    assert dadmm.solve(unit, {"agents": 3}, out="cold", force=True).summary["agents"] == 3


def test_a_ready_problem_from_arrays():
    agents = [{"P": np.eye(2) * (i + 1), "q": -np.ones(2)} for i in range(3)]
    problem = {"kind": "qp", "form": "consensus", "agents": agents}
    result = dadmm.solve(problem, faults={"agent_activity": np.full(3, 0.9)}, out="out")
    assert result.x[0] == pytest.approx([0.5, 0.5], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"graph": networkx.DiGraph([(0, 1)])}, "both ways"),
        ({"graph": networkx.empty_graph(2)}, "connected"),
        ({"graph": networkx.Graph()}, "at least 1"),
        ({}, "graph.agents: is required"),
        ({"graph": {"agents": 2}, "tolerance": 1e-3}, "belongs under 'stop'"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(dadmm.InputError, match=words):
        dadmm.solve(unit, **arguments)


def test_a_model_that_raises_is_named_with_its_line():
    with pytest.raises(dadmm.RunError, match=r"(?is)agent 0.*ZeroDivisionError.*test_solve_api.py, line"):
        dadmm.solve(lambda node: 1 / node.index, {"agents": 2})


@pytest.mark.parametrize(
    ("text", "blamed"), [("as agent 12 has", "agent 1: as"), ("agent 1 has", "agent 1 has")]
)
def test_a_refused_model_is_blamed_on_its_own_agent(text, blamed):
    def model(node):
        if node.index == 1:
            raise dadmm.InputError(f"{text} no data")
        return unit(node)

    with pytest.raises(dadmm.InputError, match=f"^{blamed}"):
        dadmm.solve(model, networkx.path_graph(13))
