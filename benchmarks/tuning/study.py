"""Can a run's status be trusted?  python -m benchmarks.tuning.study [--problems N] [--first SEED]

Each seed gives a problem, a tolerance and faults. In each run of 6,000 seeds, the first 1,000 draw plain
problems of the four forms, and the next 2,000 the families that are made to mislead, both in random units and
under any rule. The rest are LPs and QPs as users write them. The judge is CVXPY, in plain units.
"""

import argparse
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.qp import status_for
from benchmarks.tuning.as_written import WAYS, by_function, draw_qp, with_odd_number, with_roundoff
from benchmarks.tuning.families import FAMILIES, Instance, plain
from benchmarks.tuning.judge import Judge
from benchmarks.tuning.samples import COSTS, FORMS, Sample, Units, draw
from dadmm_mpi.problems.links import Equal

ALLOWANCE = 100  # times the tolerance
PLAIN_SEEDS, WRITTEN_SEEDS, CYCLE = 1000, 3000, 6000  # where two groups start, and where they end
_LIMITS = {"auto": 10_000, "misleading": 2000, "fixed": 500}
_TOLERANCE = 1e-6
_SECONDS = 60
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
    family: str
    label: str
    status: str
    expected: str
    iterations: int
    error: float
    """The larger of the true relative gap and violation, over the tolerance."""

    @property
    def is_false(self) -> bool:
        """A barely infeasible problem may converge. No ADMM rule diverges, and no run may raise an error."""
        if self.status == "converged":
            return not self.error <= ALLOWANCE
        return (
            self.status in ("infeasible", "unbounded", "diverged", "failed") and self.status != self.expected
        )

    @property
    def is_decided(self) -> bool:
        return self.status in ("converged", "infeasible", "unbounded")


def trial(seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    form, kind = FORMS[seed % len(FORMS)], COSTS[seed % len(COSTS)]
    sample, size = (drawn := draw(form, kind, rng)), drawn.problems[0].program.size
    units = Units()
    if rng.random() < 0.6:
        variables = 10 ** rng.uniform(-6, 6, None if form == "network" else size)
        units = Units(10 ** rng.uniform(-6, 6), variables, 10 ** rng.uniform(-6, 6, sample.rows))
    family = plain if seed % CYCLE < PLAIN_SEEDS else FAMILIES[seed // len(FORMS) % len(FAMILIES)]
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
    return _of_forms(seed, limit) if seed % CYCLE < WRITTEN_SEEDS else _as_written(seed, limit)


def _of_forms(seed: int, limit: int | None) -> Finding:
    family, label, instance, sections = trial(seed)
    sections["stop"] |= {"max_iterations": limit} if limit else {}
    family = family if sections["algorithm"]["penalty"] == "auto" else "a fixed penalty"
    label += f", {sections['algorithm'].get('name')}, {sections['faults']}, {sections['stop']['tolerance']:g}"
    expected = "converged" if instance.twin.is_feasible else "infeasible"
    try:
        result = run(instance, **sections)
    except dadmm.RunError:
        return Finding(family, label, "failed", expected, 0, np.nan)
    error = true_error(instance, result) if result.status == "converged" else np.nan
    return Finding(
        family, label, result.status, expected, result.iterations, error / sections["stop"]["tolerance"]
    )


def _as_written(seed: int, limit: int | None) -> Finding:
    """Round-off must not change the answer, so the judge gets the problem without it."""
    rng = np.random.default_rng(seed)
    way = WAYS[seed % len(WAYS)]
    qp = draw_qp(rng, is_linear=way is not by_function and rng.random() < 0.7)
    flaw = rng.choice(["clean", "round-off", "an odd number"], p=[0.4, 0.45, 0.15])
    qp = with_odd_number(qp, rng) if flaw == "an odd number" else qp
    optimum = qp.optimum()
    given = with_roundoff(qp, rng, in_matrix=bool(np.isfinite(optimum))) if flaw == "round-off" else qp
    faults = {"message_loss": 0.2} if rng.random() < 0.15 else {}
    stop = {"tolerance": _TOLERANCE, "max_iterations": limit or _LIMITS["misleading"], "time_limit": _SECONDS}
    family = way.__name__.replace("_", " ")
    label = f"{'QP' if qp.P.nnz else 'LP'}, {flaw}, {faults}"
    try:
        result, x = way(given, rng, seed=seed, faults=faults, stop=stop)
    except dadmm.RunError as error:
        return Finding(family, f"{label}: {error}", "failed", status_for(optimum), 0, np.nan)
    miss = qp.error(x, optimum) / _TOLERANCE if result.status == "converged" and x is not None else np.nan
    return Finding(family, label, result.status, status_for(optimum), result.iterations, miss)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=CYCLE)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--every", type=int, default=1, help="the step from one seed to the next")
    parser.add_argument("--only", default="", help="only the families whose name contains this")
    options = parser.parse_args()
    findings = []
    for seed in range(options.first, options.first + options.problems, options.every):
        is_written = seed % CYCLE >= WRITTEN_SEEDS
        family = WAYS[seed % len(WAYS)].__name__.replace("_", " ") if is_written else trial(seed).family
        if options.only not in family:
            continue
        findings.append(found := examine(seed))
        if found.is_false or not (found.is_decided or found.family == "a fixed penalty"):
            print(f"{'FALSE ' * found.is_false}seed {seed}:", *found, sep="; ", flush=True)
    _summarize(findings)
    return int(any(found.is_false for found in findings))


def _summarize(findings: list[Finding]) -> None:
    for family in dict.fromkeys(found.family for found in findings):
        statuses = Counter(found.status for found in findings if found.family == family)
        print(f"{family}: {', '.join(f'{count} {status}' for status, count in statuses.most_common())}")
    for status in "infeasible", "unbounded":
        named = [own.status == status for own in findings if own.expected == status and own.label[:2] == "LP"]
        print(f"{status} LPs that were named: {sum(named)} of {len(named)}")
    worst = max((found.error for found in findings if found.status == "converged"), default=0)
    false = sum(found.is_false for found in findings)
    print(f"false statuses: {false}; largest true error of a converged run: {worst:.2g} times its tolerance")


if __name__ == "__main__":
    sys.exit(main())
