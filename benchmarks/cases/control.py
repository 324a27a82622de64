"""Model predictive control, 100 steps in one process: `Problem.solve` beside CVXPY's own re-solve."""

from collections.abc import Iterator
from statistics import median

from benchmarks.bench import Bench, Failure, require
from benchmarks.figures import Figure
from benchmarks.models.control import PLANTS, close_loops

_ALLOWED_ERROR = 100  # tolerances, in any input at any step; the inputs are of size 1


def measure(bench: Bench) -> Iterator[Figure]:
    """CVXPY's default solver works to about 1e-5, so a looser tolerance of ours is shown too."""
    size, steps = bench.size((), (3, 4)), bench.size(100, 3)
    for name, plant in PLANTS.items():
        for tolerance in bench.size((1e-6, 1e-4), (1e-6,)):
            stop = {"tolerance": tolerance}
            runs = [close_loops(plant(*size), plant(*size), steps, stop=stop) for _ in range(bench.repeats)]
            if statuses := set().union(*(run.statuses for run in runs)) - {"converged"}:
                raise Failure(f"a step of the {name} ended with {', '.join(statuses)}")
            require(name, error := max(run.error for run in runs), _ALLOWED_ERROR * tolerance)
            milliseconds = 1e3 * median(run.seconds for run in runs)
            label = f"{name} to {tolerance:.0e}: {runs[0].iterations:.0f} iterations, {milliseconds:.0f} ms"
            ratios = [run.seconds / run.central_seconds for run in runs]
            yield Figure(f"{label}, error {error:.0e}", ratios, at_most=8)
