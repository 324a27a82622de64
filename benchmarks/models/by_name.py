"""Models whose couplings only some agents take part in, with names and padded to rows for all agents.

`python -m benchmarks.models.by_name` prints the iterations of both, and the true errors of the named one.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

import dadmm_mpi as dadmm
from benchmarks.models.model import Draws, Model, Part

_SEEDS = (7, 8, 9)
_DECADES = 3  # the units of a name differ from 1 by up to this many powers of ten


def links(rng: Draws) -> Model:
    """Network utility maximization: each of 20 sources on a small world uses 3 of 12 links."""
    routes = [rng(1, i).choice(12, 3, replace=False) for i in range(20)]
    share = rng(2).uniform(5, 20, 12) / np.maximum(np.bincount(np.ravel(routes), minlength=12), 1)

    def part(i: int) -> Part:
        rate = cp.Variable()
        coupling = {f"link {k}": rate <= share[k] for k in routes[i]}
        return Part({"rate": rate}, cp.Maximize(rng(3, i).uniform(1, 3) * cp.log(rate)), coupling=coupling)

    return Model(part, nx.connected_watts_strogatz_graph(20, 4, 0.3, seed=1))


def feeders(rng: Draws) -> Model:
    """24 flexible loads on a ring, under 4 feeders and one transformer."""

    def part(i: int) -> Part:
        r, load = rng(4, i), cp.Variable(12)
        cost = r.uniform(0.5, 2) * cp.sum_squares(load - r.uniform(0, 4, 12))
        rules = [load >= 0, load <= 4, cp.sum(load) >= r.uniform(8, 16)]
        return Part({"load": load}, cost, rules, {f"feeder {i // 6}": load <= 1.8, "grid": load <= 1.6})

    return Model(part, nx.cycle_graph(24))


def storage(rng: Draws) -> Model:
    """12 batteries on a ring, each on every third feeder, so that all names need relays: a pure LP."""
    tariff = rng(5).uniform(0.1, 0.4, 12)

    def part(i: int) -> Part:
        r, grid = rng(6, i), cp.Variable(12, nonneg=True)
        stored = 2 + cp.cumsum(grid - r.uniform(0.4, 1.6, 12))
        rules = [grid <= 4, stored >= 0, stored <= r.uniform(6, 13), stored[-1] >= 2]
        return Part({"grid": grid}, tariff @ grid, rules, {f"feeder {i % 3}": grid <= 1.5})

    return Model(part, nx.cycle_graph(12))


def areas(rng: Draws) -> Model:
    """Economic dispatch of 60 units on a line, in two areas with a demand each."""

    def part(i: int) -> Part:
        r, power = rng(7, i), cp.Variable()
        cost = r.uniform(0.01, 0.05) * power**2 + r.uniform(5, 15) * power
        demand = {f"area {i // 30}": power == (1500 if i % 30 == 0 else 0)}
        return Part({"power": power}, cost, [power >= 0, power <= r.uniform(60, 140)], demand)

    return Model(part, nx.path_graph(60))


def arcs(rng: Draws) -> Model:
    """A quadratic network flow on a 5 by 5 grid. A node owns the arcs to its higher neighbours."""
    graph, supply = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)), rng(8).normal(0, 3, 25)

    def part(i: int) -> Part:
        heads = [j for j in graph[i] if j > i]
        r, flow, bought = rng(9, i), cp.Variable(len(heads) or 1), cp.Variable()
        balance = {f"node {j}": flow[k] == 0 for k, j in enumerate(heads)}
        balance[f"node {i}"] = bought - bool(heads) * cp.sum(flow) == supply[i]
        cost = r.uniform(0.1, 1, flow.size) @ flow**2 + r.uniform(2, 8) * bought**2
        return Part({"flow": flow, "bought": bought}, cost, [cp.abs(flow) <= 2], balance)

    return Model(part, graph)


def depots(rng: Draws) -> Model:
    """Transport from 12 depots on a ring, each to the 4 nearest of 12 towns: a pure LP."""

    def part(i: int) -> Part:
        r, plan = rng(10, i), cp.Variable(4, nonneg=True)
        towns = {f"town {(i + k) % 12}": plan[k] == rng(11, (i + k) % 12).uniform(1, 3) for k in range(4)}
        return Part({"plan": plan}, r.uniform(1, 9, 4) @ plan, [cp.sum(plan) <= r.uniform(10, 13)], towns)

    return Model(part, nx.cycle_graph(12))


MODELS: tuple[Callable[[Draws], Model], ...] = (links, feeders, storage, areas, arcs, depots)


def in_odd_units(model: Model, rng: Draws) -> Model:
    """The same problem, with both sides of each coupling multiplied by a factor of its own."""

    def part(i: int) -> Part:
        own: Any = model.part(i)
        for name, row in own.coupling.items():
            factor = 10 ** rng(12, *name.encode()).uniform(-_DECADES, _DECADES)
            own.coupling[name] = type(row)(*(factor * side for side in row.args))
        return own

    return Model(part, model.graph)


def padded(model: Model) -> Model:
    """The same problem in the coupled form: an agent has zeros in the rows that it takes no part in."""
    rows = model.assembled()[2]

    def part(i: int) -> Part:
        own: Any = model.part(i)
        zeros = {name: type(row)(*2 * [cp.Constant(np.zeros(row.shape))]) for name, row in rows.items()}
        return replace(own, coupling=zeros | own.coupling)

    return Model(part, model.graph)


def errors(model: Model, result: dadmm.Result) -> tuple[float, float]:
    """Relative: the objective's, and the worst miss of a coupling against the size of its terms."""
    problem, parts, ties = model.assembled()
    with warnings.catch_warnings(action="ignore"):
        optimum = problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    for part, x in zip(parts, result.x, strict=True):
        for name, variable in part.variable.items():
            variable.save_value(x[name])
    sizes = dict.fromkeys(ties, 0.0)
    for name, row in (item for part in parts for item in dict(part.coupling or {}).items()):
        sizes[name] += max(np.abs(side.value).max() for side in row.args)
    return abs(result.objective / optimum - 1), max(np.max(ties[k].violation()) / sizes[k] for k in ties)


def main() -> None:
    for make in (make for make in MODELS if make.__name__ in sys.argv or len(sys.argv) == 1):
        for units in ("own units", "odd units"):
            models = [make(Draws(seed)) for seed in _SEEDS]
            models = [in_odd_units(m, Draws(0)) if units == "odd units" else m for m in models]
            named, rows = (
                [dadmm.solve(m.agent, m.graph) for m in own] for own in (models, map(padded, models))
            )
            gap, miss = np.max(list(map(errors, models, named)), axis=0)
            counts = [[result.iterations for result in results] for results in (named, rows)]
            statuses = "/".join(sorted({result.status for result in named}))
            print(f"{make.__name__:<9}{units}  {statuses}  named {counts[0]}  padded {counts[1]}", end="")
            print(f"  gap {gap:.0e}  miss {miss:.0e}", flush=True)


if __name__ == "__main__":
    main()
