"""30,000 agents in one process beside a plain loop over arrays; and 10,000 beside stepping one by one."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios
from benchmarks.instances import LeastSquares, for_iterations
from dadmm_mpi.arrays import Array

_ITERATIONS = 50  # of each run with agents that step one by one, which takes up to a second for one
# A subclass has the same step, but does not inherit `batched`.
_UNBATCHED_RULE = """\
from dadmm_mpi.algorithms.registry import RULES


class OneByOne(RULES["{name}"]):
    pass
"""


def measure(bench: Bench) -> Iterator[Figure]:
    yield from _beside_plain_loop(bench)
    yield from _beside_single_agents(bench)


def _beside_plain_loop(bench: Bench) -> Iterator[Figure]:
    agents, iterations = bench.size((30_000, 200), (30, 20))
    problem = LeastSquares(agents, "random", dimension=8, samples=10)
    penalty, plain, fixed, runs = 10 / agents, [], [], []
    same_rule = problem.config | {"algorithm": {"penalty": penalty}, "stop": for_iterations(iterations)}
    for _ in range(bench.repeats):
        microseconds, x = _plain_loop(problem, penalty, iterations)
        plain.append(microseconds)
        fixed.append(bench.run(same_rule, 1))
        require("the plain loop", np.abs(x - fixed[-1].result.x).max() / np.abs(x).max(), 1e-8)
        runs.append(bench.run(problem.config, 1))
        require("dadmm-mpi", problem.error(runs[-1].result.x), 1e-4)
    yield Figure(
        f"{agents:,} agents: an iteration of the plain loop, per agent", [t / agents for t in plain], "µs"
    )
    for label, own in ("the same rule", fixed), ("the defaults", runs):
        yield Figure(
            f"an iteration with {label} / the plain loop",
            ratios([run.microseconds for run in own], plain),
            at_most=4,
        )
    outside = ratios([1e6 * run.other_seconds for run in runs], plain)
    yield Figure("all outside the iterations, in iterations of the plain loop", outside, "", at_most=400)


def _plain_loop(problem: LeastSquares, penalty: float, iterations: int) -> tuple[float, Array]:
    """Relaxed ADMM: a product with the cached inverses, a gather, an update. Gives µs for one, and x."""
    from scipy.sparse import csr_array

    graph, (M, y) = problem.graph, map(np.array, zip(*problem.data, strict=True))
    owners, others = graph.arcs(np.arange(graph.size))
    adding = csr_array((np.ones(len(owners)), np.arange(len(owners)), graph.starts))
    inverses = np.linalg.inv(M.mT @ M + penalty * graph.degrees[:, None, None] * np.eye(M.shape[2]))
    pull, back = np.einsum("ijk,ij->ik", M, y), np.lexsort((owners, others))
    z, start = np.zeros((len(owners), M.shape[2])), time.perf_counter()
    for _ in range(iterations):
        x = np.einsum("ijk,ik->ij", inverses, pull + adding @ z)
        z += (2 * penalty * x[owners] - z)[back]
        z *= 0.5
    return 1e6 * (time.perf_counter() - start) / iterations, x


def _beside_single_agents(bench: Bench) -> Iterator[Figure]:
    """Both runs go without acceleration, which the subclass does not inherit either."""
    rule_file = bench.folder / "one_by_one.py"
    for name, problem, rule, faults in _problems(bench.folder, bench.size(10_000, 16)):
        rule_file.write_text(_UNBATCHED_RULE.format(name=rule))
        for label, own_faults in (name, {}), (f"{name}, with {' and '.join(faults)}", faults):
            config = {
                "problem": problem,
                "algorithm": {"name": rule, "acceleration": "none"},
                "faults": own_faults,
                "stop": for_iterations(_ITERATIONS),
                "checkpoint": {"every": 0},
            }
            single = bench.run(config | {"algorithm": {"name": f"{rule_file}:OneByOne"}}, 1)
            batched = [bench.run(config, 1) for _ in range(bench.repeats)]
            require(label, np.abs(np.subtract(batched[0].result.x, single.result.x)).max(), 0)
            gains = [single.loop_seconds / run.loop_seconds for run in batched]
            yield Figure(f"{label}: one by one / in batches", gains)


def _problems(folder: Path, agents: int) -> Iterator[tuple[str, dict[str, Any], str, dict[str, float]]]:
    """A label, a problem, its rule, and faults that the rule tolerates."""
    from PIL import Image

    rng, side = np.random.default_rng(0), round(agents**0.5)
    units = np.column_stack(
        [np.zeros(agents), *rng.uniform([50, 0.01, 5], [200, 0.1, 30], (agents, 3)).T, np.zeros(agents)]
    )
    np.savetxt(folder / "units.csv", units, delimiter=",", header="pmin,pmax,c2,c1,c0", comments="")
    pixels = 60 + 120 * np.tri(side) + rng.normal(0, 20, (side, side))
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(folder / "image.png")
    loss = {"message_loss": 0.2, "agent_activity": 0.9}
    yield (
        "dispatch",
        {"kind": "dispatch", "generators": str(folder / "units.csv"), "demand": 60 * agents},
        "relaxed-dc-admm",
        loss,
    )
    yield "EV charging", {"kind": "ev-charging", "vehicles": agents}, "relaxed-dc-admm", loss
    image = {"kind": "denoise", "image": str(folder / "image.png")}
    yield "denoising", image, "relaxed-admm", {"link_failure": 0.2}
