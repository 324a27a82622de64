"""Many agents on 2 ranks: least squares with 20 variables on a small world, with default settings."""

from collections.abc import Iterator

from benchmarks.bench import Bench, Run, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import LeastSquares, for_iterations


def measure(bench: Bench) -> Iterator[Figure]:
    few, many = bench.size((1000, 10_000), (5, 50))
    problems = {agents: LeastSquares(agents, "small-world") for agents in (few, many)}
    runs: dict[tuple[int, int], list[Run]] = {(n, ranks): [] for n in (few, many) for ranks in (1, 2)}
    for _ in range(bench.repeats):
        for (agents, ranks), done in runs.items():
            done.append(bench.run(problems[agents].config | {"stop": for_iterations(150)}, ranks))
            require(f"{agents} agents", problems[agents].error(done[-1].result.x), 1e-3)

    pace = {key: [run.microseconds / key[0] for run in done] for key, done in runs.items()}
    set_up = {n: [1e6 * run.other_seconds / n for run in runs[n, 2]] for n in (few, many)}
    for agents in few, many:
        yield Figure(f"{agents:,} agents: time per agent and iteration", pace[agents, 2], "µs")
        yield Figure(f"{agents:,} agents: set-up and collection, per agent", set_up[agents], "µs")
        speedup = ratios(pace[agents, 1], pace[agents, 2])
        yield Figure(f"{agents:,} agents: 1 rank / 2 ranks", speedup, at_least=1.6)
    label = f"{many:,} / {few:,} agents"
    yield Figure(f"{label}: time per agent and iteration", ratios(pace[many, 2], pace[few, 2]), at_most=1.5)
    yield Figure(f"{label}: set-up per agent", ratios(set_up[many], set_up[few]), at_most=1.5)
    memory = [sum(run.megabytes) for run in runs[many, 2]]
    yield Figure(f"{many:,} agents: peak memory of both ranks", memory, "MB", at_most=2000)
