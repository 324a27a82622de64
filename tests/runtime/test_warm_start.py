import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm

GRAPH = GRAPHS["random"]


def nudged(problem):
    rng, agents = np.random.default_rng(5), []
    for agent in problem["agents"]:
        keys = [key for key in ("q", "b") if key in agent]
        agents.append(agent | {k: (agent[k] + 1e-3 * rng.normal(size=len(agent[k]))).tolist() for k in keys})
    return problem | {"agents": agents}


@pytest.mark.parametrize(
    ("problem", "before", "after"),
    [
        ("constrained consensus", None, None),
        ("constrained consensus", "jacobi-admm", "relaxed-admm"),
        ("inequality coupling", None, None),
        ("equality coupling", "tracking-admm", "tracking-admm"),
        ("equality coupling", "pdc-admm", "pdc-admm"),
        ("equality coupling", "dc-admm", "tracking-admm"),
        ("equality coupling", "tracking-admm", "relaxed-dc-admm"),
        ("l1 links", None, None),
        ("squared links", "dadmm", "async-admm"),
        ("equal ends", None, None),
        ("bounded sums", None, None),
    ],
)
def test_a_warm_start_on_new_data_begins_nearer_and_ends_right(tmp_path, problem, before, after):
    old = qp_problem(problem, GRAPH)
    new, settings = nudged(old), {"algorithm": {"name": after}, "history": {"every": 1, "iterates": True}}
    earlier = dadmm.solve(old, GRAPH, algorithm={"name": before}, out=tmp_path)
    cold, warm = dadmm.solve(new, GRAPH, **settings), dadmm.solve(new, GRAPH, warm_start=earlier, **settings)
    cost, x = optimum(new, GRAPH)
    assert warm.status == "converged" and warm.objective == pytest.approx(cost, rel=1e-5)
    warm_miss, cold_miss = (np.linalg.norm(np.array(run.iterates)[:, 0] - x) for run in (warm, cold))
    assert warm_miss < 0.05 * cold_miss
    assert warm.iterations <= cold.iterations


def own_link_costs(node):
    x, target = cp.Variable(2), node.rng.normal(size=2)

    def link(mine, theirs, j):
        return (0.2 + node.index / 10) * cp.sum_squares(mine - 0.5 * theirs) + 0.2 * cp.norm1(mine - theirs)

    return dadmm.from_cvxpy(x, cp.sum_squares(x - target), link=link)


CONSENSUS = ["jacobi-admm", "parallel-admm", "sequential-admm", "async-admm"]
COUPLED = ["dc-admm", "pdc-admm", "randomized-pdc-admm", "tracking-admm", "tree-admm"]
BY_NODES, IN_ROUNDS = {"name": "async-admm", "blocks": "nodes"}, {"name": "async-admm", "clock": "rounds"}


@pytest.mark.parametrize(
    ("problem", "before", "rules"),
    [
        ("constrained consensus", IN_ROUNDS, [*CONSENSUS, BY_NODES]),
        ("smooth consensus", "relaxed-admm", ["extra", "gradient-tracking"]),
        ("equality coupling", {"name": "tracking-admm", "rounds": 2}, COUPLED),
        ("inequality coupling", {"name": "tracking-admm", "rounds": 2}, COUPLED),
        ("squared links", "dadmm", ["dladmm", "async-admm"]),
        ("squared links", "async-admm", ["dladmm", "dadmm"]),
        ("l1 links", "dadmm", ["async-admm"]),
        ("l2 links", "async-admm", ["dadmm", IN_ROUNDS]),
        (own_link_costs, "dadmm", ["async-admm"]),
        (own_link_costs, IN_ROUNDS, ["dadmm"]),
        ("equal ends", "relaxed-admm", ["async-admm"]),
        ("equal ends", "async-admm", ["relaxed-admm"]),
        ("bounded sums", "async-admm", [IN_ROUNDS]),
        ("blocks", "async-admm", [IN_ROUNDS]),
    ],
)
def test_another_rule_keeps_the_prices_and_so_stays_at_the_optimum(tmp_path, problem, before, rules):
    model = problem if callable(problem) else qp_problem(problem, GRAPH)
    earlier = dadmm.solve(model, GRAPH, algorithm=before, stop={"tolerance": 1e-8}, out=tmp_path)
    assert earlier.status == "converged"
    settings = {"stop": {"tolerance": 0, "max_iterations": 4}, "history": {"every": 1, "iterates": True}}
    for rule in rules:
        warm = dadmm.solve(model, GRAPH, algorithm=rule, warm_start=earlier, **settings)
        assert np.abs(np.array(warm.iterates) - np.array(earlier.x)[:, None]).max() < 1e-3, rule


@pytest.mark.parametrize(
    ("problem", "rules"),
    [
        ("smooth consensus", [*CONSENSUS, "extra", "gradient-tracking"]),
        ("equality coupling", COUPLED),
        ("l1 links", ["dadmm", "async-admm"]),
    ],
)
def test_an_unfinished_run_on_another_graph_leads_to_the_optimum(tmp_path, problem, rules):
    model, ring = qp_problem(problem, GRAPH), nx.cycle_graph(len(GRAPH))
    earlier = dadmm.solve(model, GRAPH, stop={"max_iterations": 3}, out=tmp_path)
    _, x = optimum(model, ring)
    for rule in rules:
        warm = dadmm.solve(model, ring, algorithm=rule, warm_start=earlier, stop={"tolerance": 1e-5})
        assert warm.status == "converged" and np.abs(warm.x - x).max() < 2e-3, rule


def test_a_start_from_another_problem_is_refused(tmp_path):
    dadmm.solve(qp_problem("equality coupling", GRAPH), GRAPH, out=tmp_path / "old")
    for graph, cause in (GRAPHS["line"], "had 6 agents, and this one has 4"), (GRAPH, "another problem"):
        with pytest.raises(dadmm.InputError, match=f"warm_start.*{cause}"):
            dadmm.solve(qp_problem("smooth consensus", graph), graph, warm_start=tmp_path / "old")
    with pytest.raises(dadmm.InputError, match="warm_start"):
        dadmm.solve(qp_problem("smooth consensus", GRAPH), GRAPH, warm_start=tmp_path / "missing")
