"""Rounds on faulty networks with the defaults.

The problems are the models, and the grids of up to 300 buses in 4 and in 10 areas.
"""

import contextlib
import io
import math
from collections.abc import Iterator
from functools import cache
from statistics import geometric_mean
from typing import Any

import dadmm_mpi as dadmm
from benchmarks import pglib
from benchmarks.bench import Bench
from benchmarks.figures import Figure
from benchmarks.models import race
from benchmarks.models.model import Draws

NETWORKS: dict[str, dict[str, float]] = {
    "no faults": {},
    "1% loss": {"message_loss": 0.01},
    "30% loss": {"message_loss": 0.3},
    "30% link failure": {"link_failure": 0.3},
    "70% activity": {"agent_activity": 0.7},
    "30% loss in bursts of 8": {"message_loss": 0.3, "burst": 8},
    "90% loss": {"message_loss": 0.9},
    "30% activity": {"agent_activity": 0.3},
}
_MOST_BUSES = 300
_LIMIT = 100_000  # iterations


def measure(bench: Bench) -> Iterator[Figure]:
    """Each problem runs once, as counts do not vary. One that does not converge makes a mean infinite."""
    problems = list(_problems())
    problems = bench.size(problems, problems[:1])
    for network, faults in list(NETWORKS.items())[: bench.size(len(NETWORKS), 2)]:
        summaries = [_summary(problem, faults) for problem in problems]
        for count in "iterations", "rounds":
            counts = (run[count] if run["status"] == "converged" else math.inf for run in summaries)
            yield Figure(f"{network}: {count}", [geometric_mean(counts)], "")
        shares = (run["control_bytes"] / run["bytes"] for run in summaries)
        yield Figure(f"{network}: control bytes / the rule's", [geometric_mean(shares)])


def _problems() -> Iterator[tuple[Any, ...]]:
    for make in race.MODELS.values():
        model = make(Draws(race.SEED))
        agent = cache(model.agent)
        yield (lambda node, agent=agent: agent(node)), model.graph
    for grid in pglib.GRIDS:
        for areas in 4, 10:
            if areas <= pglib.buses(grid) <= _MOST_BUSES:
                yield (pglib.problem_of(pglib.path_of(grid), areas),)


def _summary(problem: tuple[Any, ...], faults: dict[str, float]) -> Any:
    with contextlib.redirect_stderr(io.StringIO()):  # the notes
        return dadmm.solve(*problem, faults=faults, stop={"max_iterations": _LIMIT}).summary
