"""A million agents on 2 ranks, beside 100,000; and 100,000 vehicles beside three centralized solvers."""

from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure
from benchmarks.instances import Fleet, load
from dadmm_mpi.arrays import Array

_SOLVERS = ("CLARABEL", "OSQP", "HIGHS")
_ACCURACY = 1e-6
_PATIENCE = 1.5  # times our own seconds, after which a centralized solver is stopped


def measure(bench: Bench) -> Iterator[Figure]:
    yield from _least_squares(bench)
    yield from _fleet(bench)


def _least_squares(bench: Bench) -> Iterator[Figure]:
    """Once each. The agents' own prices certify the answer, as they are their costs' gradients."""
    per_agent = []
    for agents in bench.size((100_000, 1_000_000), (20, 200)):
        config = {"problem": {"kind": "sensing", "dimension": 2, "samples": 3}, "graph": {"agents": agents}}
        run = bench.run(config, 2)
        x, gradients = np.array(run.result.x), np.array(run.result.multipliers)
        require("the agreement", np.ptp(x, axis=0).max() / np.abs(x).max(), 1e-5)
        require(
            "the sum of gradients", np.abs(gradients.sum(axis=0) / np.abs(gradients).sum(axis=0)).max(), 1e-5
        )
        seconds, megabytes = run.result.summary["seconds"]["total"], sum(run.megabytes)
        per_agent.append(np.array([seconds, megabytes]) / agents)
        yield Figure(f"{agents:,} agents: {run.result.iterations} iterations and all else", [seconds], "s")
        yield Figure(f"{agents:,} agents: peak memory of both ranks", [megabytes], "MB", at_most=4000)
    for name, ratio in zip(("time", "memory"), per_agent[1] / per_agent[0], strict=True):
        yield Figure(f"{name} per agent, the larger run / the smaller", [ratio], at_most=1.5)


def _fleet(bench: Bench) -> Iterator[Figure]:
    config = {
        "problem": {"kind": "ev-charging", "vehicles": bench.size(100_000, 20)},
        "checkpoint": {"every": 0},
    }
    fleet, run = Fleet.of(load(config)[0]), bench.run(config, 2)
    assert run.result.price is not None
    bound, seconds = _lower_bound(fleet, run.result.price), run.result.summary["seconds"]["total"]
    require("dadmm-mpi", fleet.error(np.array(run.result.x), bound), 10 * _ACCURACY)
    yield Figure(
        f"{len(fleet.least):,} vehicles on 2 ranks: {run.result.iterations} iterations and all else",
        [seconds],
        "s",
    )
    for solver in bench.size(_SOLVERS, _SOLVERS[:1]):
        limit = max(_PATIENCE * seconds, 5.0)
        ((theirs, x),) = bench.launch(
            "with_cvxpy.fleet", 1, fleet=fleet, solver=solver, accuracy=_ACCURACY, limit=limit
        )
        with np.errstate(divide="ignore"):  # a solver that was stopped may give empty plans
            is_solved = x is not None and fleet.error(x, bound) <= 10 * _ACCURACY
        yield Figure(f"{solver} / ours", [theirs / seconds], at_least=1, is_bound=not is_solved)


def _lower_bound(fleet: Fleet, price: Array) -> float:
    """The dual function at a price of the grid limit: each vehicle fills its cheapest slots."""
    costs, slots = np.sort(fleet.prices + np.maximum(price, 0)), np.arange(len(price))
    plans = np.clip(fleet.least[:, None] - fleet.chargers * slots, 0, fleet.chargers)
    return float(plans.sum(axis=0) @ costs - len(plans) * np.maximum(price, 0) @ fleet.share)
