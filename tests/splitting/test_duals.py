"""The duals of a split, against CVXPY's own where they are unique. For others, see `optimality.py`."""

import cvxpy as cp
import numpy as np
import pytest
from centralized_models import fair

import dadmm_mpi as dadmm

N = 30


def bounds(x, y, rng):
    """Rows that presolve turns into bounds, or drops."""
    limit = np.where(np.arange(N) % 2, 0.9, 1e9)
    rules = [2 * x >= -1, x >= -2, x <= limit, -3 * x[0] == 1, 0 * x[1] <= 1, cp.sum(x) == 2]
    return cp.Minimize(cp.sum_squares(x - y)), rules


def all_at_zero(x, y, rng):
    """The solution says nothing about the units."""
    return cp.Maximize(cp.sum(cp.log(1 + x)) - (2 + y**2) @ x), [x >= 0, cp.sum(x) <= 5]


def magnitudes(x, y, rng):
    rules = [cp.abs(x[:10] - x[10:20]) <= 0.5, cp.norm_inf(x[20:] - 0.1) <= 0.7, cp.norm(x[:3] - 1) <= 1]
    rules.append(cp.norm(x[3:6]) <= 100)
    return cp.Maximize(y @ x - cp.sum_squares(x) / 4), rules


def slacks(x, y, rng):
    """Variables that become hinges, with a bound or a row as their second limit, and in pairs."""
    hinge, top, over, under = (cp.Variable(N) for _ in range(4))
    rules = [2 * hinge >= y - x, hinge >= 0.1, top >= x, 3 * top >= -x - 1]
    rules += [x + 2 * over - under == rng.normal(size=N), over >= 0, under >= 0]
    cost = cp.sum_squares(x - y) + cp.tv(x) / 10 + cp.sum(hinge + top / 2 + 3 * over + under / 3)
    return cp.Minimize(cost), rules


def hinges_of_sums(x, y, rng):
    slack = cp.Variable(21)
    rules = [slack >= rng.normal(size=(21, N)) @ x + 1, slack >= 0]
    return cp.Minimize(cp.sum_squares(x - y) + cp.sum(slack) / 5), rules


def norms_over_all_agents(x, y, rng):
    top = cp.Variable()
    rules = [cp.norm(x - 0.1) <= 2, cp.SOC(top, cp.multiply(rng.uniform(1, 2, N), x))]
    return cp.Minimize(top - y @ x), rules


def cones(x, y, rng):
    X = cp.reshape(x[:9], (3, 3), order="C")
    rules = [(X + X.T) / 2 >> np.diag([1, 2, 3]), cp.ExpCone(x[9:11] + 2, x[11:13], x[13:15])]
    rules += [
        cp.PowCone3D(x[15], x[16], x[17] + 4, 0.3),
        cp.SOC(x[18:20], cp.vstack([x[20:22], x[22:24]]) + 3),
    ]
    rules += [cp.PowConeND(x[24:27], x[27] + 4, np.array([0.2, 0.3, 0.5]))]
    return cp.Minimize(cp.sum_squares(x - y)), rules


def balanced_cone(x, y, rng):
    """A cone of CVXPY's kind for a square, in units that have it rescaled."""
    square = cp.Variable()
    cone = cp.SOC(1 + square, cp.hstack([1 - square, 2 * x[0]]))
    return cp.Minimize(cp.sum_squares(x - 100 * y) + square), [cone, cp.abs(x) <= 300]


def complex_parts(x, y, rng):
    z, H = cp.Variable(4, complex=True), cp.Variable((2, 2), hermitian=True)
    rules = [cp.sum(z) == 1 + 2j, cp.abs(z) <= 1, H >> 0, H[0, 1] == z[0] + x[0], 1j * x[1] == 2j]
    cost = cp.sum_squares(x - y) + cp.sum_squares(z - y[:4] - 2j * y[4:8]) + cp.sum_squares(H + np.eye(2))
    return cp.Minimize(cost), rules


def flat_duals(problem):
    """With the shapes, which must be CVXPY's too."""
    values = [dual.value for constraint in problem.constraints for dual in constraint.dual_variables]
    values = [value for value in values if value is not None]
    return list(map(np.shape, values)), np.concatenate(list(map(np.ravel, values)))


def assert_duals_are_cvxpys(problem):
    shapes, found = flat_duals(problem)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    expected_shapes, expected = flat_duals(problem)
    assert shapes == expected_shapes
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=3e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "model",
    [
        *(bounds, all_at_zero, magnitudes, slacks, hinges_of_sums),
        *(norms_over_all_agents, cones, balanced_cone, complex_parts),
    ],
)
def test_duals_come_back_through_each_rewriting(model):
    rng = np.random.default_rng(0)
    x = cp.Variable(N)
    problem = cp.Problem(*model(x, rng.normal(size=N), rng))
    assert dadmm.split(problem, [x[:10], x[10:20], x[20:]]).solve().status == "converged"
    assert_duals_are_cvxpys(problem)


def test_steep_costs_and_idle_limits_cost_no_digits():
    """Clarabel itself loses digits with these limits, so it does without them."""
    x, y = cp.Variable(N), np.random.default_rng(0).normal(size=N)
    cost = cp.Minimize(cp.sum_squares(x[::2] - y[::2]) + (1 + y**2) @ x + 1e5 * (x[0] + x[10]))
    rules, idle = [x >= 0, cp.sum(x) >= 4], [x <= 1e9, cp.diff(x) <= 1e9, cp.norm(x[:3]) <= 1e9]
    dadmm.split(cp.Problem(cost, rules + idle), [x[:10], x[10:20], x[20:]]).solve()
    assert all(np.abs(rule.dual_value).max() < 1e-6 for rule in idle)
    assert_duals_are_cvxpys(cp.Problem(cost, rules))


def test_a_coupling_has_the_runs_price_and_no_solve_sees_the_whole_problem(monkeypatch):
    widths = []
    solve = cp.Problem.solve
    problem = fair(np.random.default_rng(0))
    result = dadmm.split(problem, 3).solve()
    with monkeypatch.context() as patch:
        patch.setattr(
            cp.Problem, "solve", lambda p, *a, **k: widths.append(p.variables()[0].size) or solve(p, *a, **k)
        )
        assert np.array_equal(problem.constraints[0].dual_value, result.prices["inequalities on X"])
    assert widths == [40] * 3
    assert_duals_are_cvxpys(problem)


def test_duals_are_at_the_parameters_of_their_solve():
    x, y, limit, slope = cp.Variable(6), cp.Parameter(6), cp.Parameter(6), cp.Parameter(6)
    twice = cp.sum(x) <= 3
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [x <= limit, slope @ x == 1, twice, twice])
    parts = dadmm.split(problem, 2)
    y.value, slope.value = np.arange(6.0), np.array([1.0, -1, 2, 1, 0, 1])
    for limit.value in np.full(6, 2.0), np.array([np.inf, 0, np.inf, 1, 1, 1]):
        parts.solve()
        y.value = -y.value
        found = flat_duals(problem)[1]
        y.value = -y.value
        once = cp.Problem(problem.objective, [x <= np.minimum(limit.value, 100), slope @ x == 1, twice])
        once.solve(cp.CLARABEL)
        np.testing.assert_allclose(found[:-1], flat_duals(once)[1], atol=1e-4)


def test_the_users_objects_keep_their_classes():
    x = cp.Variable(4)
    rule = cp.sum(x) <= 1
    held = [rule, *rule.dual_variables]
    classes = list(map(type, held))
    dadmm.split(cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [rule]), 2).solve()
    assert list(map(type, held)) == classes and rule.dual_value == pytest.approx(1.5)
