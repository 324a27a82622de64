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
    assert warm_miss < (0.05 if before == after else 1) * cold_miss
    assert warm.iterations <= cold.iterations or before != after


def test_a_start_from_another_problem_is_refused(tmp_path):
    dadmm.solve(qp_problem("equality coupling", GRAPH), GRAPH, out=tmp_path / "old")
    for graph, cause in (GRAPHS["line"], "had 6 agents, and this one has 4"), (GRAPH, "another problem"):
        with pytest.raises(dadmm.InputError, match=f"warm_start.*{cause}"):
            dadmm.solve(qp_problem("smooth consensus", graph), graph, warm_start=tmp_path / "old")
    with pytest.raises(dadmm.InputError, match="warm_start"):
        dadmm.solve(qp_problem("smooth consensus", GRAPH), GRAPH, warm_start=tmp_path / "missing")
