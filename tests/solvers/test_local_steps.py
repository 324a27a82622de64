"""Every local solver against CVXPY, on seeded programs whose costs and sets combine freely."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from random_programs import (
    COSTS,
    as_sparse,
    assert_solves,
    in_units,
    random_case,
    random_map,
    random_program,
)

from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.program import Ball, GroupNorm, Loss, Program
from dadmm_mpi.solvers.base import Infeasible, Unbounded
from dadmm_mpi.solvers.choose import make_solver, minimize
from dadmm_mpi.solvers.conic.step import ConicStep


def rows_of(program, A):
    return program.size if A is None else A.shape[0]


@pytest.fixture
def interior_runs(monkeypatch):
    runs, run = [], ConicStep.start_cold
    monkeypatch.setattr(ConicStep, "start_cold", lambda *arguments: runs.append(1) or run(*arguments))
    return runs


@pytest.mark.parametrize("seed", range(140))
def test_cold_and_warm_steps_and_a_new_weight(seed):
    rng, program, A, one_sided, weight = random_case(seed)
    solver = make_solver(as_sparse(program) if seed % 3 == 0 else program, A, one_sided)
    target = np.zeros(rows_of(program, A))
    for jump, factor in ((2, 1), (0.01, 1), (1, 7)):
        target, weight = target + jump * rng.normal(size=len(target)), weight * factor
        assert_solves(solver.solve(weight, target), program, A, one_sided, weight, target)


@pytest.mark.parametrize("seed", range(35))
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_tiny_and_huge_penalties(seed, factor):
    rng, program, A, one_sided, weight = random_case(10_000 + seed)
    solver, weight = make_solver(program, A, one_sided), weight * factor
    for _ in range(2):
        target = rng.normal(size=rows_of(program, A))
        x = solver.solve(weight, target)
    assert_solves(x, program, A, one_sided, weight, target, 1e-6)


@pytest.mark.parametrize("seed", range(70))
def test_units_of_variables_costs_and_rows_do_not_matter(seed):
    rng, program, A, one_sided, weight = random_case(20_000 + seed)
    n, costs, rows = program.size, *10.0 ** rng.choice([-6, 6], 2)
    units = 10.0 ** rng.choice([-6, 0, 6], 1 if program.groups or program.balls else n) * np.ones(n)
    odd = in_units(program, units, costs, rows)
    solver = make_solver(odd, (np.eye(n) if A is None else A) / units, one_sided)
    for _ in range(2):
        target = rng.normal(size=rows_of(program, A))
        x = solver.solve(weight * costs, target)
    assert_solves(x / units, program, A, one_sided, weight, target, 1e-6)


@pytest.mark.parametrize("seed", range(140))
def test_a_restart_is_bit_for_bit_a_new_solver(seed):
    rng, program, A, one_sided, weight = random_case(30_000 + seed)
    old, new = make_solver(program, A, one_sided), make_solver(program, A, one_sided)
    targets = (
        (rng.normal(size=(rows_of(program, A), 8)) * [1, 1, 0.1, 0.1, 0.1, 1e-4, 1, 0.1]).cumsum(axis=1).T
    )
    for k, target in enumerate(targets[:4]):
        old.solve(weight * (3 if k < 2 else 1), target.copy())
    memory = old.memory()
    old.restart(memory.copy())
    new.restart(memory.copy())
    for target in targets[4:]:
        np.testing.assert_array_equal(old.solve(weight, target.copy()), new.solve(weight, target.copy()))


@pytest.mark.parametrize("cost", ["definite", "l1", "groups", "squared", "logistic", "hinge", "absolute"])
@pytest.mark.parametrize("region", ["none", "box", "ball", "G"])
@pytest.mark.parametrize("kind", ["identity", "dense"])
def test_a_settling_run_leaves_the_interior_point_method(cost, region, kind, interior_runs):
    rng = np.random.default_rng(list((cost + region).encode()))
    program = random_program(rng, {cost, region}, 12)
    A, _ = random_map(rng, kind, 12)
    solver, target = make_solver(program, A), rng.normal(size=rows_of(program, A))
    for k in range(40):
        target = target + 0.3 * 0.85**k * rng.normal(size=len(target))
        x = solver.solve(2.0, target)
    assert len(interior_runs) <= 4
    assert_solves(x, program, A, None, 2.0, target)


@pytest.mark.parametrize(
    ("parts", "kind", "n"),
    [
        ({"l1"}, "one-sided", 230),
        ({"l1", "box", "logistic"}, "identity", 45),
        ({"l1", "G"}, "dense", 210),
        ({"groups", "singular"}, "dense", 210),
    ],
)
def test_larger_dense_programs(parts, kind, n):
    rng = np.random.default_rng(n)
    program, (A, one_sided) = random_program(rng, parts, n), random_map(rng, kind, n)
    solver, target = make_solver(program, A, one_sided), rng.normal(size=rows_of(program, A))
    solver.solve(0.5, 1.1 * target)
    assert_solves(solver.solve(0.5, target), program, A, one_sided, 0.5, target)


@pytest.mark.parametrize("part", ["smooth", "steps", "kinks", "l1"])
def test_large_sparse_programs(part):
    rng, n = np.random.default_rng(0), 2100
    D = scipy.sparse.csr_array(scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1))
    program = {
        "smooth": Program(n, P=D.T @ D),
        "steps": Program(n, q=rng.normal(size=n), G=D, h=np.full(n - 1, 0.5)),
        "kinks": Program(n, losses=(Loss("absolute", D, np.zeros(n - 1)),)),
        "l1": Program(n, l1=np.full(n, 0.1), losses=(Loss("squared", D, np.ones(n - 1)),)),
    }[part]
    solver, target = make_solver(program, None), rng.normal(size=n)
    solver.solve(0.5, 1.1 * target)
    assert_solves(solver.solve(0.5, target), program, None, None, 0.5, target)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_empty_set_is_reported(cost, unit):
    program, row = random_program(np.random.default_rng(0), {cost}, 4), np.ones((1, 4))
    for empty in (
        {"lower": np.ones(4), "upper": np.array([2, 2, 0.9, 2])},
        {"G": np.vstack([row, -row]), "h": np.array([1, -1.01])},
        {"E": np.vstack([row, row]), "e": np.array([1, 1.01])},
        {"E": row, "e": np.array([4.1]), "upper": np.ones(4)},
        {"balls": (Ball(np.arange(4), np.zeros(4), 1.0),), "lower": np.full(4, 0.51)},
    ):
        with pytest.raises(Infeasible):
            make_solver(in_units(replace(program, **empty), np.full(4, unit)), None).solve(1.0, np.ones(4))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"P": np.diag([1.0, 1, 0])},
        {"l1": np.full(3, 0.9)},
        {"lower": np.zeros(3)},
        {"G": np.array([[1.0, 1, -1]]), "h": np.ones(1)},
        {"E": np.array([[1.0, 1, 0]]), "e": np.ones(1)},
        {"groups": (GroupNorm(np.arange(3), 0.9),)},
        {"balls": (Ball(np.arange(2), np.zeros(2), 1.0),)},
        *({"losses": (Loss(kind, np.eye(3) / 2, np.ones(3)),)} for kind in ("hinge", "absolute", "logistic")),
    ],
)
def test_a_cost_without_a_floor_is_reported(parts, unit):
    program = in_units(Program(3, q=np.array([0, 0, -1.0]), **parts), np.full(3, unit))
    with pytest.raises(Unbounded):
        minimize(program)
    with pytest.raises(Unbounded):
        make_solver(program, np.eye(3)[:2] / unit).solve(Metric(np.array([1.0, 2])), np.ones(2))


def test_separable_classes_are_reported_unless_something_holds_the_weights():
    features = np.random.default_rng(0).normal(size=(20, 3))
    loss = Loss("logistic", -features * np.sign(features.sum(axis=1, keepdims=True)), np.zeros(20))
    for parts in {}, {"lower": np.zeros(3)}:
        with pytest.raises(Unbounded, match="the classes may be separable"):
            minimize(Program(3, losses=(loss,), **parts))
    for parts in {"P": 1e-3 * np.eye(3)}, {"l1": np.full(3, 1e-2)}, {"upper": np.full(3, 9.0)}:
        program = Program(3, losses=(loss,), **parts)
        x = minimize(program)
        assert (loss.matrix @ x < 0).all()
        assert_solves(x, program, None, None, 1e-9, x)
