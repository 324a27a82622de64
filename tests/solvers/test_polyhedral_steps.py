"""The methods for LPs and QPs on degenerate, redundant and badly scaled input, against independent solves."""

from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from random_programs import assert_solves, random_case, random_program

from dadmm_mpi.problems.interface import Interface
from dadmm_mpi.problems.proofs.emptiness import is_empty
from dadmm_mpi.problems.proofs.rays import is_bounded_below
from dadmm_mpi.program.compose import combine, tidy
from dadmm_mpi.program.evaluate import cost, violation
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Ball, Loss, Program
from dadmm_mpi.solvers import base
from dadmm_mpi.solvers.active_set import dense_qp
from dadmm_mpi.solvers.active_set.solver import DenseActiveSet
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.choose import make_solver, minimize
from dadmm_mpi.solvers.conic.solver import ConicSolver
from dadmm_mpi.solvers.semismooth_qp import kkt
from dadmm_mpi.solvers.semismooth_qp.newton import Attempt, SaddleNewton
from dadmm_mpi.solvers.semismooth_qp.saddle import Saddle
from dadmm_mpi.solvers.semismooth_qp.solver import SemismoothQp

METHODS = [DenseActiveSet, SemismoothQp]
SIDE = 6
SHARED = np.eye(SIDE * SIDE)[::5]


def assignment(seed):
    """An LP whose vertices are all degenerate, with tied costs, a redundant equality and repeated bounds."""
    size, ones = SIDE * SIDE, np.ones((1, SIDE))
    return Program(
        size,
        q=np.random.default_rng(seed).integers(3, size=size).astype(float),
        E=np.vstack([np.kron(np.eye(SIDE), ones), np.kron(ones, np.eye(SIDE))]),
        e=np.ones(2 * SIDE),
        G=np.eye(size)[:SIDE],
        h=np.ones(SIDE),
        lower=np.zeros(size),
        upper=np.ones(size),
    )


def walk(seed, jumps, rows=SHARED.shape[0]):
    return (np.random.default_rng(seed).normal(size=(len(jumps), rows)) * np.array(jumps)[:, None]).cumsum(0)


def least_linear_cost(program, q):
    """By HiGHS."""
    bounds = np.column_stack([program.lower, program.upper])
    return scipy.optimize.linprog(q, program.G, program.h, program.E, program.e, bounds).fun


def assert_optimal(x, program, weight, target):
    """No point of the set is better by the step's own gradient at x."""
    gradient = program.q + (weight * (SHARED @ x - target)) @ SHARED
    gradient /= np.abs(gradient).max()
    assert violation(program, x) < 1e-9
    assert gradient @ x - least_linear_cost(program, gradient) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_lp_through_jumps_and_new_weights(method, seed):
    program, weight = assignment(seed), Metric(np.geomspace(0.1, 10, len(SHARED)))
    solver = method(Subproblem(program, SHARED))
    jumps = [1, 0.1, 1, 1e-3, 1e-6, 1e-6, 1e-6, 1e-6, 1]
    for k, target in enumerate(walk(seed, jumps)):
        cold_starts = solver.usage().get("interior point")
        assert_optimal(solver.solve(weight * (1 + k // 3), target), program, weight * (1 + k // 3), target)
        assert solver.error <= 1e-10
        if method is SemismoothQp and jumps[k] < 1:  # DAQP may cycle at any degenerate vertex
            assert solver.usage().get("interior point") == cold_starts
    assert solver.usage()[method.method].steps >= len(jumps) - 3


@pytest.mark.parametrize("method", [*METHODS, ConicSolver])
def test_prices_that_grow_without_bound_fail_no_step(method):
    program, (direction,) = assignment(0), walk(0, [1])
    solver = method(Subproblem(program, SHARED))
    for power in range(0, 16, 2):
        x = solver.solve(1.0, 10.0**power * direction)
        assert violation(program, x) <= 1e-9 + 100 * solver.error
        if power <= 8:
            assert_optimal(x, program, 1.0, 10.0**power * direction)


@pytest.mark.parametrize("seed", range(40))
def test_the_sparse_method_takes_every_term_and_map(seed):
    rng, program, A, one_sided, weight = random_case(40_000 + seed)
    losses = tuple(loss for loss in program.losses if loss.kind != "logistic")
    far = (
        {}
        if program.lower is not None
        else {"lower": np.full(program.size, -9.0), "upper": np.full(program.size, 9.0)}
    )
    program = tidy(replace(program, losses=losses, groups=(), balls=(), cones=(), **far))
    old, new = (
        SemismoothQp(Subproblem(program, A, one_sided)),
        SemismoothQp(Subproblem(program, A, one_sided)),
    )
    first, *targets = walk(seed, [1, 1, 0.01], len(old.one_sided))
    old.solve(3 * weight, first)
    new.restart(old.memory())
    old.restart(old.memory())
    for target in targets:
        x = old.solve(weight, target)
        np.testing.assert_array_equal(x, new.solve(weight, target))
    assert_solves(x, program, A, one_sided, weight, target, 1e-8)


@pytest.mark.parametrize("kind", [kkt._Sparse, kkt._OnVariables, kkt._OnRows])
def test_each_kind_of_factors_solves_the_newton_system(kind):
    rng = np.random.default_rng(0)
    program = random_program(rng, {"diagonal", "l1", "hinge", "box", "E"}, 9)
    saddle = Saddle(program, np.eye(9), np.zeros(9, dtype=bool), np.ones(9))
    system, rows = saddle.system.toarray(), len(saddle.low)
    factors, softness, side = kind(saddle), rng.uniform(0.1, 1, rows), rng.normal(size=9 + rows)
    for share in 0.8, 0.2, 0:
        active = rng.random(rows) < share
        factors.update(0.01, softness, active)
        matrix = system + np.diag(np.append(np.full(9, 0.01), -softness))
        matrix[:9, 9:] *= active
        np.testing.assert_allclose(factors.solve(side), np.linalg.solve(matrix, side), atol=1e-10)


def test_factors_that_would_fill_in_are_dense_and_a_chain_stays_sparse():
    def kind(G):
        n = G.shape[1]
        program = Program(n, G=G, h=np.ones(G.shape[0]))
        return type(kkt.make_factors(Saddle(program, sp.eye_array(n), np.zeros(n, dtype=bool), np.ones(n))))

    tangle = sp.random_array((400, 1200), density=0.02, rng=np.random.default_rng(0), format="csr")
    assert kind(tangle) is kkt._OnRows
    assert kind(tangle.T) is kkt._OnVariables
    assert kind(sp.eye_array(1199, 1200) - sp.eye_array(1199, 1200, k=1)) is kkt._Sparse


def test_a_settled_active_set_needs_no_new_factors_and_no_pivots(monkeypatch):
    program, targets = assignment(1), walk(1, [1] + 24 * [1e-7])
    solvers = [method(Subproblem(program, SHARED)) for method in METHODS]
    for solver in solvers:
        for target in targets[:20]:
            solver.solve(1.0, target)
        solver.restart(solver.memory())
    for factors in kkt._Sparse, kkt._OnVariables, kkt._OnRows:
        monkeypatch.delattr(factors, "update")
    monkeypatch.delattr(dense_qp.DenseQp, "solve")
    for target in targets[20:]:
        np.testing.assert_allclose(*(SHARED @ solver.solve(1.0, target) for solver in solvers), atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tiny", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("parts", [{"l1", "squared"}, {"q", "box", "E"}, {"hinge", "G"}])
def test_a_tiny_variable_with_a_tiny_cost_keeps_its_digits(method, tiny, parts):
    own = Program(1, P=np.eye(1), q=np.array([-2 * tiny]))
    program = tidy(combine(5, [(random_program(np.random.default_rng(0), parts, 4), range(4)), (own, [4])]))
    solver, memory = method(Subproblem(program)), None
    for target in walk(0, [1, 1] + 6 * [1e-3], 5) * [1, 1, 1, 1, tiny]:
        x, resumed = solver.solve(3.0, target), method(Subproblem(program))
        assert x[4] == pytest.approx((2 * tiny + 3 * target[4]) / 4, abs=1e-7 * tiny)
        if memory is not None:
            resumed.restart(memory)
        np.testing.assert_array_equal(x, resumed.solve(3.0, target))
        solver.restart(memory := solver.memory())


def test_pauses_double_with_failures_and_shrink_with_successes():
    backoff, tries = Backoff(), []
    for step in range(600):
        if backoff.is_due():
            tries.append(step)
            backoff.record(False)
    assert np.diff(tries).tolist() == [1, 2, 4, 8, 16, 32, 64, 128, 128, 128]
    for success in 7 * [True] + [False]:
        backoff.record(success)
    assert backoff.pause == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_failing_method_pauses_and_a_resume_keeps_the_count(method, monkeypatch):
    program, targets, tries = assignment(2), walk(2, 20 * [0.3]), []
    attempt = SaddleNewton.solve

    def only_cold(self, side, start, balance, most_steps):
        if not balance:
            return attempt(self, side, start, balance, most_steps)
        tries.append(1)
        return Attempt(start, np.inf, balance)

    if method is DenseActiveSet:
        monkeypatch.setattr(dense_qp.DenseQp, "solve", lambda *arguments: tries.append(1))
    else:
        monkeypatch.setattr(SaddleNewton, "solve", only_cold)
    unbroken, memory = method(Subproblem(program, SHARED)), None
    for target in targets:
        resumed = method(Subproblem(program, SHARED))
        if memory is not None:
            resumed.restart(memory)
        x = unbroken.solve(1.0, target)
        np.testing.assert_array_equal(x, resumed.solve(1.0, target))
        unbroken.restart(memory := unbroken.memory())
    assert_optimal(x, program, 1.0, target)
    assert len(tries) == 2 * 5
    assert sum(use.fallbacks for use in unbroken.usage().values()) == 20 - (method is SemismoothQp)


def test_daqp_goes_on_after_a_pause_and_may_be_abandoned_in_it(monkeypatch):
    rng = np.random.default_rng(3)
    program, target = Program(80, G=rng.normal(size=(400, 80)), h=np.ones(400)), 9 * rng.normal(size=80)
    expected = SemismoothQp(Subproblem(program)).solve(1.0, target)
    monkeypatch.setattr(dense_qp, "_PRODUCTS_PER_CALL", 1)
    solver, asked = DenseActiveSet(Subproblem(program)), []
    monkeypatch.setattr(dense_qp, "check_stop", lambda: asked.append(1))
    np.testing.assert_allclose(solver.solve(1.0, target), expected, atol=1e-10)
    assert len(asked) > 2 and solver.usage() == {"dense active set": (1, 0)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_warm", [False, True])
def test_a_step_can_be_abandoned(method, is_warm, monkeypatch):
    solver, targets = method(Subproblem(assignment(3), SHARED)), walk(3, [1, 1])
    if is_warm:
        solver.solve(1.0, targets[0])
    monkeypatch.setattr(base, "stop_requested", ContextVar("stop", default=lambda: True))
    with pytest.raises(base.Abandoned):
        solver.solve(1.0, targets[1])


def test_a_tall_hinge_loss_needs_neither_pivots_nor_clarabel():
    rng = np.random.default_rng(4)
    A = rng.normal(size=(10_000, 20)) + 0.3
    solver = make_solver(Program(20, losses=(Loss("hinge", -A, np.ones(len(A))),)), None)
    for target in walk(4, [1, 0.1], 20):
        x = solver.solve(1.0, target)
    margins = A @ x - 1
    on = np.abs(margins) < 1e-9
    shares = scipy.optimize.lsq_linear(A[on].T, x - target - A[margins <= -1e-9].sum(0), (0, 1), "bvls")
    assert np.abs(shares.fun).max() < 1e-7
    assert set(solver.usage()) <= {"augmented Lagrangian", "semismooth Newton"}


@pytest.mark.parametrize("radius", [0.5, 1.0])
def test_sizes_do_not_fade_along_a_horizon(radius):
    rng, states, inputs, horizon = np.random.default_rng(5), 16, 3, 25
    A, B = rng.normal(size=(states, states)), rng.normal(size=(states, inputs))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    now, then = sp.eye_array(horizon, horizon + 1), sp.eye_array(horizon, horizon + 1, k=1)
    E = sp.hstack(
        [sp.kron(now, A) - sp.kron(then, np.eye(states)), sp.kron(np.eye(horizon), B)], format="csr"
    )
    upper = np.append(np.full(states * (horizon + 1), np.inf), np.full(inputs * horizon, 0.3))
    lower = -upper
    lower[:states] = upper[:states] = rng.normal(size=states)
    program = Program(
        len(upper), q=rng.normal(size=len(upper)), E=E, e=np.zeros(E.shape[0]), lower=lower, upper=upper
    )
    assert typical_sizes(program).min() > 1e-3
    assert cost(program, minimize(program)) == pytest.approx(least_linear_cost(program, program.q), rel=1e-9)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({}, False),
        ({"lower": np.zeros(2)}, False),
        ({"lower": np.array([0, -np.inf]), "upper": np.array([np.inf, 1])}, True),
        ({"l1": np.full(2, 0.9)}, False),
        ({"l1": np.ones(2)}, True),
        ({"l1": np.ones(2), "losses": (Loss("log", np.eye(2), np.ones(2)),)}, False),
    ],
)
def test_a_floor_is_claimed_only_where_there_is_one(parts, expected):
    assert (
        is_bounded_below(Interface("consensus", Program(2, q=np.array([1.0, -1]), **parts), None, (2,)))
        == expected
    )


@pytest.mark.parametrize("margin", [1e-6, 1e-5, 1e-4, -1e-6])
@pytest.mark.parametrize("has_ball", [False, True])
def test_a_barely_empty_set_is_told_from_a_barely_filled_one(margin, has_ball):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        program, row = random_program(rng, {"box", "G", "E"}, 4), rng.normal(size=4)
        side = least_linear_cost(program, row) - margin
        program = replace(program, G=np.vstack([program.G, row]), h=np.append(program.h, side))
        balls = (Ball(np.arange(4), np.zeros(4), 30.0),) if has_ball else ()
        assert is_empty(replace(program, balls=balls)) == (margin > 0)
