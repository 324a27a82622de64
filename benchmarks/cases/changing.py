"""Agents that leave and join, judged by a centralized solve of those present; and what compression saves."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, Failure, require
from benchmarks.figures import Figure
from benchmarks.instances import load
from benchmarks.pglib import path_of, problem_of
from benchmarks.tuning.samples import COSTS, FORMS, draw
from dadmm_mpi.centralized.absent_agents import without_absent
from dadmm_mpi.centralized.assessment import assess
from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.presence import present_at

_ALLOWANCE = 1e-4
_EVENT = 400  # an iteration by which the first solution is found


def measure(bench: Bench) -> Iterator[Figure]:
    endings = Counter(map(ending_of, range(bench.size(200, 4))))
    yield from (Figure(f"of the seeded problems, {status}", [count], "") for status, count in endings.items())
    yield Figure("runs that did not end by themselves", [endings["max_iterations"]], "", at_most=0)
    yield from _converging_again(bench)
    yield from _compression(bench)


def ending_of(seed: int) -> str:
    """The status of a run with events and 20% loss. Raises Failure if it is false."""
    rng = np.random.default_rng([seed, 17])
    while (sample := draw(FORMS[seed % 4], str(rng.choice(COSTS)), rng)).graph.size < 3:
        pass
    size, events = sample.graph.size, {"leave": dict[int, int](), "join": dict[int, int]()}
    for agent in rng.choice(size, rng.integers(1, size // 3 + 1), replace=False).tolist():
        events[str(rng.choice(["leave", "join"], p=[0.6, 0.4]))][agent] = int(rng.integers(2, 200))
    graph, faults = {"agents": size, "edges": sample.graph.edges}, {**events, "message_loss": 0.2}
    result = dadmm.solve(lambda node: sample.problems[node.index], graph, faults=faults, seed=seed)

    is_present = present_at(Faults(leave=events["leave"], join=events["join"]), result.iterations, size)
    problems, left = without_absent(sample.problems, sample.graph, is_present)
    is_cut = problems[0].form in FORMS[:2] and len(set(left.labels[is_present])) > 1
    central = None if is_cut else solve_centrally(problems, left)
    expected = (
        "disconnected" if central is None else "converged" if central.status == "optimal" else central.status
    )
    if result.status not in (expected, "max_iterations"):
        raise Failure(f"seed {seed} ended {result.status}, and not {expected}")
    if central and result.status == "converged":
        found = assess(problems, left, [np.nan_to_num(x) for x in result.x], central.point)
        error = max(abs(found.objective - central.objective) / found.cost_size, found.relative_violation)
        require(f"seed {seed}", error, _ALLOWANCE)
    return result.status


def _converging_again(bench: Bench) -> Iterator[Figure]:
    """A cold start has the same agent absent from the first iteration."""
    count = bench.size(50, 6)
    for name in "dispatch", "ev-charging":
        shares = []
        for seed in range(bench.size(11, 1)):
            rng = np.random.default_rng(seed)
            units = [
                dict(zip(("pmax", "c2", "c1"), row, strict=True))
                for row in rng.uniform([50, 0.01, 5], [200, 0.1, 30], (count, 3)).tolist()
            ]
            keys = {"generators": units, "demand": 60 * count} if name == "dispatch" else {"vehicles": count}
            leaver = int(rng.integers(count))
            cold, warm = (
                dadmm.solve({"kind": name} | keys, seed=seed, faults={"leave": {leaver: at}})
                for at in (1, _EVENT)
            )
            require(name, abs(warm.objective / cold.objective - 1), _ALLOWANCE)
            shares.append((warm.iterations - _EVENT + 1) / cold.iterations)
        yield Figure(f"{name}: iterations after one of {count} leaves / cold", shares, at_most=0.99)


def _compression(bench: Bench) -> Iterator[Figure]:
    sensing = {"kind": "sensing", "dimension": bench.size(200, 30), "samples": bench.size(100, 15)}
    configs: dict[str, dict[str, Any]] = {
        "least squares": {"problem": sensing, "graph": {"agents": 8}},
        "50 vehicles": {"problem": {"kind": "ev-charging", "vehicles": 50}},
        "case118": {"problem": problem_of(path_of("case118_ieee"), 4)},
    }
    for name, config in list(configs.items())[: bench.size(3, 1)]:
        optimum = solve_centrally(*load(config)).objective
        variants: tuple[Any, ...] = (
            {"acceleration": "none"},
            {"compress": {"bits": 4}},
            {"compress": {"keep": 0.25}},
            {},
        )
        plain, *others = runs = [dadmm.solve(**config, algorithm=own) for own in variants]
        require(name, max(abs(run.objective / optimum - 1) for run in runs), _ALLOWANCE)
        for label, run in zip(("4 bits", "a quarter kept", "accelerated"), others, strict=True):
            share, counts = (
                run.summary["bytes"] / plain.summary["bytes"],
                f"{run.iterations} / {plain.iterations}",
            )
            most = 0.2 if (name, label) == ("least squares", "4 bits") else np.inf
            yield Figure(f"{name}, {label}: bytes / plain, in {counts} iterations", [share], at_most=most)
            total = [sum(own.summary[key] for key in ("bytes", "control_bytes")) for own in (run, plain)]
            yield Figure("  the same with the control bytes", [total[0] / total[1]])
