"""An agent's bounds are never above the truth, which CVXPY gives, and are tight at a solution."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_programs import in_cvxpy, random_case
from solvers.curved_models import LOSSES, SETS, Case

from dadmm_mpi import from_cvxpy
from dadmm_mpi.problems.proofs import pricing as pricing_module
from dadmm_mpi.problems.proofs.emptiness import is_empty
from dadmm_mpi.problems.proofs.pricing import Pricing
from dadmm_mpi.problems.proofs.rays import steepest_ray
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.program import Loss, Program
from dadmm_mpi.program.recession import recession
from dadmm_mpi.solvers.choose import make_solver


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(60))
def test_the_gain_is_never_understated_and_vanishes_at_the_right_prices(seed):
    rng, program, *_ = random_case(seed)
    target, radius = rng.normal(size=program.size), np.full(program.size, 2.0)
    x = make_solver(program, None).solve(1.0, target)
    for error in 0, 1e-3, 1:
        forces = x - target + error * rng.normal(size=program.size)
        w = cp.Variable(program.size)
        cost, rules = in_cvxpy(program, w)
        boxed = cp.Problem(cp.Minimize(cost + forces @ w), [*rules, cp.abs(w - x) <= radius])
        least = boxed.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        true_gain = evaluate.cost(program, x) + forces @ x - least
        pricing = Pricing(program, x, forces, radius)
        assert pricing.gains[0] >= true_gain - 1e-6
        pricing.tighten(1e-7)
        assert pricing.gains[0] >= true_gain - 1e-6
        assert error or pricing.gains[0] <= 1e-6


@pytest.mark.parametrize(
    ("loss", "region"), [(loss, list(SETS)[k % len(SETS)]) for k, loss in enumerate(LOSSES)]
)
def test_each_curved_loss_and_cone_is_priced_as_cvxpy_does(loss, region):
    case = Case(loss, region, seed=2)
    program = from_cvxpy(case.x, case.cost, case.rules).program
    x = make_solver(program, np.eye(case.x.size, program.size)).solve(1.0, case.inside)
    forces = np.zeros(program.size)
    forces[: case.x.size] = x[: case.x.size] - case.inside
    pricing = Pricing(program, x, forces, np.full(program.size, 1 + np.abs(x).max()))
    pricing.tighten(1e-7)
    assert abs(pricing.gains[0]) <= 1e-6 * max(1, abs(evaluate.cost(program, x)))


@pytest.mark.parametrize("kind", ["log-det", "nuclear", "semidefinite"])
def test_a_large_matrix_is_priced_without_clarabel(kind, monkeypatch):
    monkeypatch.setattr(pricing_module, "_LARGE_MATRIX", 0)
    rng, X = np.random.default_rng(0), cp.Variable((4, 4), symmetric=True)
    cost = cp.norm1(X) / 9 + {"log-det": -cp.log_det(X), "nuclear": cp.normNuc(X)}.get(kind, 0)
    program = from_cvxpy(X, cost, [cp.trace(X) <= 3, *[X >> 0] * (kind == "semidefinite")]).program
    target = rng.normal(size=program.size)
    x = make_solver(program, None).solve(1.0, target)
    for error in 0, 0.1:
        forces = x - target + error * rng.normal(size=program.size)
        pricing = Pricing(program, x, forces, np.ones(program.size))
        pricing.tighten(1e-7)
        rules = [cp.trace(X) <= 3, *[X >> 0] * (kind == "semidefinite"), cp.abs(X - x.reshape(4, 4)) <= 1]
        least = cp.Problem(cp.Minimize(cost + forces @ cp.vec(X, order="C")), rules).solve(cp.CLARABEL)
        assert pricing.gains[0] >= evaluate.cost(program, x) + forces @ x - least - 1e-6
        assert error or pricing.gains[0] <= 1e-6


@pytest.mark.parametrize("size", [1, 1e4, 1e9])
@pytest.mark.parametrize(("margin", "expected"), [(1e-2, True), (1e-15, False), (0, False), (-1e-2, False)])
def test_a_set_is_empty_only_beyond_roundoff(size, margin, expected):
    G = np.array([[1.0, 1, 0], [-1, 0, 1], [0, -1, -1], [1, 2, 3]])
    program = Program(3, G=G, h=np.array([size * (2 - margin), -size, -size, 1e18]))
    assert is_empty(program) == expected


@pytest.mark.parametrize(
    ("terms", "slope"),
    [
        ({}, -2),
        ({"l1": np.array([0.5, 0])}, -1.5),
        ({"losses": (Loss("logistic", np.array([[3.0, 0]]), np.ones(1)),)}, 1),
        ({"losses": (Loss("log", np.array([[1.0, 1]]), np.ones(1)),)}, -2),
        ({"losses": (Loss("exp", np.array([[1.0, -2]]), np.ones(1)),)}, -2),
        ({"losses": (Loss("exp", np.array([[2.0, -1]]), np.ones(1)),)}, np.inf),
        ({"P": np.array([[1.0, -1], [-1, 1]])}, -2),
        ({"P": np.diag([1e-12, 0])}, -1),  # of the second entry alone
        ({"upper": np.array([1e15, np.inf])}, -1),
        ({"G": np.array([[1.0, -1 + 1e-6]]), "h": np.array([1e6])}, np.inf),
    ],
)
def test_a_ray_is_checked_on_the_data_as_given(terms, slope):
    program = replace(Program(2, q=-np.ones(2)), **terms)
    assert steepest_ray(recession(program), None, None, np.ones(2)).slope == pytest.approx(slope)
