"""Can a run's status be trusted?  python -m benchmarks.tuning.study [--problems N] [--first SEED]

Each seed gives a problem, units, a rule, a penalty and faults. The answer is judged in the problem's plain
units, against a centralized solve.
"""

import argparse
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.tuning.samples import COSTS, FORMS, Sample, Units, draw
from dadmm_mpi.experiment.central import assess, solve_centrally
from dadmm_mpi.problems.links import Equal
from dadmm_mpi.solvers.evaluate import cost

ALLOWANCE = 100  # times the tolerance
_LIMITS = {"auto": 10_000, "fixed": 500}
_RULES = {
    "consensus": ("relaxed-admm", "async-admm", "jacobi-admm", "parallel-admm", "sequential-admm"),
    "coupled": ("relaxed-dc-admm", "dc-admm", "pdc-admm", "tracking-admm", "tree-admm"),
    "network": ("dadmm", "async-admm"),
    "shared": ("relaxed-admm", "async-admm"),
}


class Trial(NamedTuple):
    label: str
    sample: Sample
    units: Units
    sections: dict[str, Any]


class Finding(NamedTuple):
    status: str
    iterations: int
    error: float
    """The larger of the true relative gap and violation, over the tolerance."""

    @property
    def is_false(self) -> bool:
        """All problems of the study have a solution."""
        wrong = self.status == "converged" and not self.error <= ALLOWANCE
        return wrong or self.status in ("infeasible", "unbounded")


def trial(seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    form, kind = FORMS[seed % len(FORMS)], COSTS[seed % len(COSTS)]
    sample, size = (drawn := draw(form, kind, rng)), drawn.problems[0].program.size
    units = Units()
    if rng.random() < 0.6:
        variables = 10 ** rng.uniform(-6, 6, None if form == "network" else size)
        units = Units(10 ** rng.uniform(-6, 6), variables, 10 ** rng.uniform(-6, 6, sample.rows))

    name = _RULES[form][rng.integers(len(_RULES[form])) * rng.integers(2)]
    if form == "shared" and any(link != Equal() for link in (sample.problems[0].links or {}).values()):
        name = "async-admm"
    faults: dict[str, Any] = {}
    if rng.random() < 0.3 and name.startswith(("relaxed", "async", "dc", "pdc")):
        faults = {"agent_activity": 0.8, "link_failure": 0.2}
        if name.startswith("relaxed") and rng.random() < 0.5:
            faults = {"message_loss": 0.3, "delay": 2}
    penalty = 10 ** rng.uniform(-8, 8) if rng.random() < 0.2 else "auto"
    limit = _LIMITS["auto" if penalty == "auto" else "fixed"]
    stop = {"tolerance": 10.0 ** -rng.choice([4, 6, 6, 8]), "max_iterations": limit}
    sections = {"seed": seed, "algorithm": {"name": name, "penalty": penalty}, "faults": faults, "stop": stop}
    return Trial(f"{form}, {kind}", sample, units, sections)


def solve(sample: Sample, units: Units, **sections: Any) -> dadmm.Result:
    problems, graph = sample.in_units(units), {"agents": sample.graph.size, "edges": list(sample.graph.edges)}
    return dadmm.solve(lambda node: problems[node.index], graph, **sections)


def true_error(sample: Sample, units: Units, result: dadmm.Result) -> float:
    """Near a zero optimum the gap counts against the agents' own costs; if those vanish too, against 1e-4."""
    central = solve_centrally(sample.problems, sample.graph)
    found = assess(sample.problems, sample.graph, [x / units.variables for x in result.x])
    own = sum(abs(cost(problem.program, x)) for problem, x in zip(sample.problems, central.x, strict=True))
    size = max(abs(central.objective), 1e-2 * own) if own > 1e-4 else 1e-4
    optimum = central.objective if sample.optimum is None else sample.optimum
    gap = max(abs(found.objective - optimum) - 1e-9 * max(own, 1), 0)  # less the reference's error
    return max(gap / size, found.violation / max(1, *(np.abs(x).max() for x in central.x)))


def examine(seed: int) -> Finding:
    _, sample, units, sections = trial(seed)
    try:
        result = solve(sample, units, **sections)
    except dadmm.RunError:
        return Finding("failed", 0, np.nan)
    error = true_error(sample, units, result) if result.status == "converged" else np.nan
    return Finding(result.status, result.iterations, error / sections["stop"]["tolerance"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=600)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    findings, counts = [], Counter[tuple[str, str]]()
    for seed in range(options.first, options.first + options.problems):
        label, _, _, sections = trial(seed)
        finding, automatic = examine(seed), sections["algorithm"]["penalty"] == "auto"
        findings.append(finding)
        counts["auto" if automatic else "fixed", finding.status] += 1
        if finding.is_false or (automatic and finding.status != "converged"):
            print(f"seed {seed} ({label}, {sections['algorithm']['name']}): {finding}", flush=True)
    for (penalty, status), count in sorted(counts.items()):
        print(f"{penalty} penalty, {status}: {count}")
    worst = max((finding.error for finding in findings if finding.status == "converged"), default=0)
    false = sum(finding.is_false for finding in findings)
    print(f"false statuses: {false}; largest true error of a converged run: {worst:.2g} times its tolerance")
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())
