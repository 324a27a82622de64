"""Steps with curved losses and cones, against CVXPY's own solution of the model as it was written."""

from contextvars import ContextVar

import cvxpy as cp
import numpy as np
import pytest
from curved_models import LOSSES, ROWS, SETS, SIZE, Case
from random_programs import random_weight

from dadmm_mpi import from_cvxpy
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.network.kinds import complete
from dadmm_mpi.problems.link_costs import L2Costs, LinkCosts, make_link_costs
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.compose import has_set, without_cost
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.solvers import base
from dadmm_mpi.solvers.choose import make_solver, minimize
from dadmm_mpi.solvers.conic import step
from dadmm_mpi.solvers.conic.newton import CompositeNewton

PAIRS = [(loss, list(SETS)[(k + 1) % len(SETS)]) for k, loss in enumerate(LOSSES)]
CURVED = [pair for pair in PAIRS if " by " not in pair[0]]


def program_of(case):
    return from_cvxpy(case.x, case.cost, case.rules).program


def solver_of(program):
    return make_solver(program, np.eye(SIZE, program.size))


def walk(rng, jumps=(1, 0.01, 0.1, 1, 0.01)):
    return (rng.normal(size=(SIZE, len(jumps))) * jumps).cumsum(axis=1).T.copy()


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_needs_no_new_variable_and_keeps_its_optimum(loss):
    case = Case(loss, "free", seed=0)
    case.cost += cp.sum_squares(case.x)
    problem, best = from_cvxpy(case.x, case.cost, case.rules), cp.Problem(cp.Minimize(case.cost), case.rules)
    program, least = problem.program, best.solve("CLARABEL")
    assert program.size == SIZE
    assert " by " not in loss or [len(hinge.offset) for hinge in program.losses] == [ROWS]
    assert evaluate.cost(program, minimize(program)) == pytest.approx(least, rel=1e-6)
    assert solve_centrally([problem], complete(1)).objective == pytest.approx(least, rel=1e-6)

    inside = case.inside
    differences = [
        evaluate.cost(program, inside + h) - evaluate.cost(program, inside - h) for h in 1e-6 * np.eye(SIZE)
    ]
    np.testing.assert_allclose(evaluate.subgradient(program, inside), np.array(differences) / 2e-6, atol=1e-5)


@pytest.mark.parametrize(("loss", "region"), PAIRS)
def test_steps_are_exact_and_a_restart_is_a_new_solver(loss, region):
    case = Case(loss, region, seed=1)
    program, weight = program_of(case), random_weight(case.rng, SIZE, may_be_dense=True)
    old, new = solver_of(program), solver_of(program)
    for target in walk(case.rng):
        old.solve(3 * weight, target)
    memory = old.memory()
    old.restart(memory.copy())
    new.restart(memory.copy())
    for target in walk(case.rng):
        x = old.solve(weight, target)
        np.testing.assert_array_equal(x, new.solve(weight, target))
        assert old.error < 1e-9
    np.testing.assert_allclose(x[:SIZE], solver_of(program).solve(weight, target)[:SIZE], atol=1e-8)
    np.testing.assert_allclose(x[:SIZE], case.step(weight, target), atol=1e-4)


@pytest.mark.parametrize(("k", "pair"), list(enumerate(CURVED)))
def test_units_and_idle_bounds_do_not_matter(k, pair):
    unit, price, bound = [1e-7, 1e8][k % 2], [1e-7, 1.0, 1e8][k % 3], [1e12, 1e14, 1e20, 1e300][k % 4]
    case, odd = Case(*pair, seed=2), Case(*pair, 2, unit, price, bound)
    plain, solver = solver_of(program_of(case)), solver_of(program_of(odd))
    for target in walk(case.rng, (1, 0.1)):
        x = solver.solve(price / unit**2, unit * target)[:SIZE] / unit
        np.testing.assert_allclose(x, plain.solve(1.0, target)[:SIZE], atol=1e-7)


@pytest.mark.parametrize("loss", ["log", "entropy", "powers", "log det"])
def test_a_domain_is_part_of_the_set(loss):
    case = Case(loss, "free", seed=3)
    program, far = program_of(case), 100 * case.rng.normal(size=SIZE)
    nearest = cp.Problem(cp.Minimize(cp.norm(case.x - far)), case.cost.domain)
    assert has_set(program)
    assert evaluate.violation(program, far) > 1 > 1e-12 > evaluate.violation(program, case.inside)
    found = solver_of(without_cost(program)).solve(1.0, far)
    assert np.linalg.norm(found - far) == pytest.approx(nearest.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(("term", "spread"), [("semidefinite", 1), ("log det", 30), ("nuclear", 1)])
def test_large_matrices_meet_their_closed_forms(term, spread):
    """Under the weights w_i·w_j, the first two are the same problem in the matrix √w X √w."""
    rng, n = np.random.default_rng(0), 40
    X = cp.Variable((n, n), symmetric=term != "nuclear")
    cost = {"semidefinite": 0, "log det": -cp.log_det(X), "nuclear": 5 * cp.normNuc(X)}[term]
    solver = make_solver(from_cvxpy(X, cost, [X >> 0] if term == "semidefinite" else []).program, None)
    roots = np.geomspace(1, spread**0.25, n) if term != "nuclear" else np.ones(n)
    scale, target = np.outer(roots, roots), rng.normal(size=(n, n))
    weight = Metric(scale.ravel() ** 2)
    for _ in range(2):
        target = target + 0.05 * rng.normal(size=(n, n))
        x = solver.solve(weight, target.ravel()).reshape(n, n)
    if term == "nuclear":
        left, values, right = np.linalg.svd(target)
        expected = left * np.maximum(values - 5, 0) @ right
    else:
        values, vectors = np.linalg.eigh(scale * (target + target.T) / 2)
        expected = vectors * (values + np.sqrt(values**2 + 4 * (term == "log det"))) / 2 @ vectors.T / scale
    np.testing.assert_allclose(x, expected, atol=1e-7)
    assert "interior point" not in solver.usage()


def test_a_power_at_its_bound_converges_as_fast_as_elsewhere():
    rng, x = np.random.default_rng(7), cp.Variable(40)
    solver = make_solver(from_cvxpy(x, cp.sum(cp.abs(x) ** 1.5), [x >= 0]).program, None)
    for target in (rng.normal(size=(5, 40)) * [[1], [0.1], [0.1], [0.1], [0.1]]).cumsum(axis=0):
        root = np.sqrt(0.75**2 + np.maximum(target, 0)) - 0.75
        np.testing.assert_allclose(solver.solve(1.0, target), root**2, atol=1e-11)
    assert solver.usage()["semismooth Newton"].steps == 4


def test_a_failure_after_a_success_keeps_the_last_point_and_says_so(monkeypatch):
    def refuse(*arguments):
        raise base.Infeasible

    solver = solver_of(program_of(Case("entropy", "second-order", seed=4)))
    last = solver.solve(1.0, np.ones(SIZE))
    monkeypatch.setattr(type(solver), "_attempt", refuse)
    np.testing.assert_array_equal(solver.solve(1.0, np.full(SIZE, 1e30)), last)
    assert solver.error == 1


def test_a_method_that_keeps_failing_pauses_and_the_error_stays_honest(monkeypatch):
    case, tries = Case("entropy", "second-order", seed=4), []
    program = program_of(case)
    exact, solver, start_warm = solver_of(program), solver_of(program), step.ConicStep.start_warm
    targets = walk(case.rng, [1] * 20)
    expected = [exact.solve(1.0, target)[:SIZE] for target in targets]
    monkeypatch.setattr(CompositeNewton, "solve", lambda self, y, z: self.at(y, z, self.sigma))
    monkeypatch.setattr(
        step.ConicStep, "start_warm", lambda *arguments: tries.append(1) or start_warm(*arguments)
    )
    for target, best in zip(targets, expected, strict=True):
        solver.restart(solver.memory())
        assert np.abs(solver.solve(1.0, target)[:SIZE] - best).max() < 100 * solver.error < 1
    assert 2 < len(tries) < 7
    assert solver.usage() == {"interior point": (20, 19)}


@pytest.mark.parametrize("pair", [("huber", "free"), ("nuclear", "power")])
def test_a_step_can_be_abandoned(pair, monkeypatch):
    solver = solver_of(program_of(Case(*pair, seed=5)))
    monkeypatch.setattr(base, "stop_requested", ContextVar("stop", default=lambda: True))
    with pytest.raises(base.Abandoned):
        solver.solve(1.0, np.ones(SIZE))


@pytest.mark.parametrize("norm", [2, 3, "inf"])
def test_a_link_is_evaluated_without_a_solver(norm, monkeypatch):
    link = from_cvxpy(cp.Variable(3), link=lambda mine, theirs, j: 2 * cp.norm(theirs - mine, norm)).links[1]
    rows, weight = np.random.default_rng(6).normal(size=(3, 3)), Metric(np.array([4.0, 9, 5]))
    costs = make_link_costs([link, link], (3,))
    assert isinstance(costs, L2Costs) == (norm == 2)
    np.testing.assert_allclose(
        costs.solve(weight, rows), LinkCosts([link, link], 3).solve(weight, rows), atol=1e-8
    )
    monkeypatch.delattr("dadmm_mpi.solvers.choose._choose")
    assert costs.cost(rows) == pytest.approx(
        2 * np.linalg.norm(rows[1:] - rows[0], float(norm), axis=1).sum()
    )
