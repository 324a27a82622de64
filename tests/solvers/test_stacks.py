"""A stack of programs gives each one the bits that it gets alone, and those solve its step."""

import cvxpy as cp
import numpy as np
import pytest

from dadmm_mpi.program import evaluate
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.numbers.scale import stiffness, typical_sizes
from dadmm_mpi.program.program import Loss, Program
from dadmm_mpi.program.stacks import add_rows, part_of, stack_key, stacked
from dadmm_mpi.solvers.choose import make_solver, minimize


def least_squares(rng, n):
    return Program(n, losses=(Loss("squared", rng.normal(size=(3, n)), rng.normal(size=3), 0.7),))


def separable(rng, n):
    cost = {"P": np.diag(rng.uniform(0.1, 2, n)), "q": rng.normal(size=n), "l1": rng.uniform(0, 1, n)}
    return Program(n, constant=rng.normal(), lower=-rng.uniform(0, 2, n), upper=rng.uniform(0, 2, n), **cost)


def vehicle(rng, n):
    """With slots that are closed, and prices that tie."""
    upper, a = rng.uniform(1, 3, n) * (rng.random(n) < 0.8) + np.eye(n)[0], rng.uniform(0.5, 2, n)
    least, most = np.sort(rng.uniform(0, 1, 2)) * (a @ upper)
    box = {"lower": np.zeros(n), "upper": upper}
    return Program(n, q=rng.integers(-1, 3, n) * a, G=np.array([-a, a]), h=np.array([-least, most]), **box)


def battery(rng, n):
    box, a = {"lower": -rng.uniform(1, 2, n), "upper": rng.uniform(1, 2, n)}, -rng.uniform(0.5, 2, (1, n))
    P = np.diag(rng.uniform(0, 1, n) * (np.arange(n) % 2))
    return Program(n, P=P, q=rng.normal(size=n), E=a, e=a @ rng.uniform(0.1, 1, n), **box)


@pytest.mark.parametrize("n", [1, 2, 9, 35])
@pytest.mark.parametrize("make", [least_squares, separable, vehicle, battery])
def test_a_stack_has_the_bits_of_its_programs_and_solves_them(make, n):
    rng = np.random.default_rng(n)
    programs = [make(rng, n) for _ in range(6)]
    assert len(set(map(stack_key, programs))) == 1
    stack, A = stacked(programs), np.diag(rng.choice([-2.0, 1.0], n))
    one_sided = None if make is least_squares else rng.random(n) < 0.6
    weights, targets = 10 ** rng.uniform(-2, 2, n), 2 * rng.normal(size=(6, n))
    solver = make_solver(stack, A, one_sided)
    assert solver.takes_stacks
    x = solver.solve(Metric(weights), targets)
    sizes = typical_sizes(stack, A, targets)
    together = x, evaluate.cost(stack, x), evaluate.subgradient(stack, x), sizes, stiffness(stack, sizes)
    for k in range(6):
        own = part_of(stack, k)
        size = typical_sizes(own, A, targets[k])
        step = make_solver(own, A, one_sided).solve(Metric(weights), targets[k])
        alone = step, evaluate.cost(own, step), evaluate.subgradient(own, step), size, stiffness(own, size)
        assert all(np.array_equal(a[k], b, equal_nan=True) for a, b in zip(together, alone, strict=True))

    own, y = programs[0], cp.Variable(n)
    gap = A @ y - targets[0]
    gap = (
        gap
        if one_sided is None
        else cp.multiply(one_sided, cp.pos(gap)) + cp.multiply(~one_sided, cp.abs(gap))
    )
    cost = weights @ cp.square(gap) / 2 + (0 if own.q is None else own.q @ y)
    cost += 0 if own.P is None else own.P.diagonal() @ cp.square(y) / 2
    cost += 0 if own.l1 is None else own.l1 @ cp.abs(y)
    cost += sum(0.35 * cp.sum_squares(loss.matrix @ y + loss.offset) for loss in own.losses)
    rules = [] if own.lower is None else [own.lower <= y, y <= own.upper]
    rules += [] if own.G is None else [own.G @ y <= own.h]
    rules += [] if own.E is None else [own.E @ y == own.e]
    best = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    y.value = x[0]
    assert cost.value == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert evaluate.violation(own, x[0]) < 1e-12


def test_vehicles_that_need_all_they_can_draw_and_their_cheapest_slots():
    box = {"lower": np.zeros(3), "upper": np.array([1.0, 2.0, 0.3]), "E": np.full((1, 3), 1 / 3)}
    programs = [Program(3, q=np.array([3.0, 1.0, 2.0]), e=np.array([need]), **box) for need in (1.1, 0.7)]
    assert np.allclose(minimize(stacked(programs)), [[1, 2, 0.3], [0, 2, 0.1]], rtol=0, atol=1e-14)


@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_rows_are_added_in_one_order_whatever_their_shape(count):
    rows = np.random.default_rng(count).normal(size=(count, 50, 1))
    assert add_rows(rows).tolist() == [add_rows(rows[:, k]).tolist() for k in range(50)] == sum(rows).tolist()
