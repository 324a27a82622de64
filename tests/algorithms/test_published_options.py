"""The papers' further options: partitions, random weights, and Chang's inner solvers as he stops them."""

import cvxpy as cp
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.network.draws import Draws
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.weights import checked_weights, random_weights
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.solvers.published_inner.method import InnerMethod

LINE = GRAPHS["line"]
EDGES = [[[0, 1], [3, 2]], [[1, 2]]]
ENTRIES = [[[0, 1, 0], [1, 2]], [[0, 1, 2], [0, 1, 1], [2, 3]]]


def run(problem, algorithm, **sections):
    return dadmm.solve(qp_problem(problem, LINE), LINE, algorithm=algorithm, **sections)


def iterations(count):
    return {"stop": {"tolerance": 0, "max_iterations": count}}


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        ("constrained consensus", {"name": "async-admm", "partition": EDGES, "rates": [1, 3]}),
        ("constrained consensus", {"name": "async-admm", "partition": ENTRIES}),
        ("smooth consensus", {"name": "async-admm", "blocks": "nodes", "partition": [[0, 1], [3, 2]]}),
        ("blocks", {"name": "async-admm", "partition": [[0, 2], [1], [3]]}),
        ("l1 links", {"name": "async-admm", "partition": EDGES}),
        ("near ends", {"partition": EDGES}),
        ("equality coupling", {"name": "tracking-admm", "weights": "random"}),
        ("equality coupling", {"name": "pdc-admm", "penalty": 1, "tau": [0.1, 0.5, 1, 2]}),
        ("inequality coupling", {"name": "pdc-admm", "inner": {"solver": "fista"}}),
        ("smooth consensus", {"name": "jacobi-admm", "penalty": 1, "damping": 0, "proximal": 1}),
    ],
)
def test_an_option_reaches_the_optimum(problem, algorithm):
    result = run(problem, algorithm, stop={"tolerance": 1e-5, "max_iterations": 5000})
    assert result.status == "converged", result.message
    np.testing.assert_allclose(result.x, optimum(qp_problem(problem, LINE), LINE)[1], atol=2e-3)


def test_a_partition_gives_the_iterates_of_algorithm_1():
    agents, beta = qp_problem("smooth consensus", LINE)["agents"], 0.7
    ends = [pair for i, j in LINE.edges for pair in ((i, j), (j, i))]
    z, p = ({end: np.zeros(3) for end in ends} for _ in range(2))
    x, clocks = np.zeros((4, 3)), Draws(0, "set clock", np.arange(2))
    for number in (number for k in range(1, 13) for _, number in clocks.ticks(k, np.array([1, 0.5]))):
        for i in {end for member in ENTRIES[number] for end in member[:2]}:
            pull = sum(beta * z[i, j] + p[i, j] for j in LINE[i]) - np.array(agents[i]["q"])
            x[i] = np.linalg.solve(np.array(agents[i]["P"]) + beta * len(LINE[i]) * np.eye(3), pull)
        for i, j, *entry in ENTRIES[number]:
            at = entry or slice(None)
            middle = (x[i] + x[j] - (p[i, j] + p[j, i]) / beta)[at] / 2
            for end in (i, j), (j, i):
                z[end][at] = middle
                p[end][at] -= beta * (x[end[0]][at] - middle)
    algorithm = {"name": "async-admm", "penalty": beta, "partition": ENTRIES, "rates": [4, 2]}
    np.testing.assert_allclose(run("smooth consensus", algorithm, **iterations(12)).x, x, atol=1e-9)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        ("smooth consensus", {"partition": [[0, 1], [2, 3]]}, "must list edges"),
        ("smooth consensus", {"partition": "edges"}, "must be a list of sets"),
        ("smooth consensus", {"partition": EDGES[:1]}, r"the edge \[1, 2\] is in no set"),
        ("smooth consensus", {"partition": [*EDGES, [[1, 0]]]}, "in set 0 and again in set 2"),
        ("smooth consensus", {"partition": [*EDGES, [[0, 2]]]}, "in set 2 is not an edge of the graph"),
        ("smooth consensus", {"partition": [*EDGES, [[0, 9]]]}, "the agents are 0 to 3"),
        ("smooth consensus", {"partition": [*EDGES, [[0, 1, 0]]]}, "both whole and by entries"),
        ("smooth consensus", {"partition": [ENTRIES[0], [[2, 3]]]}, "each of the entries 0 to 2"),
        ("smooth consensus", {"partition": EDGES, "rates": [1, 0]}, "must be 2 positive numbers"),
        ("smooth consensus", {"partition": EDGES, "clock": "rounds"}, "always active"),
        ("smooth consensus", {"rates": [1]}, "give one"),
        ("l2 links", {"partition": ENTRIES}, "not proper"),
        ("near ends", {"partition": ENTRIES}, "not proper"),
        ("equality coupling", {"name": "pdc-admm", "tau": [1, 2]}, "2 numbers for 4 agents"),
        ("equality coupling", {"name": "dc-admm", "inner": {"penalty": 5}}, "name it as `solver`"),
        ("equality coupling", {"name": "dc-admm", "inner": {"solver": "admm", "stop": "published"}}, "ε"),
        ("smooth consensus", {"name": "jacobi-admm", "proximal": 1}, "fix the penalty"),
    ],
)
def test_a_bad_option_is_refused(problem, options, cause):
    with pytest.raises(dadmm.InputError, match=cause):
        run(problem, {"name": "async-admm"} | options)


def test_random_weights_meet_the_assumptions_and_follow_the_seed():
    graph, matrix = Graph(4, LINE.edges), np.zeros((4, 4))
    for i, row in enumerate(random_weights(graph, 3)):
        matrix[i, list(row)], matrix[i, i] = list(row.values()), 1 - sum(row.values())
    checked_weights(matrix, graph, semidefinite=True)
    drawn, given, other = (
        run("equality coupling", {"name": "tracking-admm", "weights": weights}, seed=seed, **iterations(5)).x
        for weights, seed in (("random", 3), (matrix, 3), ("random", 4))
    )
    assert np.array_equal(drawn, given) and not np.allclose(drawn, other)


def lasso_step():
    rng = np.random.default_rng(0)
    return rng.normal(size=(4, 6)), rng.normal(size=(3, 6)), rng.normal(size=3), rng.normal(size=4)


def test_bsum_stops_where_the_paper_does():
    A, C, d, v = lasso_step()
    beta = 0.8 * np.linalg.eigvalsh(A.T @ A + C.T @ C)[-1]
    x, r, change = np.zeros(6), np.maximum(d, 0), np.inf
    while change / (6 + 3) > 1e-4:
        point = x - (A.T @ (A @ x - v) + C.T @ (C @ x + r - d)) / beta
        new_x = np.sign(point) * np.maximum(np.abs(point) - 0.1 / beta, 0)
        new_r = np.maximum(d - C @ new_x, 0)
        x, r, change = new_x, new_r, np.linalg.norm([*(new_x - x), *(new_r - r)])
    method = InnerMethod("bsum", "published", curvature=0.8)
    solver = make_solver(Program(6, l1=np.full(6, 0.1)), np.vstack([A, C]), np.arange(7) >= 4, method)
    solver.tolerance = 1e-4
    np.testing.assert_allclose(solver.solve(1.0, np.concatenate([v, d])), x, atol=1e-6)


def test_the_inner_admm_gets_closer_with_a_smaller_published_tolerance():
    (A, C, d, v), x, misses = lasso_step(), cp.Variable(6), []
    cp.Problem(cp.Minimize(cp.norm1(x) + cp.sum_squares(A @ x - v) / 2), [C @ x <= d]).solve(cp.CLARABEL)
    for tolerance in 1e-2, 1e-9:
        solver = make_solver(
            Program(6, l1=np.ones(6), G=C, h=d), A, method=InnerMethod("admm", "published", 5)
        )
        solver.tolerance = tolerance
        misses.append(np.abs(solver.solve(1.0, v) - x.value).max())
    assert misses[1] < 1e-5 < 1e-3 < misses[0]


def test_a_loose_published_test_cannot_fake_convergence():
    inner = {"solver": "bsum", "stop": "published", "tolerance": 0.5, "curvature": 1e7}
    algorithm = {"name": "pdc-admm", "penalty": 1, "inner": inner}
    assert run("equality coupling", algorithm, stop={"max_iterations": 200}).status != "converged"
