"""Problems with ties by name, against CVXPY's solve of the whole."""

from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from ties_support import LINE, assert_optimal, central, home, solve

import dadmm_mpi as dadmm


@pytest.mark.parametrize("sections", [{}, {"faults": {"message_loss": 0.3}}])
def test_both_kinds_of_tie_on_a_line(sections):
    assert_optimal(solve(home, LINE, **sections), home, 7)


def fit(i):
    r, w, b = np.random.default_rng(i), cp.Variable((2, 2)), cp.Variable()
    cost = cp.sum_squares(r.normal(size=(3, 2)) @ w + b - r.normal(size=(3, 2))) + b**2
    return {"variable": {"w": w, "b": b} if i % 2 else {"b": b, "w": w}, "cost": cost}, w, b


def test_couplings_that_all_use_are_the_coupled_form_in_any_order():
    def part(i):
        own, w, b = fit(i)
        rows = [("sum", w == 1), ("norm", cp.norm(w[0]) <= 1.5 + b), ("least", cp.sqrt(b + 9) >= 3.1)]
        return own | {"coupling": dict(rows[:: (-1) ** i])}

    result = solve(part, nx.cycle_graph(4))
    assert result.summary["form"] == "coupled" and result.price is None
    assert_optimal(result, part, 4)


def test_values_that_all_share_are_the_consensus_form():
    def part(i):
        own, w, b = fit(i)
        return own | {"shared": {"row": w[i % 2], "mix": 2 * b + w[0, 0] - i}}

    result = solve(part, nx.cycle_graph(4))
    assert result.summary["form"] == "consensus"
    assert_optimal(result, part, 4)


def test_a_dict_of_variables_without_ties_is_agreed_on_by_name():
    def named(i):
        own, *_ = fit(i)
        return own | {"shared": own["variable"]}

    result = solve(lambda i: fit(i)[0], nx.path_graph(3))
    assert list(result.x[1]) == ["w", "b"]
    assert_optimal(result, named, 3)


def test_a_maximum_has_the_users_sign():
    def part(i):
        rate = cp.Variable()
        links = {f"link {k}": rate <= 1 + k for k in (i, (i + 2) % 5)}
        return {"variable": {"rate": rate}, "cost": cp.Maximize((1 + i) * cp.log(rate)), "coupling": links}

    result = solve(part, nx.cycle_graph(5))
    assert_optimal(result, part, 5)
    assert result.history["objective"][-1] == result.objective > 0


def test_a_name_used_once_holds_has_its_price_and_gets_a_note(capsys):
    def part(i):
        own, w, b = fit(i)
        return own | {"coupling": {"feder" if i == 1 else "feeder": w[0] <= -2}, "shared": {f"b{i // 2}": b}}

    result = solve(part, nx.path_graph(3))
    assert_optimal(result, part, 3)
    note = "only agent 1 uses the coupling 'feder'; the nearest other name is 'feeder'"
    assert note in result.summary["notes"] and capsys.readouterr().err.count(note) == 1


@pytest.mark.parametrize("by_function", [False, True])
def test_names_go_with_numbers_sets_and_a_coupling_without_a_name(by_function):
    def model(i):
        x = cp.Variable(4)
        return x, cp.sum_squares(x - np.random.default_rng(i).normal(size=4))

    def agent(node):
        x, cost = model(node.index)
        tie = (lambda ends: ends - (ends.sum(0) - 1) / 2) if by_function else {"kind": "sum", "value": 1}
        pair = {1 - node.index: x[0]} if node.index < 2 else {}
        shared = pair | ({"ends": x[1]} if node.index != 1 else {})
        return dadmm.from_cvxpy(
            x, cost, [], [x[2] == 1, x[3] <= -1], shared=shared, sets=dict.fromkeys(pair, tie)
        )

    result = dadmm.solve(agent, nx.path_graph(3))
    (a, b, c), costs = zip(*map(model, range(3)), strict=True)
    rules = [a[2] + b[2] + c[2] == 3, a[3] + b[3] + c[3] <= -3, a[0] + b[0] == 1, a[1] == c[1]]
    cp.Problem(cp.Minimize(sum(costs)), rules).solve(cp.CLARABEL)
    assert result.status == "converged" and result.prices == {}
    np.testing.assert_allclose(result.x, [a.value, b.value, c.value], atol=1e-4)
    found = [*result.price, result.multipliers[0][1], result.multipliers[0]["ends"]]
    np.testing.assert_allclose(found, [rule.dual_value for rule in rules], atol=1e-4)


def test_converged_means_that_the_sums_hold_however_large_the_flows():
    def part(i):
        x, passed_on = cp.Variable(), 1e4 * ((i < 2) - (i > 2))
        return {
            "variable": {"x": x},
            "cost": (x - i) ** 2,
            "coupling": {"sum": x == 1 + passed_on} if i != 2 else {},
        }

    result = solve(part, nx.path_graph(5))
    assert result.status == "converged"
    assert sum(result.x[i]["x"] for i in (0, 1, 3, 4)) == pytest.approx(4, abs=1e-5)


@pytest.mark.parametrize("power", [2, 3])
def test_a_convex_coupling_in_watts(power):
    def part(i, unit=1.0):
        x = cp.Variable(2)
        losses = {"losses": cp.sum(x**power) <= 2 * unit**power}
        cost = cp.sum_squares(x / unit - [1 + i, 2])
        return {
            "variable": {"x": x},
            "cost": cost,
            "constraints": [x >= 0, x <= 8 * unit],
            "coupling": losses,
        }

    result, (objective, _, prices, _) = solve(partial(part, unit=1e4), nx.path_graph(2)), central(part, 2)
    assert result.status == "converged" and result.objective == pytest.approx(objective, rel=1e-5)
    assert result.prices["losses"] * 1e4**power == pytest.approx(prices["losses"], rel=1e-4)


def test_an_agent_without_variables_relays():
    def agent(node):
        if node.label == "router":
            return dadmm.from_cvxpy({}, coupling={})
        x = cp.Variable()
        return dadmm.from_cvxpy({"x": x}, cp.Maximize(-(1 + node.index) * x**2), coupling={"sum": x == 2})

    result = dadmm.solve(agent, nx.path_graph(["left", "router", "right"]))
    assert result.x[1] == {} and result.objective == pytest.approx(-12, abs=1e-4)
