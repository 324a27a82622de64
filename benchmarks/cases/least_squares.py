"""Time per iteration of least squares with 20 variables on a ring, with the stopping checks on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import LeastSquares, for_iterations, metropolis_weights

_OVER_BARE = {2: 2.0, 8: 1.6}


def measure(bench: Bench) -> Iterator[Figure]:
    for ranks in bench.size((2, 8), (2,)):
        yield from _on_ring(bench, ranks)


def _on_ring(bench: Bench, ranks: int) -> Iterator[Figure]:
    problem, many = LeastSquares(ranks), bench.size(5000, 1000)
    penalty = 15 / ranks
    step = 0.4 / max(float(np.linalg.norm(M, 2)) ** 2 for M, _ in problem.data)
    disropt = {"weights": metropolis_weights(problem.graph)}

    def ours(**algorithm: Any) -> float:
        run = bench.run(problem.config | {"algorithm": algorithm, "stop": for_iterations(many)}, ranks)
        require(run.result.summary["algorithm"], problem.error(run.result.x), 1e-8)
        return run.microseconds

    def peer(name: str, iterations: int, allowed: float, **arguments: Any) -> float:
        answers = bench.launch(name, ranks, data=problem.data, iterations=iterations, **arguments)
        require(name, problem.error([x for _, x in answers]), allowed)
        return 1e6 * answers[0][0] / iterations

    contenders = {
        "bare loop": lambda: peer(
            "bare.relaxed_admm", many, 1e-8, neighbors=problem.graph.neighbors, penalty=penalty
        ),
        "relaxed-admm": lambda: ours(penalty=penalty),
        "relaxed-admm, penalty auto": ours,
        "gradient-tracking": lambda: ours(name="gradient-tracking", step=step),
    }
    if bench.has_disropt:  # fewer iterations, as they take so long
        contenders["DISROPT's ADMM"] = lambda: peer("with_disropt.admm", 60, 1e-2, penalty=penalty, **disropt)
        contenders["DISROPT's gradient tracking"] = lambda: peer(
            "with_disropt.gradient_tracking", 150, 1e-2, step=step, **disropt
        )
    turns = [[contender() for contender in contenders.values()] for _ in range(bench.repeats)]
    times = dict(zip(contenders, zip(*turns, strict=True), strict=True))

    def ratio(above: str, below: str, **target: Any) -> Figure:
        return Figure(f"{ranks} ranks: {above} / {below}", ratios(times[above], times[below]), **target)

    yield from (Figure(f"{ranks} ranks: {name}", samples, "µs") for name, samples in times.items())
    yield ratio("relaxed-admm", "bare loop", at_most=_OVER_BARE[ranks])
    yield ratio("relaxed-admm, penalty auto", "bare loop", at_most=_OVER_BARE[ranks])
    if bench.has_disropt:
        yield ratio("DISROPT's ADMM", "relaxed-admm", at_least=50)
        yield ratio("DISROPT's gradient tracking", "gradient-tracking", at_least=30)
