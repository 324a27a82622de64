"""An EV fleet written in CVXPY, in one process: time per iteration, all with the same iterates."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import Fleet, for_iterations, load

_MODEL = Path(__file__).parent.parent / "contenders" / "with_cvxpy.py"
_PENALTY = 1000.0


def measure(bench: Bench) -> Iterator[Figure]:
    count, iterations = bench.size((8, 200), (3, 10))
    built_in = {
        "problem": {"kind": "ev-charging", "vehicles": count},
        "graph": {"kind": "small-world", "agents": count},
        "algorithm": {"penalty": _PENALTY},
        "stop": for_iterations(iterations),
    }
    problems, graph = load(built_in)
    fleet, turns = Fleet.of(problems), []
    params = {name: values.tolist() for name, values in fleet._asdict().items()}
    written = built_in | {"problem": {"kind": "python", "model": f"{_MODEL}:vehicle", "params": params}}
    optimum, settings = fleet.optimum(), {"penalty": _PENALTY, "iterations": iterations}
    for _ in range(bench.repeats):
        runs = [bench.run(config, 1) for config in (built_in, written)]
        [(seconds, x)] = bench.launch(
            "with_cvxpy.solving_each_step", 1, fleet=fleet, neighbors=graph.neighbors, **settings
        )
        require("Problem.solve", fleet.error(x, optimum), bench.size(1e-2, 1.0))
        for name, run in zip(("the built-in problem", "the CVXPY model"), runs, strict=True):
            require(name, np.abs(run.result.x - x).max() / x.max(), 1e-2)
        turns.append([runs[0].microseconds, runs[1].microseconds, 1e6 * seconds / iterations])
    own, compiled, naive = zip(*turns, strict=True)
    yield Figure(f"{count} vehicles: the built-in problem", own, "µs")
    yield Figure(f"{count} vehicles: from_cvxpy", compiled, "µs")
    yield Figure(f"{count} vehicles: Problem.solve in each step", naive, "µs")
    yield Figure("from_cvxpy / built-in", ratios(compiled, own), at_most=2)
    yield Figure("Problem.solve / from_cvxpy", ratios(naive, compiled), at_least=20)
