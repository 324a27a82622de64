"""`smooth=`, against the same cost in CVXPY's atoms."""

import math

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from app_support import solution_bits
from scipy.special import expit

import dadmm_mpi as dadmm
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.cli.main import main
from dadmm_mpi.network.kinds import complete
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.solvers.choose import make_solver


def logistic(node, x, precision=float):
    B = node.rng.normal(size=(20, x.size)) + 0.3

    def function(v):
        return precision(np.logaddexp(0, B @ v).sum()), (B.T @ expit(B @ v)).astype(precision)

    return function, cp.sum(cp.logistic(B @ x))


def logarithm(node, x):
    w = node.rng.uniform(1, 5, x.size)
    return (lambda v: (-w @ [math.log(entry) for entry in v], -w / v)), -w @ cp.log(x)


def entropy(node, x):
    c = 30 * node.rng.normal(size=x.size)
    return (lambda v: (v @ np.log(v) + c @ v, np.log(v) + 1 + c)), c @ x - cp.sum(cp.entr(x))


MODELS = {
    "consensus": (logistic, lambda node, x: {"cost": cp.norm1(x), "constraints": [cp.norm(x) <= 0.5]}),
    "single precision": (lambda node, x: logistic(node, x, np.float32), lambda node, x: {}),
    "network": (logistic, lambda node, x: {"link": lambda a, b, j: cp.sum_squares(a - b)}),
    "shared": (logistic, lambda node, x: {"shared": dict.fromkeys(node.neighbors, x[0] + x[1] + 1)}),
    "log in small units": (logarithm, lambda node, x: {"constraints": [x >= 0], "coupling": x <= 1e-6}),
    "log with no stated domain": (logarithm, lambda node, x: {"coupling": x <= 1}),
    "entropy on the edge": (entropy, lambda node, x: {"constraints": [x >= 0, cp.sum(x) == 1]}),
}


def model(term, rest, is_given):
    def agent(node):
        x = cp.Variable(3)
        (function, atoms), arguments = term(node, x), {"cost": 0} | rest(node, x)
        if is_given:
            return dadmm.from_cvxpy(x, smooth=function, **arguments)
        return dadmm.from_cvxpy(x, **arguments | {"cost": arguments["cost"] + atoms})

    return agent


def optimum(agent):
    nodes = [dadmm.Node(i, 2, (1 - i,)) for i in range(2)]
    return solve_centrally(list(map(agent, nodes)), complete(2)).objective


@pytest.mark.parametrize("name", MODELS)
def test_a_run_and_the_centralized_solve_reach_the_optimum_of_the_atoms(name):
    given, best = model(*MODELS[name], True), optimum(model(*MODELS[name], False))
    result = dadmm.solve(given, nx.path_graph(2))
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-5)
    assert optimum(given) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("rule", ["extra", "gradient-tracking"])
def test_the_gradient_rules_take_it(rule):
    given, atoms = (model(logistic, lambda node, x: {}, is_given) for is_given in (True, False))
    result = dadmm.solve(given, nx.path_graph(2), algorithm=rule)
    assert result.status == "converged" and result.objective == pytest.approx(optimum(atoms), rel=1e-5)
    with pytest.raises(dadmm.InputError, match="not finite on all of its set"):
        dadmm.solve(model(logarithm, lambda node, x: {}, True), nx.path_graph(2), algorithm=rule)


@pytest.mark.parametrize("size", [20, 400])
def test_the_step_is_exact_with_a_full_and_with_a_diagonal_hessian(size):
    x, target = cp.Variable(size), np.cos(np.arange(size))
    function, atoms = logistic(dadmm.Node(0, 1, ()), x)
    step = make_solver(dadmm.from_cvxpy(x, cp.norm1(x), smooth=function).program, None).solve(3.0, target)
    exact = make_solver(dadmm.from_cvxpy(x, cp.norm1(x) + atoms).program, None).solve(3.0, target)
    np.testing.assert_allclose(step, exact, atol=1e-7)


def test_a_symmetric_matrix_may_be_read_by_one_triangle():
    S = np.array([[2.0, 0.5], [0.5, 1.0]])

    def agent(node):
        def minus_log_det(X):
            return -2 * np.log(np.linalg.cholesky(X).diagonal()).sum(), -np.linalg.inv(X)

        X = cp.Variable((2, 2), symmetric=True)
        return dadmm.from_cvxpy(X, cp.trace(S @ X), smooth=minus_log_det)

    np.testing.assert_allclose(dadmm.solve(agent, nx.path_graph(2)).x[0], np.linalg.inv(S), atol=1e-4)


def test_it_goes_with_names_parameters_and_duals():
    demand, floors = cp.Parameter(), []

    def agent(node):
        x = cp.Variable()
        floors.append(x >= 3 * node.index)
        ties = {"demand": x == demand / 2}
        return dadmm.from_cvxpy({"x": x}, 0, floors[-1:], ties, smooth=lambda v: (np.exp(v), np.exp(v)))

    problem = dadmm.Problem(agent, nx.path_graph(2))
    for demand.value, best in (8, [4, 4]), (4, [1, 3]):
        assert [own["x"] for own in problem.solve().x] == pytest.approx(best, abs=1e-4)
    assert floors[1].dual_value == pytest.approx(np.exp(3) - np.exp(1), rel=1e-4)


def off_at(entry):
    def function(v):
        gradient = 2 * v
        gradient[entry] *= 1.01
        return np.square(v).sum(), gradient

    return function


@pytest.mark.parametrize(
    ("shape", "function", "words"),
    [
        ((2, 3), off_at((1, 2)), r"gradient of smooth is wrong at entry \[1, 2\].* returns .* the rate"),
        (500, off_at(321), r"wrong at entry \[321\]"),
        ((), lambda v: (v**2, v), "gradient of smooth is wrong: "),
        (3, lambda v: v @ v, "must return the pair"),
        (3, lambda v: (2 * v, v @ v), r"value of shape \(3,\)"),
        ((2, 3), lambda v: (0.0, v.T), r"gradient of shape \(3, 2\)"),
        (3, lambda v: (np.nan, v), "not finite at any point.* the value nan"),
        (3, lambda v: (v @ np.ones(4), v), r"(?s)raises ValueError.*test_smooth.py, line"),
        (3, lambda v: (-v @ v, -2 * v), "not convex"),
        (3, lambda v: (v @ v, 2 * v + np.random.default_rng().normal(size=3)), "different answers"),
        (3, 5, "must be a function"),
    ],
)
def test_a_mistake_is_named_with_its_agent(shape, function, words):
    def agent(node):
        return dadmm.from_cvxpy(cp.Variable(shape), smooth=function if node.index else None)

    with pytest.raises(dadmm.InputError, match=words) as caught:
        dadmm.solve(agent, nx.path_graph(2))
    assert "agent 1" in str(caught.value)


@pytest.mark.parametrize(
    ("function", "status", "words"),
    [
        (lambda v: (np.logaddexp(0, v) - 2 * v, expit(v) - 2), "unbounded", ""),
        (lambda v: ((v - 9) ** 2 if v < 5 else np.nan, 2 * (v - 9)), "failed", "not finite"),
    ],
)
def test_a_problem_with_no_solution_is_not_called_solved(function, status, words):
    try:
        result = dadmm.solve(lambda node: dadmm.from_cvxpy(cp.Variable(), smooth=function), nx.path_graph(2))
        found = result.status, result.message
    except dadmm.RunError as error:
        found = "failed", str(error)
    assert found[0] == status and words in found[1]


SCRIPT = """
import cvxpy as cp, numpy as np, dadmm_mpi as dadmm
def agent(node):
    x, c = cp.Variable(2), node.index * np.array([1.0, 2.0])
    return dadmm.from_cvxpy(x, constraints=[x[0] <= x[1] - 2], smooth=lambda v: cost(v - c))
def cost(t):
    return np.sqrt(1 + t @ t), t / np.sqrt(1 + t @ t)
"""


def test_resume_gives_the_same_bits_and_verify_agrees(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "given.py").write_text(SCRIPT)
    problem, graph = {"kind": "python", "model": "given.py:agent"}, nx.path_graph(3)
    for folder, limit in ("whole", 1000), ("broken", 7):
        dadmm.solve(problem, graph, out=folder, stop={"max_iterations": limit})
    assert main(["resume", "broken", "--set", "stop.max_iterations=1000", "--ranks", "1"]) == 0
    assert solution_bits("broken") == solution_bits("whole")
    assert main(["verify", "whole"]) == 0 and "Verified" in capsys.readouterr().out


def test_the_fingerprint_follows_what_the_function_does():
    def huber(width):
        def function(v):
            slope = np.clip(v, -width, width)
            return slope @ (v - slope / 2), slope

        return digest(dadmm.from_cvxpy(cp.Variable(2), smooth=function).program)

    assert huber(50) == huber(50.0) != huber(60)


def in_single_precision(function, hides_it=False):
    def rounded(v):
        value, gradient = function(v.astype(np.float32))
        return np.float32(value), gradient.astype(np.float32).astype(float if hides_it else np.float32)

    return rounded


def test_the_precision_is_found_whatever_the_type_and_noted_if_too_coarse(capsys):
    x = cp.Variable(3)
    exact, _ = logistic(dadmm.Node(0, 1, ()), x)
    functions = exact, in_single_precision(exact), in_single_precision(exact, hides_it=True)
    double, *singles = (dadmm.from_cvxpy(x, smooth=own).program.smooth[0].precision for own in functions)
    assert double < 1e-15 and all(1e-8 < single < 1e-6 for single in singles)
    for function, tolerance, count in (exact, 1e-6, 0), (functions[1], 1e-4, 0), (functions[1], 1e-6, 1):
        stop = {"tolerance": tolerance}
        result = dadmm.solve(lambda node, f=function: dadmm.from_cvxpy(x, smooth=f), {"agents": 2}, stop=stop)
        assert result.status == "converged" and len(result.summary["notes"]) == count
        assert capsys.readouterr().err.count("has a precision of about 1e-07") == count


@pytest.mark.parametrize("size", [10, 310])
def test_single_precision_costs_about_as_many_gradients(size):
    def run(wrap):
        calls = []

        def agent(node):
            x = cp.Variable(size)
            function = wrap(logistic(node, x)[0])
            return dadmm.from_cvxpy(x, cp.sum_squares(x), smooth=lambda v: calls.append(1) or function(v))

        return dadmm.solve(agent, nx.path_graph(2), stop={"max_iterations": 500}), len(calls)

    (double, usual), (single, calls) = run(lambda function: function), run(in_single_precision)
    assert single.status == "converged" and single.objective == pytest.approx(double.objective, rel=1e-5)
    assert calls < 2 * usual


def test_a_solver_at_rest_goes_on_from_its_memory_bit_for_bit():
    x, target = cp.Variable(3), np.ones(3)
    function = in_single_precision(logistic(dadmm.Node(0, 1, ()), x)[0])
    first, second = (make_solver(dadmm.from_cvxpy(x, smooth=function).program, None) for _ in range(2))
    first.restart(np.append(first.solve(3.0, target), 1))
    second.restart(memory := first.memory())
    np.testing.assert_array_equal(first.solve(3.0, target + 1e-7), second.solve(3.0, target + 1e-7))
    np.testing.assert_array_equal(second.memory(), memory)
    assert (
        first.solve(3.0, target + 1) == pytest.approx(second.solve(3.0, target + 1))
        and len(first.memory()) == 3
    )


def test_a_function_that_turns_random_in_mid_run_is_called_so():
    rng, x, noise = np.random.default_rng(0), cp.Variable(3), [0]

    def function(v):
        return v @ v, 2 * v + noise[0] * rng.normal(size=3)

    problem = dadmm.Problem(lambda node: dadmm.from_cvxpy(x, x[0], smooth=function), nx.path_graph(2))
    noise[0] = 10
    with pytest.raises(dadmm.RunError, match="different answers for the same point"):
        problem.solve()


def test_a_newton_model_that_seems_unbounded_is_no_verdict():
    x, A = cp.Variable(3, nonneg=True), np.array([[0, -1, 1], [-1, -2, 0]])
    norm, pull = cp.norm(A @ x - 1), 10 * cp.sum_squares(x - np.array([3, 0, -5]))

    def agent(node):
        if node.index:
            return dadmm.from_cvxpy(x, pull)
        return dadmm.from_cvxpy(x, norm, smooth=lambda v: (-np.sqrt(v).sum(), -0.5 / np.sqrt(v)))

    result = dadmm.solve(agent, nx.path_graph(2))
    best = cp.Problem(cp.Minimize(norm + pull - cp.sum(cp.sqrt(x)))).solve(cp.CLARABEL)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-6)
