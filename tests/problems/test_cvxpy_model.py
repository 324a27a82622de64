import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.model import from_cvxpy
from dadmm_mpi.problems.links import Distance, Projection, Sum
from dadmm_mpi.program.evaluate import cost, is_smooth, violation
from dadmm_mpi.solvers.choose import minimize

rng = np.random.default_rng(0)
M, b, C = rng.normal(size=(9, 4)), rng.normal(size=9), rng.normal(size=(3, 3))
W = rng.uniform(0.5, 2, 9)


def fit(x):
    return cp.sum_squares(M @ x - b)


# Each gives a cost and constraints on a vector of 4.
SMOOTH = {
    "least squares": lambda x: (fit(x) / 7 + 3, [x >= -0.1, 2 * x[0] <= 0.1]),
    "sparse": lambda x: (cp.sum_squares(scipy.sparse.csr_array(M) @ x - b), [cp.abs(x) <= 0.1]),
    "weighted squares": lambda x: (W @ cp.square(M @ x - b) + (x[0] - 2) ** 2, [cp.sum(x) == 1]),
    "squared norm": lambda x: (cp.norm(M @ x - b) ** 2, [cp.norm(x - 1) <= 1]),
    "form": lambda x: (cp.quad_form(x - 1, M.T @ M) - x[1], [cp.norm_inf(x) <= 0.5, x[2] == 0.2]),
    "mean logistic": lambda x: (cp.sum(cp.logistic(M @ x - b)) / 9 + 0.1 * cp.sum_squares(x), []),
    "likelihood": lambda x: (
        -cp.sum(cp.multiply(b > 0, M @ x) - cp.multiply(W, cp.logistic(M @ x))),
        [x <= 1, x >= -1],
    ),
    "parameter": lambda x: (cp.Parameter(value=2.0) * fit(x), [x <= cp.Parameter(4, value=np.zeros(4))]),
    "infinite bound": lambda x: (fit(x), [x <= np.array([np.inf, 0, np.inf, -1])]),
}
KINKED = {
    "lasso": lambda x: (fit(x) + 2 * cp.norm1(x) + cp.sum(cp.pos(x)), []),
    "absolute": lambda x: (cp.norm(M @ x - b, 1) + cp.abs(x[0] - 1), []),
    "hinge": lambda x: (cp.mean(cp.pos(1 - M @ x)) + cp.sum(cp.maximum(x, x[0])) + cp.sum_squares(x), []),
    "groups": lambda x: (fit(x) + cp.norm(x[:2]) + 9 * cp.norm(x[[2, 3]]), []),
    "entropy": lambda x: (-cp.sum(cp.entr(x)) + cp.log_sum_exp(M @ x), [cp.sum(x) == 1]),
}
CONIC = {
    "norm": lambda x: (cp.norm(M @ x - b), [cp.norm(M @ x) <= 1 + x[0]]),
    "huber": lambda x: (cp.sum(cp.huber(M @ x - b, 0.3)) + cp.max(x), []),
    "powers": lambda x: (cp.sum(cp.power(x, 1.5)) - cp.geo_mean(x), [cp.PowCone3D(x[0], x[1], 1, 0.3)]),
    "many powers": lambda x: (fit(x), [cp.PowConeND(x[:3], x[3] + 1, np.array([0.2, 0.3, 0.5]))]),
    "private": lambda x: (fit(x + (u := cp.Variable(4, bounds=[0.1, 0.3]))) + cp.sum_squares(u), [x >= u]),
}


def check(x, objective, constraints):
    problem = from_cvxpy(x, objective, constraints)
    found = minimize(problem.program)
    best = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL", ignore_dpp=True)
    assert cost(problem.program, found) == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert violation(problem.program, found) < 1e-8
    assert problem.variable(found).shape == x.shape
    expected = x.value.toarray() if scipy.sparse.issparse(x.value) else x.value
    np.testing.assert_allclose(problem.variable(found), expected, atol=1e-3)
    return problem.program


@pytest.mark.parametrize("name", [*SMOOTH, *KINKED, *CONIC])
def test_models_keep_their_optimum(name):
    x = cp.Variable(4)
    objective, constraints = {**SMOOTH, **KINKED, **CONIC}[name](x)
    if name == "parameter":
        objective.parameters()[0].attributes["nonneg"] = True  # CVXPY itself needs to be told
    program = check(x, objective, constraints)
    assert (program.size == 4) == (name not in CONIC)
    assert name in CONIC or is_smooth(program) == (name in SMOOTH)


@pytest.mark.parametrize("shape", [(), (1,), (3, 1), (2, 3)])
def test_shapes(shape):
    x = cp.Variable(shape, nonneg=True)
    program = check(x, cp.sum_squares(x - np.arange(-1, x.size - 1).reshape(shape) - 0.5), [])
    assert program.G is None


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "NSD", "diag", "nonpos"])
def test_matrix_attributes(attribute):
    X = cp.Variable((3, 3), **{attribute: True})
    check(X, cp.sum_squares(X - C) + 0.1 * cp.norm(X, "fro"), [])


def test_matrix_functions():
    X = cp.Variable((3, 3))
    check(X, cp.sum_squares(X - C) + cp.normNuc(X), [])
    assert check(X, cp.sum_squares(X - C) + W[:3] @ cp.norm(X, 2, axis=0), []).size == 9


def test_coupling_is_row_major_and_has_cvxpys_sign():
    X, point = cp.Variable((3, 3)), rng.normal(size=(3, 3))
    coupling = from_cvxpy(X, coupling=[C @ X == C, X[0] >= 2, cp.sum(X) <= 1]).coupling
    expected = np.concatenate([(C @ point - C).ravel(), 2 - point[0], [point.sum() - 1]])
    np.testing.assert_allclose(coupling.A @ point.ravel() - coupling.b, expected)
    assert coupling.inequality.tolist() == [False] * 9 + [True] * 4


def test_shared_constants_and_sets():
    x = cp.Variable(4)
    sets = {1: {"kind": "sum", "value": 1}, 2: {"kind": "distance", "value": 2}, 5: np.abs}
    problem = from_cvxpy(x, cp.sum_squares(x - 1), shared={1: M @ x + b, 2: x[0], 5: 3.0}, sets=sets)
    found = minimize(problem.program)
    np.testing.assert_allclose(problem.shared[1] @ found, M.sum(axis=1) + b)
    np.testing.assert_allclose(problem.shared[5] @ found, [3])
    assert problem.links == {1: Sum(1.0), 2: Distance(2.0), 5: Projection(np.abs)}
    assert from_cvxpy(x, shared={1: x}, sets={1: np.abs}).links[1].width == 4  # equality ignores it


def test_links_are_compiled_once_for_each_distinct_cost():
    links = from_cvxpy(
        cp.Variable(2), link=lambda mine, theirs, j: (j % 2 + 1) * cp.norm(mine - 2 * theirs)
    ).links
    assert links[0] is links[2]
    assert links[1].value(np.array([5.0, 6]), np.ones(2)) == pytest.approx(10)
    assert links[2].value(np.array([5.0, 6]), np.ones(2)) == pytest.approx(5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: from_cvxpy(x, -cp.sum_squares(x)), "not convex"),
        (lambda x: from_cvxpy(x, x[0] * x[1]), "not convex"),
        (lambda x: from_cvxpy(x, cp.quad_form(x, np.diag([1, -1]))), "not convex"),
        (lambda x: from_cvxpy(x, 0, [cp.norm(x) >= 1]), "not convex"),
        (lambda x: from_cvxpy(x, cp.Variable(integer=True)), "integer"),
        (lambda x: from_cvxpy(x, 0, [cp.FiniteSet(x, [1, 2])]), "discrete"),
        (lambda x: from_cvxpy(x, 1j * x[0]), "cost is complex"),
        (lambda x: from_cvxpy(cp.Variable(complex=True), smooth=print), "real variable"),
        (lambda x: from_cvxpy(x, np.array([1, np.nan]) @ x), "NaN"),
        (lambda x: from_cvxpy(x, np.array([1, np.inf]) @ x), "infinite"),
        (lambda x: from_cvxpy(x, cp.Parameter() * x[0]), "no value"),
        (lambda x: from_cvxpy(x, x), "scalar"),
        (lambda x: from_cvxpy(x, "x"), "expression"),
        (lambda x: from_cvxpy(x + 1), "Variable"),
        (lambda x: from_cvxpy(x, 0, [x]), "constraints"),
        (lambda x: from_cvxpy(x, coupling=cp.norm(x) == 1), "affine"),
        (lambda x: from_cvxpy(x, coupling=x == 1, link=1), "link must be a function"),
        (lambda x: from_cvxpy(x, shared={1: cp.abs(x)}), "affine"),
        (lambda x: from_cvxpy(x, shared={1: x}, sets={1: {"kind": "summ"}}), "did you mean 'sum'"),
        (
            lambda x: from_cvxpy(x, shared={1: x}, sets={1: {"kind": "sum", "value": [1, 2, 3]}}),
            "each of the 2",
        ),
        (
            lambda x: from_cvxpy(x, link=lambda mine, theirs, j: -cp.norm(mine)).links[3],
            "neighbour 3.*not convex",
        ),
        (lambda x: from_cvxpy(x, link=lambda mine, theirs, j: cp.norm(x - theirs)).links[3], "use `mine`"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(InputError, match=cause):
        model(cp.Variable(2))
