"""The constants of the cost model in docs/performance.md, and how well it predicts other runs."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, require
from benchmarks.figures import Figure
from benchmarks.instances import LeastSquares, for_iterations, load, metropolis_weights
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.network.placement import place_agents

_WIDTH, _WIDE = 20, 100_000
_PAIR = [(1,), (0,)]


def measure(bench: Bench) -> Iterator[Figure]:
    yield from _an_iteration(bench)
    yield from _iterations(bench)
    yield from _network_form(bench)


def _an_iteration(bench: Bench) -> Iterator[Figure]:
    def exchange(width: int, iterations: int) -> list[float]:
        arguments = {"neighbors": _PAIR, "width": width, "iterations": bench.size(iterations, 10)}
        return [1e6 * bench.launch("bare.exchanges", 2, **arguments)[0] for _ in range(bench.repeats)]

    def pace(problem: LeastSquares, ranks: int, **history: int) -> list[float]:
        config = problem.config | {"stop": for_iterations(bench.size(2000, 200)), "history": history}
        runs = [bench.run(config, ranks) for _ in range(bench.repeats)]
        require("least squares", max(problem.error(run.result.x) for run in runs), 1e-8)
        return [run.microseconds for run in runs]

    latency, bandwidth = exchange(_WIDTH, 50_000), [8e-3 * _WIDE / t for t in exchange(_WIDE, 1000)]
    compute = [t / 16 for t in pace(LeastSquares(16, "small-world"), 1)]
    yield Figure("latency: a bare exchange of 20 numbers", latency, "µs")
    yield Figure("bandwidth: a bare exchange of 100,000 numbers, each way", bandwidth, "GB/s")
    yield Figure("compute: one agent's share of an iteration, on 1 rank", compute, "µs")
    for agents, graph in bench.size([(2, "ring"), (16, "ring"), (64, "small-world"), (32, "complete")], []):
        problem = LeastSquares(agents, graph)
        ranks = place_agents(problem.graph, 2)
        volume = 8 * _WIDTH * sum(ranks[i] != ranks[j] for i, j in problem.graph.edges)
        predicted = agents / 2 * median(compute) + median(latency) + 1e-3 * volume / median(bandwidth)
        label = f"{agents} agents, {graph}, 2 ranks: measured / {predicted:.0f} µs predicted"
        yield Figure(label, [t / predicted for t in pace(problem, 2)])


def _iterations(bench: Bench) -> Iterator[Figure]:
    """Not timed: the count is the same on any number of ranks."""
    graphs = [(16, "ring"), (64, "ring"), (256, "ring"), (256, "grid"), (1000, "small-world")]
    for agents, graph in bench.size(graphs, graphs[:1]):
        problem = LeastSquares(agents, graph)
        result = dadmm.solve(**problem.config)
        require("least squares", problem.error(result.x), 1e-4)
        gap = (1 - np.linalg.eigvalsh(metropolis_weights(problem.graph))[-2]) / 2
        label = f"{agents} agents, {graph}: {result.iterations} iterations × √(gap {gap:.2g})"
        yield Figure(label, [result.iterations * gap**0.5], "")


def _network_form(bench: Bench) -> Iterator[Figure]:
    from PIL import Image

    side, image = bench.size(24, 3), bench.folder / "image.png"
    pixels = 60 + 120 * np.tri(side) + np.random.default_rng(0).normal(0, 20, (side, side))
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(image)
    configs: dict[str, dict[str, Any]] = {
        "denoise": {
            "problem": {"kind": "denoise", "image": str(image), "link": {"kind": "l1", "weight": 0.06}}
        },
        "multitask": {
            "problem": {
                "kind": "multitask",
                "samples": 50,
                "link": {"kind": "squared-difference", "weight": 2},
            },
            "graph": {"kind": "small-world", "agents": bench.size(50, 3)},
        },
    }
    for name, config in configs.items():
        problems, graph = load(config)
        optimum = solve_centrally(problems, graph).objective
        runs = [bench.run(config | {"stop": {"tolerance": 1e-3}}, 1) for _ in range(bench.repeats)]
        require(name, max(abs(run.result.objective / optimum - 1) for run in runs), 1e-2)
        yield Figure(
            f"compute: {name}, {graph.size} agents", [r.microseconds / graph.size for r in runs], "µs"
        )
