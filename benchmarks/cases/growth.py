"""Ten times the iterations, and ten times the rows per agent, with 4 agents on 2 ranks."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.bench import Bench, Run, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import LeastSquares, for_iterations, load

_LINK = 2.0
_Solve = Callable[[Bench, int, int], Run]


def measure(bench: Bench) -> Iterator[Figure]:
    iterations, rows = bench.size((10_000, 2000), (200, 40))
    short, long = _tenfold(bench, _least_squares, (30, iterations), (30, 10 * iterations))
    memory = [[max(run.megabytes) for run in runs] for runs in (long, short)]
    yield Figure(
        f"{10 * iterations:,} / {iterations:,} iterations: peak memory", ratios(*memory), at_most=1.05
    )
    for name, solve, count in ("least squares", _least_squares, 1000), ("logistic", _logistic, 100):
        few, many = _tenfold(bench, solve, (rows, count), (10 * rows, count))
        pace = [[run.microseconds for run in runs] for runs in (many, few)]
        yield Figure(f"{name}, {10 * rows:,} / {rows:,} rows: time per iteration", ratios(*pace), at_most=10)


def _tenfold(bench: Bench, solve: _Solve, *sizes: tuple[int, int]) -> Iterator[tuple[Run, ...]]:
    return zip(*([solve(bench, *size) for size in sizes] for _ in range(bench.repeats)), strict=True)


def _least_squares(bench: Bench, rows: int, iterations: int) -> Run:
    problem = LeastSquares(4, samples=rows)
    run = bench.run(problem.config | {"stop": for_iterations(iterations)}, 2)
    require("least squares", problem.error(run.result.x), 1e-8)
    return run


def _logistic(bench: Bench, rows: int, iterations: int) -> Run:
    """Judged by the gradient of the whole cost, against its size at zero."""
    link = {"kind": "squared-difference", "weight": _LINK}
    config = {
        "problem": {"kind": "multitask", "samples": rows, "dimension": 10, "link": link},
        "graph": {"kind": "ring", "agents": 4},
        "stop": for_iterations(iterations),
    }
    run, (problems, graph) = bench.run(config, 2), load(config)
    x = np.array(run.result.x)
    for own, problem, near in zip(x, problems, graph.neighbors, strict=True):
        [loss] = problem.program.losses
        gradient = (1 + np.tanh((loss.matrix @ own + loss.offset) / 2)) / 2 @ loss.matrix
        gradient += 2 * _LINK * (own - x[list(near)]).sum(axis=0)
        require("logistic", np.abs(gradient).max() / np.abs(loss.matrix.sum(axis=0)).max(), 1e-3)
    return run
