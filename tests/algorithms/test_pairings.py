"""Every rule on every problem: it reaches the centralized optimum, or it is refused with rules that fit."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, PROBLEMS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.registry import RULES

VARIANTS = {name: {"name": name} for name in RULES} | {
    "async-admm in rounds": {"name": "async-admm", "clock": "rounds"},
    "tracking-admm in two rounds": {"name": "tracking-admm", "rounds": 2},
    "pdc-admm by bsum": {"name": "pdc-admm", "inner": {"solver": "bsum"}},
    "dc-admm by admm": {"name": "dc-admm", "inner": {"solver": "admm"}},
}
SLOW = ("subgradient", "dual-subgradient")
UNFIT = {
    "relaxed-admm": ("blocks",),
    "dladmm": ("l1 links", "l2 links"),
    "extra": ("constrained consensus",),
    "gradient-tracking": ("constrained consensus",),
}


def fits(rule, problem):
    return PROBLEMS[problem]["form"] in RULES[rule].forms and problem not in UNFIT.get(rule, ())


@cache
def solved(problem, graph):
    section = qp_problem(problem, GRAPHS[graph])
    return section, *optimum(section, GRAPHS[graph])


def assert_optimal(result, cost, x):
    assert result.status == "converged", result.message
    assert result.objective == pytest.approx(cost, rel=1e-4, abs=1e-4)
    np.testing.assert_allclose(result.x, x, atol=2e-3)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(
    ("variant", "problem"),
    [(v, p) for v, keys in VARIANTS.items() for p in PROBLEMS if fits(keys["name"], p) and v not in SLOW],
)
def test_a_fitting_rule_reaches_the_optimum(variant, problem, graph):
    section, cost, x = solved(problem, graph)
    stop = {"tolerance": 1e-5, "max_iterations": 5000}
    assert_optimal(dadmm.solve(section, GRAPHS[graph], algorithm=VARIANTS[variant], stop=stop), cost, x)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("rule", "problem"), [(r, p) for r in SLOW for p in PROBLEMS if fits(r, p)])
def test_subgradient_rules_close_in_at_their_slower_rate(rule, problem, graph):
    section, _, x = solved(problem, graph)
    settings = {"stop": {"tolerance": 0, "max_iterations": 1024}, "history": {"every": 64, "iterates": True}}
    result = dadmm.solve(section, GRAPHS[graph], algorithm={"name": rule, "step": 0.3}, **settings)
    errors = np.linalg.norm(np.array(result.iterates) - x[:, None], axis=(0, 2))
    assert errors[-1] < 0.6 * errors[0]  # 1/√k would give a quarter in the end


@pytest.mark.parametrize("problem", PROBLEMS)
def test_other_rules_are_refused_with_those_that_fit(problem):
    for rule in (rule for rule in RULES if not fits(rule, problem)):
        with pytest.raises(dadmm.InputError) as refusal:
            dadmm.solve(qp_problem(problem, GRAPHS["line"]), GRAPHS["line"], algorithm=rule)
        offered = str(refusal.value).split("These would fit: ")[1].split(", ")
        assert set(offered) == {other for other in RULES if fits(other, problem)}


@pytest.mark.parametrize(
    ("rule", "problem"),
    [(r, p) for r in RULES for p in PROBLEMS if fits(r, p) and RULES[r].tolerates and r not in SLOW],
)
def test_a_tolerant_rule_reaches_the_optimum_under_dropout(rule, problem):
    graph = "line" if problem == "blocks" else "random"  # a block moves only when all of it is up
    section, cost, x = solved(problem, graph)
    faults, stop = {"agent_activity": 0.7, "link_failure": 0.5}, {"tolerance": 1e-5, "max_iterations": 20000}
    assert_optimal(dadmm.solve(section, GRAPHS[graph], algorithm=rule, faults=faults, stop=stop), cost, x)


@pytest.mark.parametrize("clock", ["poisson", "rounds"])
def test_the_node_based_variant(clock):
    section, cost, x = solved("constrained consensus", "random")
    algorithm = {"name": "async-admm", "blocks": "nodes", "clock": clock}
    assert_optimal(dadmm.solve(section, GRAPHS["random"], algorithm=algorithm), cost, x)


@pytest.mark.parametrize("problem", [name for name in PROBLEMS if name != "blocks"])
@pytest.mark.parametrize("agents", [1, 2])
def test_one_agent_and_two(problem, agents):
    graph = nx.path_graph(agents)
    section = qp_problem(problem, graph, seed=1)
    assert_optimal(dadmm.solve(section, graph), *optimum(section, graph))


@pytest.mark.parametrize(
    ("rule", "problem"),
    [("dadmm", "l1 links"), ("dladmm", "squared links"), ("async-admm", "l2 links"), (None, "equal ends")],
)
def test_each_component_of_a_disconnected_graph_is_solved(rule, problem):
    graph = nx.Graph([(0, 4), (4, 5), (1, 3)])
    graph.add_node(2)
    section = qp_problem(problem, graph)
    result = dadmm.solve(section, graph, algorithm={"name": rule}, history={"iterates": True})
    assert_optimal(result, *optimum(section, graph))
    assert np.shape(result.iterates)[:2] == (6, len(result.history))


@pytest.mark.parametrize("edges", [[(0, 1), (2, 3), (3, 4), (4, 5)], [(4, 5), (0, 1), (1, 2), (2, 3)]])
def test_an_unfinished_run_names_the_residual_of_its_worst_component(edges):
    graph = nx.Graph(sorted(edges))
    result = dadmm.solve(qp_problem("squared links", graph), graph, stop={"max_iterations": 3})
    last = result.history[-1]
    assert f"{max(last['primal_residual'], last['dual_residual']):.1e}" in result.message
