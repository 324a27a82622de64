"""Can a run's status be trusted?  python -m benchmarks.tuning.study [--problems N] [--first SEED]

Each seed gives a problem, units, a rule, a penalty and faults. Seeds below 1,000 draw plain problems, and the
others one of the families that are made to mislead. The answer is judged by CVXPY, in plain units.
"""

import argparse
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.tuning.families import FAMILIES, Instance, plain
from benchmarks.tuning.judge import Judge
from benchmarks.tuning.samples import COSTS, FORMS, Sample, Units, draw
from dadmm_mpi.problems.links import Equal

ALLOWANCE = 100  # times the tolerance
PLAIN_SEEDS = 1000
_LIMITS = {"auto": 10_000, "misleading": 2000, "fixed": 500}
_RULES = {
    "consensus": ("relaxed-admm", "async-admm", "jacobi-admm", "parallel-admm", "sequential-admm"),
    "coupled": ("relaxed-dc-admm", "dc-admm", "pdc-admm", "tracking-admm", "tree-admm"),
    "network": ("dadmm", "async-admm"),
    "shared": ("relaxed-admm", "async-admm"),
}
_SURVIVE_DROPOUT = ("relaxed", "async", "dc", "pdc")


class Trial(NamedTuple):
    family: str
    label: str
    instance: Instance
    sections: dict[str, Any]


class Finding(NamedTuple):
    status: str
    iterations: int
    error: float
    """The larger of the true relative gap and violation, over the tolerance."""
    is_feasible: bool

    @property
    def is_false(self) -> bool:
        """No problem of the study is unbounded, and no ADMM rule diverges."""
        if self.status == "converged":
            return not self.error <= ALLOWANCE
        return self.status in ("unbounded", "diverged") or (self.status == "infeasible" and self.is_feasible)


def trial(seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    form, kind = FORMS[seed % len(FORMS)], COSTS[seed % len(COSTS)]
    sample, size = (drawn := draw(form, kind, rng)), drawn.problems[0].program.size
    units = Units()
    if rng.random() < 0.6:
        variables = 10 ** rng.uniform(-6, 6, None if form == "network" else size)
        units = Units(10 ** rng.uniform(-6, 6), variables, 10 ** rng.uniform(-6, 6, sample.rows))
    family = plain if seed < PLAIN_SEEDS else FAMILIES[seed // len(FORMS) % len(FAMILIES)]
    instance = family(sample, units, rng)

    first = instance.twin.problems[0]
    name = _RULES[first.form][rng.integers(len(_RULES[first.form])) * rng.integers(2)]
    if first.form == "shared" and any(link != Equal() for link in (first.links or {}).values()):
        name = "async-admm"
    faults: dict[str, Any] = {}
    if rng.random() < 0.3 and name.startswith(_SURVIVE_DROPOUT):
        faults = {"agent_activity": 0.8, "link_failure": 0.2}
        if name.startswith("relaxed") and rng.random() < 0.5:
            faults = {"message_loss": 0.3, "delay": 2}
    penalty = 10 ** rng.uniform(-8, 8) if rng.random() < 0.2 else "auto"
    limit = _LIMITS["fixed" if penalty != "auto" else "auto" if family is plain else "misleading"]
    stop = {"tolerance": 10.0 ** -rng.choice([4, 6, 6, 8]), "max_iterations": limit}
    algorithm = {"name": name, "penalty": penalty}
    if family is not plain and (instance.faults or rng.random() < 0.5):
        del algorithm["name"]
    sections = {"seed": seed, "algorithm": algorithm, "faults": instance.faults or faults, "stop": stop}
    return Trial(family.__name__.replace("_", " "), f"{first.form}, {kind}", instance, sections)


def run(instance: Instance, **sections: Any) -> dadmm.Result:
    graph = instance.twin.graph
    return dadmm.solve(instance.agent, {"agents": graph.size, "edges": list(graph.edges)}, **sections)


def solve(sample: Sample, units: Units, **sections: Any) -> dadmm.Result:
    return run(plain(sample, units), **sections)


def true_error(instance: Instance, result: dadmm.Result) -> float:
    found = [x / instance.stretch - instance.shift for x in result.x]
    return Judge(instance.twin).error(found, float(np.abs(instance.shift).max()))


def examine(seed: int, limit: int | None = None) -> Finding:
    _, _, instance, sections = trial(seed)
    sections["stop"] |= {"max_iterations": limit} if limit else {}
    try:
        result = run(instance, **sections)
    except dadmm.RunError:
        return Finding("failed", 0, np.nan, instance.twin.is_feasible)
    error = true_error(instance, result) if result.status == "converged" else np.nan
    error /= sections["stop"]["tolerance"]
    return Finding(result.status, result.iterations, error, instance.twin.is_feasible)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", default="", help="only the families whose name contains this")
    options = parser.parse_args()
    findings, counts = [], dict[str, Counter[str]]()
    for seed in range(options.first, options.first + options.problems):
        family, label, _, sections = trial(seed)
        if options.only not in family:
            continue
        finding, automatic = examine(seed), sections["algorithm"]["penalty"] == "auto"
        findings.append(finding)
        counts.setdefault(family if automatic else "a fixed penalty", Counter())[finding.status] += 1
        if finding.is_false or (automatic and finding.status not in ("converged", "infeasible")):
            settings = sections["algorithm"].get("name"), sections["faults"], sections["stop"]["tolerance"]
            print(f"{'FALSE ' * finding.is_false}seed {seed} ({family}, {label})", *settings, *finding[:3])
    for family, statuses in counts.items():
        print(f"{family}: {', '.join(f'{count} {status}' for status, count in statuses.most_common())}")
    worst = max((finding.error for finding in findings if finding.status == "converged"), default=0)
    false = sum(finding.is_false for finding in findings)
    print(f"false statuses: {false}; largest true error of a converged run: {worst:.2g} times its tolerance")
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())
