"""EV charging with default settings and one vehicle per rank, beside DISROPT's dual subgradient method."""

from collections.abc import Iterator
from itertools import islice
from statistics import median

import numpy as np

from benchmarks.bench import Bench, Failure, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import Fleet, for_iterations, load, metropolis_weights
from dadmm_mpi.arrays import Array

_ACCURACY = 1e-3
_SOONER = 100
_LONG_RUN = (
    1000  # iterations; a run that ends by itself has a few dozen, and its first and last steps weigh in
)
_BLOCK = 10  # iterations
_STEPS = np.geomspace(5e-5, 5e-4, 9).tolist()  # constant steps beat those that shrink like 1/√k or 1/k


def measure(bench: Bench) -> Iterator[Figure]:
    for vehicles in bench.size((8, 50), (2,)):
        yield from _charge(bench, vehicles)


def _charge(bench: Bench, count: int) -> Iterator[Figure]:
    config = {"problem": {"kind": "ev-charging", "vehicles": count}, "history": {"iterates": True}}
    problems, graph = load(config)
    fleet, weights = Fleet.of(problems), metropolis_weights(graph)
    optimum, paces, steady, seconds = fleet.optimum(), [], [], []
    long = {"problem": config["problem"], "stop": for_iterations(bench.size(_LONG_RUN, 50))}
    for _ in range(bench.repeats):
        run = bench.run(config, count)
        errors = [fleet.error(x, optimum) for x in np.stack(run.result.iterates, axis=1)]
        require("dadmm-mpi", errors[-1], 1e-4)
        paces.append(run.microseconds)
        steady.append((again := bench.run(long, count)).microseconds)
        require("dadmm-mpi", fleet.error(np.array(again.result.x), optimum), 1e-4)
        seconds.append(run.result.history[np.argmax(np.array(errors) <= _ACCURACY)]["seconds"])
    yield Figure(f"{count} ranks: an iteration", paces, "µs")
    yield Figure(f"{count} ranks: an iteration of a long run", steady, "µs")
    yield Figure(f"{count} ranks: time to 1e-3", seconds, "s")
    if not bench.has_disropt:
        return

    needed, step = bench.size(lambda: _best_step(fleet, weights, optimum), lambda: (_BLOCK, _STEPS[0]))()
    limit = max(1.1 * _SOONER * median(seconds), 5.0)
    settings = {"step": step, "iterations": needed, "block": _BLOCK, "time_limit": limit}
    answers = bench.launch("with_disropt.dual_subgradient", count, fleet=fleet, weights=weights, **settings)
    blocks, plans = np.array(answers[0][0]), np.array([x for _, x in answers])
    expected = next(islice(_dual_subgradient(fleet, weights, step), len(blocks) - 1, None))
    # Solvers break ties between slots differently, so single plans drift apart; the fleet's load must not.
    require("DISROPT", np.abs((plans - expected).mean(axis=0) / fleet.share).max(), 0.03)
    parts = np.array_split(np.resize(blocks, max(len(blocks), bench.repeats)), bench.repeats)
    theirs, stopped = [1e6 * part.mean() / _BLOCK for part in parts], len(blocks) * _BLOCK < needed
    yield Figure(f"{count} ranks: an iteration of DISROPT", theirs, "µs")
    yield Figure(f"{count} ranks: DISROPT's iterations to 1e-3, at step {step:.2g}", [needed], "")
    yield Figure(f"{count} ranks: DISROPT's time to 1e-3", [blocks.sum()], "s", is_bound=stopped)
    yield Figure(f"{count} ranks: DISROPT / ours, per iteration", ratios(theirs, paces), at_least=15)
    yield Figure(f"{count} ranks: the same in the long run", ratios(theirs, steady))
    sooner = [blocks.sum() / own for own in seconds]
    yield Figure(f"{count} ranks: DISROPT / ours, to 1e-3", sooner, at_least=_SOONER, is_bound=stopped)


def _best_step(fleet: Fleet, weights: Array, optimum: float) -> tuple[int, float]:
    """The fewest iterations in which any step reaches the accuracy, and that step."""
    race = zip(*(_dual_subgradient(fleet, weights, step) for step in _STEPS), strict=True)
    for block, plans in enumerate(islice(race, 5000), 1):
        for step, plan in zip(_STEPS, plans, strict=True):
            if fleet.error(plan, optimum) <= _ACCURACY:
                return block * _BLOCK, step
    raise Failure("no step takes the dual subgradient method to the accuracy")


def _dual_subgradient(fleet: Fleet, weights: Array, step: float) -> Iterator[Array]:
    """The method for all vehicles at once, block by block: to choose DISROPT's step and check its plans."""
    count, slots = fleet.chargers.shape
    cheapest_first = np.clip(fleet.least[:, None] - fleet.chargers * np.arange(slots), 0, fleet.chargers)
    prices, x, total = np.zeros((3, count, slots))
    for iteration in range(1, 10**9):
        prices = weights @ prices
        np.put_along_axis(x, np.argsort(fleet.prices + prices), cheapest_first, axis=1)
        prices, total = np.maximum(prices + step * (x - fleet.share), 0), total + x
        if iteration % _BLOCK == 0:
            yield total / iteration
