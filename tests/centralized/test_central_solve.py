from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_programs import COSTS, SETS, in_cvxpy, in_units, random_program

from dadmm_mpi.centralized.assessment import assess
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems import links
from dadmm_mpi.problems.cvxpy.model import from_cvxpy
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.program.program import Program

GRAPH = Graph(3, [(0, 1), (1, 2), (0, 2)])
LINKS = {
    links.Equal(): lambda a, b: a == b,
    links.Sum(0.5): lambda a, b: a + b == 0.5,
    links.SumAtMost(-1.0): lambda a, b: a + b <= -1,
    links.Distance(0.2): lambda a, b: cp.norm(a - b) <= 0.2,
    links.SquaredDifference(0.7): lambda a, b: 0.7 * cp.sum_squares(a - b),
    links.L1Difference(0.7): lambda a, b: 0.7 * cp.norm1(a - b),
    links.L2Difference(0.7): lambda a, b: 0.7 * cp.norm(a - b),
}


def agents(rng, parts, n=6):
    programs = [random_program(rng, {"definite", *parts}, n) for _ in range(3)]
    x = [cp.Variable(n) for _ in programs]
    costs, rules = zip(*map(in_cvxpy, programs, x), strict=True)
    return programs, x, sum(costs), [rule for own in rules for rule in own]


def agree(problems, objective, rules):
    central = solve_centrally(problems, GRAPH)
    best = cp.Problem(cp.Minimize(objective), rules).solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    assert central.objective == pytest.approx(best, rel=1e-7)
    found = assess(problems, GRAPH, central.x)
    assert found.objective == pytest.approx(best, rel=1e-7)
    assert max(found.violation, found.relative_violation) < 1e-7
    return central


@pytest.mark.parametrize("part", [*COSTS, *SETS, "cone", "cone"])
def test_coupled(part, request):
    rng = np.random.default_rng(list(request.node.name.encode()))
    programs, x, objective, rules = agents(rng, {part})
    A, b = rng.normal(size=(3, 3, 6)), rng.normal(size=(3, 3))
    total = sum(A[i] @ x[i] - b[i] for i in range(3))
    ties = [total[0] <= 0, total[1] == 0, total[2] <= 0]
    problems = [
        LocalProblem(programs[i], coupling=Coupling(A[i], b[i], np.array([1, 0, 1]) > 0)) for i in range(3)
    ]
    central = agree(problems, objective, rules + ties)
    np.testing.assert_allclose(central.price, [tie.dual_value for tie in ties], atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("link", LINKS)
def test_links(link):
    rng = np.random.default_rng(1)
    programs, x, objective, _ = agents(rng, {"q", "l1"})
    S = rng.normal(size=(3, 3, 2, 6))
    problems = []
    for i, program in enumerate(programs):
        shared = {j: S[i, j] for j in GRAPH.neighbors[i]} if link.is_set else None
        problems.append(LocalProblem(program, links=dict.fromkeys(GRAPH.neighbors[i], link), shared=shared))
    if link.is_set:
        agree(problems, objective, [LINKS[link](S[i, j] @ x[i], S[j, i] @ x[j]) for i, j in GRAPH.edges])
    else:
        agree(problems, objective + sum(LINKS[link](x[i], x[j]) for i, j in GRAPH.edges), [])


def test_consensus_and_blocks():
    programs, x, objective, _ = agents(np.random.default_rng(2), {"hinge"})
    agree(list(map(LocalProblem, programs)), objective, [x[0] == x[1], x[1] == x[2]])
    problems = [LocalProblem(program, shared={1: np.eye(6)}) for program in programs]
    problems[1] = replace(problems[1], block=links.Sum(2.0))
    agree(problems, objective, [sum(x) == 2])


def test_own_costs_and_private_variables():
    x = [cp.Variable(2) for _ in range(3)]
    costs = [cp.sum(cp.huber(x[i] - 3 * i)) + cp.sum_squares(x[i]) for i in range(3)]

    def link(mine, theirs, j):
        return (j + 1) * cp.norm(mine - 2 * theirs + 1)

    problems = [from_cvxpy(x[i], costs[i], link=link) for i in range(3)]
    agree(problems, sum(costs) + sum(link(x[i], x[j], j) for i in range(3) for j in GRAPH.neighbors[i]), [])


def test_private_variables_in_the_coupling():
    x, u = [cp.Variable() for _ in range(3)], [cp.Variable() for _ in range(3)]
    costs = [(x[i] - i) ** 2 + (i + 1) * u[i] ** 2 for i in range(3)]
    problems = [from_cvxpy(x[i], costs[i], [u[i] <= x[i]], coupling=x[i] + u[i] == 4) for i in range(3)]
    agree(problems, sum(costs), [sum(x) + sum(u) == 12, *(u[i] <= x[i] for i in range(3))])


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    programs = [random_program(rng, {"q", "box", "G", COSTS[seed % 5]}, 5) for _ in range(3)]
    A, units, factor = (
        rng.normal(size=(3, 1, 5)),
        10.0 ** rng.choice([-6, 0, 6], 5),
        10.0 ** rng.choice([-6, 6]),
    )
    b = [
        A[i] @ solve_centrally([LocalProblem(replace(programs[i], q=None))], Graph(1, [])).x[0]
        for i in range(3)
    ]
    equal = np.zeros(1, dtype=bool)
    plain = [LocalProblem(programs[i], coupling=Coupling(A[i], b[i], equal)) for i in range(3)]
    odd = [
        LocalProblem(in_units(programs[i], units, factor, 1e6), coupling=Coupling(A[i] / units, b[i], equal))
        for i in range(3)
    ]
    assert solve_centrally(odd, GRAPH).objective / factor == pytest.approx(
        solve_centrally(plain, GRAPH).objective, rel=1e-8
    )


def test_bounds_that_stand_for_infinity():
    box = {"lower": np.zeros(1), "upper": np.full(1, 1e12)}
    demand = Coupling(-np.eye(1), -np.ones(1), np.zeros(1, dtype=bool))
    central = solve_centrally(
        [LocalProblem(Program(1, q=np.array([c]), **box), coupling=demand) for c in (3.0, 2, 4)], GRAPH
    )
    assert (central.objective, central.price[0]) == pytest.approx((6, 2), rel=1e-9)


def test_statuses_and_violations():
    boxes = [LocalProblem(Program(1, lower=np.array([i + 0.0]), upper=np.array([i + 0.5]))) for i in range(3)]
    assert solve_centrally(boxes, GRAPH).status == "infeasible"
    assert assess(boxes, GRAPH, [np.zeros(1), np.ones(1), np.full(1, 2.25)]).violation == 2.25
    assert solve_centrally([LocalProblem(Program(1, q=np.ones(1)))] * 3, GRAPH).status == "unbounded"
    floor = links.Projection(lambda ends: np.maximum(ends, 1))
    shared = [
        LocalProblem(Program(1), shared=dict.fromkeys(js, np.eye(1)), links=dict.fromkeys(js, floor))
        for js in GRAPH.neighbors
    ]
    assert assess(shared, GRAPH, [np.full(1, 0.25)] * 3).violation == 0.75
    with pytest.raises(InputError, match="projection"):
        solve_centrally(shared, GRAPH)
