"""Models from the literature, in one process: an iteration beside CVXPY's central compile and solve."""

from collections.abc import Iterator
from statistics import median

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios
from benchmarks.models.race import MODELS, SEED, Row, run_model

_ALLOWED_GAP = 1e-4  # a hundred times the default tolerance


def measure(bench: Bench) -> Iterator[Figure]:
    """Each repeat has a seed of its own."""
    seeds, found = range(SEED, SEED + bench.repeats), {}
    for name in bench.size(list(MODELS), ["overlap", "poisson"]):
        rows = found[name] = [_checked(run_model(name, seed)) for seed in seeds]
        statuses = "/".join(sorted({row.status for row in rows}))
        iterations, gap = median(row.iterations for row in rows), max(row.gap for row in rows)
        label = f"{name}: {statuses}, {iterations:.0f} iterations, gap {gap:.0e}"
        yield Figure(label, [row.ratio for row in rows], at_most=0.5)
    if not bench.quick:
        short, long = found["huber"], [_checked(run_model("huber", seed, {"rows": 2000})) for seed in seeds]
        whole = [row.seconds / row.central_seconds for row in short]
        growth = ratios(*([row.iteration_seconds for row in rows] for rows in (long, short)))
        yield Figure("huber: the whole run / the central solve", whole, at_most=10)
        yield Figure("huber: an iteration with ten times the rows / as it is", growth, at_most=15)


def _checked(row: Row) -> Row:
    if row.status == "converged":
        require(row.name, row.gap, _ALLOWED_GAP)
    return row
