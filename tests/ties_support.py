"""Models with ties by name, and their centralized solve by CVXPY alone."""

from collections import defaultdict

import cvxpy as cp
import networkx as nx
import numpy as np

import dadmm_mpi as dadmm

LINE = nx.path_graph(7)


def home(i, unit=1.0):
    """Both kinds of tie. On a line, the feeders and the voltages need relays, and agent 3 has no wear."""
    r, grid, charge, voltage = np.random.default_rng(i), cp.Variable(3), cp.Variable((2, 2)), cp.Variable(2)
    cost = cp.sum_squares(grid / unit - r.uniform(1, 3, 3)) + cp.sum_squares(charge - r.normal(size=(2, 2)))
    cost += cp.sum_squares(voltage - r.normal(size=2)) + 0.1 * cp.abs(voltage[0] - grid[0] / unit)
    coupling = {f"feeder {i % 3}": grid <= 1.8 * unit, "balance": charge == 0.1 * i}
    if i != 3:
        coupling["wear"] = cp.sum_squares(charge) <= 1
    shared = {f"voltage {i % 2}": voltage + 1}
    variables = {"grid": grid, "voltage": voltage, "charge": charge}
    return {
        "variable": variables,
        "cost": cost,
        "constraints": [grid >= 0],
        "coupling": coupling,
        "shared": shared,
    }


def home_agent(node):
    return dadmm.from_cvxpy(**home(node.index))


def solve(part, graph, **sections):
    return dadmm.solve(lambda node: dadmm.from_cvxpy(**part(node.index)), graph, **sections)


def central(part, count):
    """The optimum, each agent's variables, the prices, and each agent's multipliers of its named values."""
    parts = [part(i) for i in range(count)]
    rows, values = defaultdict(list), defaultdict(dict)
    for i, own in enumerate(parts):
        for name, row in own.get("coupling", {}).items():
            rows[name].append(row)
        for name, value in own.get("shared", {}).items():
            values[name][i] = value
    sums = {
        name: type(own[0])(*(sum(row.args[k] for row in own) for k in (0, 1))) for name, own in rows.items()
    }
    agreed = {name: cp.Variable(next(iter(own.values())).shape) for name, own in values.items()}
    copies = [
        {name: own[i] == agreed[name] for name, own in values.items() if i in own} for i in range(count)
    ]
    goals = [
        own["cost"] if isinstance(own["cost"], cp.Maximize) else cp.Minimize(own["cost"]) for own in parts
    ]
    rules = [rule for own in parts for rule in own.get("constraints", [])]
    problem = cp.Problem(sum(goals), [*rules, *sums.values(), *(c for own in copies for c in own.values())])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    x = [{name: variable.value for name, variable in own["variable"].items()} for own in parts]
    prices = {name: np.reshape(rule.dual_value, rule.shape) for name, rule in sums.items()}
    multipliers = [{name: np.reshape(c.dual_value, c.shape) for name, c in own.items()} for own in copies]
    return problem.value, x, prices, multipliers


def assert_same(found, wanted, tolerance=1e-4):
    """Dicts of arrays, or lists of these, with the same keys and shapes."""
    if isinstance(wanted, list):
        for a, b in zip(found, wanted, strict=True):
            assert_same(a, b, tolerance)
        return
    assert found.keys() == wanted.keys()
    for name, value in wanted.items():
        assert found[name].shape == np.shape(value), name
        assert np.abs(found[name] - value).max() <= tolerance * max(1, np.abs(value).max()), name


def assert_optimal(result, part, count):
    objective, x, prices, multipliers = central(part, count)
    assert result.status == "converged", result.message
    assert abs(result.objective - objective) <= 1e-5 * max(1, abs(objective))
    assert_same(result.x, x)
    assert_same(result.prices, prices)
    assert_same(result.multipliers, multipliers)
