"""Eight ranks whose steps take 1 ms, but 20 ms on one: time to tolerance 1e-6 under each clock."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.bench import Bench, Run, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import Fleet, LeastSquares, load


def measure(bench: Bench) -> Iterator[Figure]:
    agents = bench.size(8, 2)
    faults = {"slow": {i: bench.size(1e-3, 1e-4) * (1 if i else 20) for i in range(agents)}}
    fitting, charging = LeastSquares(agents), {"problem": {"kind": "ev-charging", "vehicles": agents}}
    fleet = Fleet.of(load(charging)[0])
    optimum = fleet.optimum()
    problems = {
        "least squares": (fitting.config, fitting.error),
        "EV charging": (charging, lambda x: fleet.error(np.array(x), optimum)),
    }
    for name, (config, error) in list(problems.items())[: bench.size(2, 1)]:
        runs: dict[str, list[Run]] = {"rounds": [], "free": []}
        for _ in range(bench.repeats):
            for clock, done in runs.items():
                done.append(bench.run(config | {"faults": faults, "algorithm": {"clock": clock}}, agents))
                require(f"clock: {clock}", error(done[-1].result.x), 1e-4)
        seconds = {clock: [run.loop_seconds for run in done] for clock, done in runs.items()}
        yield from (Figure(f"{name}: clock: {clock}", samples, "s") for clock, samples in seconds.items())
        yield Figure(f"{name}: rounds / free", ratios(*seconds.values()))
        steps = [run.result.summary["steps"] for run in runs["free"]]
        yield Figure(
            f"{name}: free steps of the others / the slow one", [median(s[1:]) / s[0] for s in steps]
        )
