"""`Problem`: a series of solves stays right, whatever happens to the data between them."""

import copy
import gc
import pickle
import runpy
import sys
import tracemalloc
import weakref

import cvxpy as cp
import numpy as np
import pytest

import dadmm_mpi as dadmm
from benchmarks.models.control import Buildings, Platoon, close_loops

RING = {"kind": "ring", "agents": 3}


class Market:
    """Three generators with limits meet a demand. Each has one more term, for the solver that it leads to."""

    def __init__(self, extra=lambda x, size: (0, []), length=2):
        self.size, self.weight = cp.Parameter(pos=True, value=1.0), cp.Parameter(pos=True, value=1.0)
        self.floor, self.demand = cp.Parameter(value=0.0), cp.Parameter(length, value=np.ones(length))
        self.xs, self.rules, self.costs = [cp.Variable(length) for _ in range(3)], [], []
        for i, x in enumerate(self.xs):
            cost, rules = extra(x, self.size)
            self.costs.append(self.weight * (1 + i) * cp.sum_squares(x) + cost)
            self.rules.append([x[0] - x[1] >= self.floor, x[0] - 2 * x[1] <= 0.4 * self.size, x >= 0, *rules])

    def agent(self, node):
        x = self.xs[node.index]
        return dadmm.from_cvxpy(x, self.costs[node.index], self.rules[node.index], coupling=x == self.demand)

    def scale(self, size, tilt=0.0):
        self.size.value = size
        self.demand.value = size * np.r_[1.1 + tilt, np.ones(self.demand.size - 1)]

    def central(self):
        rules = [sum(self.xs) == 3 * self.demand, *(rule for own in self.rules for rule in own)]
        cp.Problem(cp.Minimize(sum(self.costs)), rules).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
        )
        return np.array([x.value for x in self.xs])


@pytest.mark.parametrize("plant", [Platoon, Buildings])
def test_a_closed_loop_follows_the_central_controller(plant):
    loops = close_loops(plant(3, 6), plant(3, 6), steps=12)
    assert loops.statuses == {"converged"} and loops.error < 1e-4


def test_solve_is_a_problem_solved_once_and_a_second_solve_is_short():
    market = Market()
    market.scale(1.0)
    problem = dadmm.Problem(market.agent, RING, faults={"message_loss": 0.2})
    first, once = problem.solve(), dadmm.solve(market.agent, RING, faults={"message_loss": 0.2})
    assert np.array_equal(first.x, once.x) and first.iterations == once.iterations
    assert problem.local_agents == [0, 1, 2] and problem.solve().iterations <= 10 < first.iterations


@pytest.mark.parametrize("sizes", [[0.05**k for k in range(6)], [1, 1e-10, 1, 1e6], [1, 0.2, 0.04]])
def test_converged_means_solved_while_the_data_shrink(sizes):
    market = Market()
    market.scale(1.0)
    best, problem = market.central(), dadmm.Problem(market.agent, RING)
    for size in sizes:
        market.scale(size)
        result = problem.solve()
        assert result.status == "converged"
        np.testing.assert_allclose(np.array(result.x) / size, best, atol=2e-5)


def test_converged_means_solved_when_only_the_solution_or_the_cost_shrinks():
    centers, weight = [cp.Parameter(2) for _ in range(3)], cp.Parameter(pos=True, value=1.0)

    def agent(node):
        x = cp.Variable(2)
        return dadmm.from_cvxpy(x, weight * cp.sum_squares(x - centers[node.index]))

    problem = dadmm.Problem(agent, RING, stop={"tolerance": 1e-3})
    for mean, weight.value in (1.0, 1.0), (1e-7, 1.0), (1.0, 1.0), (2.0, 1e-10), (1.0, 1e6):
        for i, center in enumerate(centers):
            center.value = np.array([1.0, 2.0]) * (mean + i - 1)
        result = problem.solve()
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, [[mean, 2 * mean]] * 3, rtol=1e-2)


@pytest.mark.parametrize(
    ("method", "extra", "length"),
    [
        ("dense active set", lambda x, size: (cp.norm1(x - size), [cp.sum(x) >= size]), 3),
        ("sparse active set", lambda x, size: (cp.sum_squares(cp.diff(x)), [x[-1] == size]), 220),
        ("semismooth Newton", lambda x, size: (0, [cp.norm(x + x[0]) <= 6 * size]), 2),
        ("semismooth Newton", lambda x, size: (cp.sum(cp.logistic(x - size)), []), 2),
    ],
)
def test_an_infeasible_step_is_reported_and_leaves_no_trace(method, extra, length):
    market = Market(extra, length)
    problem = dadmm.Problem(market.agent, RING)
    for step in range(4):
        market.scale(1.0 + step / 5, tilt=step / 30)
        result = problem.solve()
        assert result.status == "converged" and method in result.summary["local_methods"]
        np.testing.assert_allclose(result.x, market.central(), atol=1e-4)
        if step == 1:
            market.demand.value = -market.demand.value
            assert problem.solve().status == "infeasible"
            assert market.xs[0].value is None and market.rules[0][0].dual_value is None


@pytest.mark.parametrize("length", [3, 220])
@pytest.mark.parametrize("curved", [False, True])
def test_a_set_that_becomes_empty_is_reported(length, curved):
    limit = cp.Parameter(value=1.0)

    def agent(node):
        x = cp.Variable(length)
        rules = [
            x[0] + x[1] >= 0.5,
            x[0] + x[1] + x[2] <= limit,
            x[2] >= 0,
            *[cp.norm(x + x[0]) <= 9] * curved,
        ]
        return dadmm.from_cvxpy(x, cp.sum_squares(x - node.index / length), rules)

    problem = dadmm.Problem(agent, RING)
    statuses = [problem.solve().status for limit.value in (1.0, 0.9, 0.4, 0.8)]
    assert statuses == ["converged", "converged", "infeasible", "converged"]


def test_equalities_with_new_sides():
    side = cp.Parameter(2)

    def agent(node):
        x = cp.Variable(3)
        return dadmm.from_cvxpy(
            x, cp.sum_squares(x - side[0]), [cp.sum(x) == side[0], 2 * cp.sum(x) == side[1]]
        )

    problem = dadmm.Problem(agent, RING)
    for side.value in np.array([[3.0, 6], [6, 12], [6, 11], [-3, -6], [9, 18]]):
        result = problem.solve()
        assert result.status == ("infeasible" if side.value[1] == 11 else "converged")
        assert result.status == "infeasible" or np.allclose(result.x, side.value[0] / 3)


def test_sections_hold_for_one_call_and_only_out_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market = Market()
    market.scale(1.0)
    best, problem = market.central(), dadmm.Problem(market.agent, RING, stop={"tolerance": 1e-8})
    short = problem.solve(stop={"max_iterations": 3}, history={"every": 1}, faults={"message_loss": 0.5})
    assert short.history["iteration"].tolist() == [1, 2, 3] and "tolerance of 1e-08" in short.message
    other = problem.solve(algorithm="tracking-admm")
    assert other.summary["algorithm"] == "tracking-admm" and other.summary["messages_lost"] == 0
    assert problem.solve().summary["algorithm"] == "relaxed-dc-admm" and not list(tmp_path.iterdir())
    problem.solve(out="run")
    np.testing.assert_allclose(dadmm.Result.load("run").x, best, atol=1e-6)
    for sections, cause in (
        ({"out": "run"}, "run"),
        ({"graph": RING}, "cannot change"),
        ({"stpo": {}}, "stop"),
    ):
        with pytest.raises(dadmm.InputError, match=cause):
            problem.solve(**sections)


def test_short_calls_add_up_to_a_solution():
    market = Market()
    market.scale(1.0)
    problem = dadmm.Problem(market.agent, RING, stop={"max_iterations": 5})
    result = next(own for own in (problem.solve() for _ in range(60)) if own.status == "converged")
    np.testing.assert_allclose(result.x, market.central(), atol=1e-5)


def test_a_model_that_is_not_dpp_gets_one_note(capsys):
    p, calls = cp.Parameter(pos=True), []

    def agent(node):
        calls.append(x := cp.Variable())
        return dadmm.from_cvxpy(x, (x - p * p) ** 2)

    problem = dadmm.Problem(agent, RING)
    assert [round(problem.solve().x[0].item(), 4) for p.value in (2.0, 3.0, 4.0)] == [4, 9, 16]
    assert capsys.readouterr().err.count("not DPP") == 1 and len(calls) == 3


def test_a_parameter_without_a_value_is_named_with_its_agent():
    ps = [cp.Parameter(name=f"state{i}", value=None if i else 1.0) for i in range(3)]

    def agent(node):
        return dadmm.from_cvxpy(x := cp.Variable(), (x - ps[node.index]) ** 2)

    problem, ps[2].value = dadmm.Problem(agent, RING), 6.0
    for solve in problem.solve, lambda: dadmm.solve(agent, RING):
        with pytest.raises(dadmm.InputError, match=r"^agent 1: the parameter state1 has no value$"):
            solve()
    ps[1].value = 2.0
    assert problem.solve().x[0] == pytest.approx(3, rel=1e-5)


def test_a_weight_of_zero_and_an_infinite_bound():
    weight, bound = cp.Parameter(nonneg=True), cp.Parameter()

    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, (x - 4) ** 2 + weight * (cp.huber(x) + cp.abs(x)), [x <= bound])

    problem = dadmm.Problem(agent, RING)
    for weight.value, bound.value, best in (0, np.inf, 4), (1, 9, 2.5), (0, 3, 3), (2, np.inf, 1):
        assert problem.solve().x[0] == pytest.approx(best, rel=1e-5)


def test_duals_are_those_of_the_solve_and_leave_the_values_alone():
    market = Market()
    market.size.value, market.demand.value, rule = 0.01, np.array([1.9, 1.0]), market.rules[0][1]
    market.central()
    expected = [own[1].dual_value for own in market.rules]
    result = dadmm.Problem(market.agent, RING).solve()
    market.scale(5.0)
    copies = pickle.loads(pickle.dumps(rule)), copy.deepcopy(market.rules[1][1])
    np.testing.assert_allclose([own[1].dual_value for own in market.rules], expected, atol=1e-4)
    assert copies[0].dual_value == rule.dual_value and market.size.value == 5
    assert np.array_equal([x.value for x in market.xs], result.x)


def test_what_the_user_drops_is_freed_and_memory_stays_flat():
    dropped, p = [], cp.Parameter(value=1.0)

    def agent(node):
        x, y = cp.Variable(), cp.Variable()
        cost = (x - (node.index or p)) ** 2 + y**2
        dropped.extend([weakref.ref(cost), weakref.ref(y)] * bool(node.index))
        return dadmm.from_cvxpy(x, cost, [x <= y + 5])

    problem, sizes = dadmm.Problem(agent, RING, stop={"max_iterations": 10}), []
    gc.collect()
    assert not any(reference() for reference in dropped)
    tracemalloc.start()
    for step in range(31):
        p.value = 2 + np.sin(step)
        problem.solve()
        if step in (10, 30):
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 15_000


SCRIPT = """
import sys, cvxpy as cp, numpy as np, dadmm_mpi as dadmm
starts, rules = {}, {}
def agent(node):
    x, starts[node.index] = cp.Variable(2), cp.Parameter(name="start", value=1.0)
    rules[node.index] = x[0] >= starts[node.index]
    ties = {"shared": {f"pair {node.index // 2}": x[1]}, "coupling": {"total": cp.sum(x) <= 1}}
    return dadmm.from_cvxpy({"x": x}, cp.sum_squares(x - node.index), [rules[node.index]], **ties)
problem, found = dadmm.Problem(agent, {"kind": "line", "agents": 4}, faults={"message_loss": 0.1}), []
assert problem.local_agents == sorted(starts)
for value in 1.0, 1.5, None, 300.0, 2.0, 2.0:
    if 3 in starts:
        starts[3].value = value
    try:
        result = problem.solve()
        found.append((result.status, result.iterations, [x["x"].tolist() for x in result.x]))
    except dadmm.InputError as error:
        found.append(str(error))
if 3 in starts:
    print(found, rules[3].dual_value)
"""


def test_ranks_agree_with_one_process_where_one_of_them_changes_a_parameter(mpiexec, tmp_path, capsys):
    (tmp_path / "loop.py").write_text(SCRIPT)
    spread = mpiexec(3, sys.executable, str(tmp_path / "loop.py"))
    runpy.run_path(str(tmp_path / "loop.py"))
    alone = capsys.readouterr().out
    assert spread.stdout == alone, spread.stderr
    assert alone.count("converged") == 5 and "agent 3: the parameter start has no value" in alone


@pytest.mark.parametrize("iterations", [3, 1000])
def test_a_solution_that_collapses_beside_steady_data_is_not_taken_for_zero(iterations):
    size = cp.Parameter(value=1.0)

    def agent(node):
        x, other = cp.Variable(), cp.Variable()
        return dadmm.from_cvxpy(x, (x - size * node.index) ** 2 + (other - 3) ** 2 + 1)

    problem = dadmm.Problem(agent, RING, stop={"tolerance": 1e-3}, algorithm={"acceleration": "none"})
    assert problem.solve().status == "converged"
    size.value = 1e-9
    results = (problem.solve(stop={"max_iterations": iterations}) for _ in range(200))
    assert next(own for own in results if own.status == "converged").x[0] == pytest.approx(1e-9, rel=1e-2)
