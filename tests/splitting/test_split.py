"""`split`, against CVXPY's solve of the same text."""

import sys

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from centralized_models import NAMED, fair, farmer, flow, lasso, newsvendor, total_variation
from optimality import kkt_error

import dadmm_mpi as dadmm
from dadmm_mpi.splitting.squares import as_squares


def draws():
    return np.random.default_rng(0)


def solved(problem, agents=4, **sections):
    """Checks the values and duals that the user's own objects get."""
    best = problem.solve(cp.CLARABEL)
    for variable in problem.variables():
        variable.value = None
    parts = dadmm.split(problem, agents, **sections)
    result = parts.solve()
    assert (result.status, problem.status) == ("converged", "optimal")
    assert [problem.objective.value, problem.value, result.objective] == pytest.approx([best] * 3, rel=1e-4)
    assert all(np.max(constraint.violation()) < 1e-3 for constraint in problem.constraints)
    assert not problem.constraints or kkt_error(problem) < 1e-3
    return parts, result


def ties_of(parts):
    return [line.split(maxsplit=3) for line in parts.describe().split("\n\n")[1].splitlines()[1:]]


@pytest.mark.parametrize("model", NAMED)
def test_the_usual_problems_come_apart_however_they_are_written(model):
    _, result = solved(model(draws()))
    assert result.iterations <= 400 and not result.summary["notes"]


@pytest.mark.parametrize(
    ("model", "tie"),
    [(lasso, "shared 12 all x"), (farmer, "shared 3 all land"), (fair, "coupling 5 all inequalities on X")],
)
def test_the_ties_are_those_of_the_textbook(model, tie):
    assert ties_of(dadmm.split(model(draws()), 4)) == [tie.split(maxsplit=3)]


def test_an_eliminated_variable_is_not_taken_for_the_one_that_limits_it():
    assert "sold" not in dadmm.split(newsvendor(draws()), 4).describe()


def test_a_shuffled_chain_is_cut_at_a_few_links():
    x = cp.Variable(300)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.tv(x[draws().permutation(300)])))
    assert sum(int(size) for _, size, *_ in ties_of(dadmm.split(problem, 4))) <= 6


@pytest.mark.parametrize(
    "model",
    [
        lambda x, y: (cp.norm1(x - y), [cp.norm(x) <= 2]),
        lambda x, y: (y @ x, [cp.sum_squares(x) <= 9]),
        lambda x, y: (cp.log_sum_exp(x + y) + cp.sum_squares(x), []),
        lambda x, y: (cp.norm(x - y, "inf") + cp.sum(cp.huber(x)), []),
        lambda x, y: (cp.quad_form(x, np.eye(40) + np.outer(y, y)) - cp.sum(x), [x <= 0.9]),
        lambda x, y: (cp.sum_squares(x - y) - cp.log(cp.sum(x)), [cp.exp(x[0] + x[-1]) <= 0.5]),
    ],
)
def test_a_term_over_all_entries_is_taken_apart(model):
    cost, constraints = model(cp.Variable(40), draws().normal(size=40))
    _, result = solved(cp.Problem(cp.Minimize(cost), constraints))
    assert not result.summary["notes"]


@pytest.mark.parametrize("differences", [1, 2])
@pytest.mark.parametrize("size", [20, 150])
def test_a_quadratic_form_is_the_sum_of_its_squares(size, differences):
    D = np.diff(np.eye(size), differences, axis=0)
    diagonal, rows = as_squares(scipy.sparse.csr_array(D.T @ D))
    np.testing.assert_allclose(np.diag(diagonal) + rows.T @ rows, D.T @ D, atol=1e-9)


def test_what_does_not_come_apart_is_solved_with_a_note(capsys):
    X, C = cp.Variable((6, 6), symmetric=True, name="X"), draws().normal(size=(6, 6))
    _, result = solved(cp.Problem(cp.Maximize(cp.trace(C @ X)), [X >> 0, cp.diag(X) == 1]))
    assert "does not come apart" in (note := result.summary["notes"][0]) and note in capsys.readouterr().err
    assert note.endswith("semidefinite constraint on X")


def test_the_lists_say_who_owns_what():
    problem = fair(draws(), 4, 3)
    (X,) = problem.variables()
    _, result = solved(problem, [[X[0], X[3, :2]], [X[1:3].T], X[3, 2]], graph=nx.path_graph(3))
    np.testing.assert_allclose(result.x[1]["X"], X.value[1:3].ravel(), atol=1e-9)
    assert [own["X"].size for own in result.x] == [5, 6, 1]


def test_unlisted_entries_follow_the_listed_ones():
    problem = farmer(draws())
    land, *recourse = problem.variables()
    for common in [], [land]:
        parts, _ = solved(problem, [[*common, *recourse[:8]], [*common, *recourse[8:]]])
        assert ties_of(parts) == [["shared", "3", "all", "land"]]


def test_parameters_count_at_each_solve():
    x, y, weight = cp.Variable(30), cp.Parameter(30), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - y) + weight * cp.tv(x)), [cp.sum(x) <= y[0]])
    parts = dadmm.split(problem, 3)
    with pytest.raises(dadmm.InputError, match="has no value"):
        parts.solve()
    rng = draws()
    for weight.value in 1.0, 0.0, 2.0, 0.5:
        y.value = 1 + rng.normal(size=30)
        assert parts.solve().status == "converged"
        found = x.value
        problem.solve(cp.CLARABEL)
        np.testing.assert_allclose(found, x.value, atol=1e-3)


def test_a_given_graph_relays_the_ties_and_may_lose_messages():
    solved(flow(draws()), 4, graph={"kind": "line"})
    solved(total_variation(draws()), 4, graph={"kind": "ties"})
    solved(total_variation(draws()), None, graph=nx.star_graph(3), faults={"message_loss": 0.3})


def test_an_infeasible_problem_leaves_no_values():
    x = cp.Variable(12, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(x) >= 13, x <= 1])
    assert dadmm.split(problem, 3).solve().status == problem.status == "infeasible"
    assert x.value is None and problem.value == np.inf


def test_each_mistake_gets_one_message():
    x, count = cp.Variable(4, name="x"), cp.Variable(integer=True, name="count")
    good = cp.Problem(cp.Minimize(cp.sum_squares(x)))
    for problem, arguments, words in [
        (cp.Problem(cp.Minimize(count**2)), {"agents": 2}, "count is integer"),
        (cp.Problem(cp.Maximize(cp.norm(x))), {"agents": 2}, "not concave"),
        (cp.Problem(good.objective, [cp.norm(x) >= 1]), {"agents": 2}, "constraint is not convex"),
        (x, {"agents": 2}, "must be a cvxpy.Problem"),
        (good, {"agents": 0}, "whole number"),
        (good, {"agents": [[x[0]], [2 * x[1]]]}, r"agents\[1\] must list variables or slices"),
        (good, {"agents": [[x], [count]]}, "count, which is not in the problem"),
        (good, {"agents": 2, "graph": nx.path_graph(3)}, "graph has 3 agents"),
        (good, {"agents": 2, "stop": {"tolerence": 1}}, "did you mean"),
    ]:
        with pytest.raises(dadmm.InputError, match=words):
            dadmm.split(problem, **arguments)


SCRIPT = """
import sys
sys.path.insert(0, {folder!r})
import dadmm_mpi as dadmm
import numpy as np
from centralized_models import flow
problem = flow(np.random.default_rng(0))
result = dadmm.split(problem, 4).solve()
sys.stdout.write(problem.variables()[0].value[:40].tobytes().hex() + "\\n")
if result.rank == 1:
    sys.stdout.write(problem.constraints[0].dual_value[:40].tobytes().hex() + "\\n")
"""


def test_every_rank_gets_the_values_of_one_process_and_one_alone_can_read_duals(mpiexec, request):
    done = mpiexec(2, sys.executable, "-c", SCRIPT.format(folder=str(request.path.parent)))
    dadmm.split(problem := flow(draws()), 4).solve()
    value, dual = problem.variables()[0].value, problem.constraints[0].dual_value
    expected = [array[:40].tobytes().hex() for array in (value, value, dual)]
    assert sorted(done.stdout.split()) == sorted(expected), done.stderr


def test_with_an_agent_absent_the_whole_problem_gets_no_value_or_duals():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(4))), [limit := cp.sum(x) <= 4])
    parts = dadmm.split(problem, [[x[i]] for i in range(4)], graph=nx.complete_graph(4))
    assert "up to a constant" in parts.solve(faults={"leave": {0: 5}}).summary["notes"][-1]
    assert x.value == pytest.approx([np.nan, 0, 1, 2], abs=1e-4, nan_ok=True)
    assert np.isnan(problem.value) and limit.dual_value is None
    assert not parts.solve().summary["notes"] and limit.dual_value == pytest.approx(1)
