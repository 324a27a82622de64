"""Spellings whose meaning is easily lost in compiling. CVXPY's own solve is the judge."""

from functools import partial
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

import dadmm_mpi as dadmm
from dadmm_mpi.problems.cvxpy.model import from_cvxpy

PAIR, TRIPLE = {"kind": "line", "agents": 2}, {"kind": "line", "agents": 3}
ROOTS = np.array([1, 1j, -1, -1j])
HERMITIAN = np.array([[1, 2 - 1j], [2 + 1j, -1]])


def optimum(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL, ignore_dpp=True)


def test_the_largest_magnitude_is_below_each_of_several_limits():
    x = cp.Variable(4)
    cost, rules = cp.sum_squares(x - np.array([3.0, -2, 1, 4])), [cp.norm_inf(x) <= np.array([1.0, 2, 3, 4])]
    assert dadmm.split(cp.Problem(cp.Minimize(cost), rules), 2).solve().objective == pytest.approx(14)
    assert dadmm.solve(lambda node: from_cvxpy(x, cost / 2, rules), PAIR).objective == pytest.approx(14)


@pytest.mark.parametrize("norm", [cp.norm1, cp.norm_inf])
def test_a_norm_of_a_parameter_keeps_its_dimensions(norm):
    X, p, limits = cp.Variable((2, 2)), cp.Parameter(pos=True, value=2.0), np.array([[1.0], [3.0]])
    cost = cp.sum_squares(X - 5)
    best = optimum(cost, [norm(X - 4, axis=1) <= limits.ravel() / 4])
    rules = [norm(X - p * p, axis=1, keepdims=True) <= limits / 4]
    assert dadmm.split(cp.Problem(cp.Minimize(cost), rules), 1).solve().objective == pytest.approx(best)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, s, p: (cp.perspective(cp.sum_squares(x - p), s) + s + p * x[0], [s >= 0.5, x[1] >= 2]),
        lambda x, s, p: (cp.sum(x), [cp.PowCone3D(x[0], 2 * x[1], s, p), s == 1]),
        lambda x, s, p: (s, [cp.PowConeND(x, 1, cp.hstack([p, 1 - p])), x[0] + 3 * x[1] <= s]),
        lambda x, s, p: (cp.suppfunc(y := cp.Variable(2), [cp.abs(y) <= 1])(x - p) + s, [x >= 1]),
    ],
)
def test_parameters_that_cvxpy_does_not_list_are_followed(model):
    x, s, p = cp.Variable(2), cp.Variable(nonneg=True), cp.Parameter(pos=True, value=0.5)
    cost, rules = model(x, s, p)
    problem = dadmm.split(cp.Problem(cp.Minimize(cost), rules), 1)
    p.value = 0.2
    assert problem.solve().objective == pytest.approx(optimum(*model(x, s, cp.Constant(0.2))), rel=1e-4)


def pull(weight, mine, theirs, j):
    return weight * (mine - theirs) ** 2


@pytest.mark.parametrize("is_built_before", [False, True])
@pytest.mark.parametrize("how", ["closure", "partial", "attribute"])
def test_a_link_takes_its_parameters_as_they_are_in_the_call(how, is_built_before):
    weight = cp.Parameter(nonneg=True)
    data = SimpleNamespace(weights={"pull": weight})
    links = {
        "closure": lambda *ends: pull(weight, *ends),
        "partial": partial(pull, weight),
        "attribute": lambda *ends: pull(data.weights["pull"], *ends),
    }

    def agent(index):
        x, weight.value = cp.Variable(), float(index)
        return from_cvxpy(x, (x - index) ** 2, link=links[how])

    built = list(map(agent, range(3))) if is_built_before else None
    result = dadmm.solve(lambda node: built[node.index] if built else agent(node.index), TRIPLE)
    assert result.objective == pytest.approx(11 / 9)


def test_links_that_differ_only_inside_an_atom_are_not_taken_for_one():
    y = cp.Variable()
    supports = [cp.suppfunc(y, [cp.abs(y) <= radius]) for radius in (1, 2)]
    links = from_cvxpy(cp.Variable(), link=lambda mine, theirs, j: supports[j](mine - theirs)).links
    assert [links[j].value(np.ones(1), np.zeros(1)) for j in range(2)] == pytest.approx([1, 2])


def test_a_cone_of_an_unknown_kind_is_refused(monkeypatch):
    monkeypatch.setattr(SCS, "SUPPORTED_CONSTRAINTS", [*SCS.SUPPORTED_CONSTRAINTS, cp.PowConeND])
    x = cp.Variable(4)
    with pytest.raises(dadmm.InputError, match="4 rows of the model to a kind of cone"):
        from_cvxpy(x, cp.sum(x), [cp.PowConeND(x[:3], x[3], np.array([0.2, 0.3, 0.5]))])


@pytest.mark.parametrize(
    "names", [("x", "x (2)", "x"), ("auxiliary", "auxiliary (0)", ""), ("a", "a.npy", "b")]
)
def test_no_names_collide(names, tmp_path):
    variables = [cp.Variable(2, name=name) for name in names]
    cost = sum(cp.sum_squares(own - k) for k, own in enumerate(variables, 1))
    whole = cp.Problem(cp.Minimize(cost), [sum(variables) <= 9])
    result = dadmm.split(whole, 2).solve(out=tmp_path)
    np.testing.assert_allclose([own.value for own in variables], [[1, 1], [2, 2], [3, 3]], atol=1e-5)
    np.testing.assert_equal(dadmm.Result.load(tmp_path).x, result.x)


@pytest.mark.filterwarnings("error")
def test_a_sparse_variable_gets_its_value_without_a_warning():
    X = cp.Variable((2, 2), sparsity=([0, 1], [1, 0]))
    result = dadmm.split(cp.Problem(cp.Minimize(cp.sum_squares(X - 1)), [cp.sum(X) <= 1]), 2).solve()
    assert [result.objective, *X.value_sparse.data] == pytest.approx([2.5, 0.5, 0.5])


def test_split_takes_complex_variables_and_parameters():
    z, total = cp.Variable(4, complex=True, name="z"), cp.Parameter(complex=True)
    whole = cp.Problem(cp.Minimize(cp.sum_squares(z - ROOTS)), [cp.sum(z) == total])
    problem = dadmm.split(whole, [[z[:1]], [z[1:]]])
    for total.value in 2 + 2j, -4j:
        result = problem.solve()
        np.testing.assert_allclose(z.value, ROOTS + total.value / 4, atol=1e-5)
        assert whole.constraints[0].dual_value == pytest.approx(-total.value / 2, abs=1e-5)
    assert {name: len(own) for name, own in result.x[1].items()} == {"Re z": 3, "Im z": 3}


def test_a_hermitian_matrix():
    X = cp.Variable((2, 2), hermitian=True)
    whole = cp.Problem(cp.Minimize(cp.real(cp.trace(HERMITIAN @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    values, vectors = np.linalg.eigh(HERMITIAN)
    assert dadmm.split(whole, 1).solve().objective == pytest.approx(values[0])
    np.testing.assert_allclose(X.value, np.outer(vectors[:, 0], vectors[:, 0].conj()), atol=1e-4)


@pytest.mark.parametrize("form", ["consensus", "coupled", "shared", "network"])
def test_agents_with_complex_variables(form, tmp_path):
    zs = [cp.Variable(2, complex=True) for _ in range(2)]
    costs = [cp.sum_squares(z - aim) for z, aim in zip(zs, ROOTS.reshape(2, 2), strict=True)]
    parts = [z == 1 - 2j for z in zs]

    def link(mine, theirs, j=None):
        return cp.sum_squares(mine - 1j * theirs)

    def agent(node):
        z, i = zs[node.index], node.index
        ties = {
            "coupled": {"coupling": parts[i]},
            "shared": {"shared": {"s": z[0]}},
            "network": {"link": link},
        }
        return from_cvxpy({"z": z} if form == "shared" else z, costs[i], **ties.get(form, {}))

    rules = {"consensus": [zs[0] == zs[1]], "coupled": [sum(zs) == 2 - 4j], "shared": [zs[0][0] == zs[1][0]]}
    best = optimum(
        sum(costs) + (link(*zs) + link(*zs[::-1]) if form == "network" else 0), rules.get(form, [])
    )
    expected = [z.value for z in zs]
    result = dadmm.solve(agent, PAIR, out=tmp_path, history={"iterates": True})
    assert result.objective == pytest.approx(best, rel=1e-5)
    for x in result.x, dadmm.Result.load(tmp_path).x, [z.value for z in zs]:
        np.testing.assert_allclose(
            [own["z"] if isinstance(own, dict) else own for own in x], expected, atol=1e-4
        )
    if form == "coupled":
        np.testing.assert_allclose(parts[0].dual_value, rules[form][0].dual_value, atol=1e-4)
