"""The grids and the models on 2 ranks, with default settings and with `acceleration: none`.

`python -m benchmarks.cases.acceleration` prints them as Markdown tables, with the best fixed penalty of some.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from benchmarks import pglib
from benchmarks.bench import Bench, require
from benchmarks.contenders.named import LIMIT, Name, Outcome, solve
from benchmarks.figures import Figure
from benchmarks.models import race
from benchmarks.models.model import Draws
from benchmarks.tuning.race import Lap, search_penalties

GRIDS = [Name(grid, min(areas, pglib.buses(grid))) for grid in pglib.GRIDS for areas in (4, 10)]
GRIDS = list(dict.fromkeys(GRIDS))
MODELS = list(map(Name, race.MODELS))
_SMALL = 800  # buses
_SAMPLED = 4  # one problem in so many gets the search for a fixed penalty


class Pair(NamedTuple):
    name: Name
    default: Outcome
    plain: Outcome
    gap: float
    """Of the default run's objective, relative to the centralized optimum."""

    def ratio(self, figure: str) -> float:
        """A plain run that did not finish counts at its limit, which only flatters it."""
        ours = getattr(self.default, figure) if self.default.has_converged else math.inf
        return float(ours / getattr(self.plain, figure))


def compare(bench: Bench, names: Sequence[Name]) -> list[Pair]:
    pairs = []
    for name, (default, plain) in zip(names, bench.launch("named.both_ways", 2, names=names)[0], strict=True):
        if name.areas:
            optimum, _ = pglib.solve_centrally(name.problem)
        else:
            optimum, _ = race.solve_centrally(race.MODELS[name.problem](Draws(race.SEED)))
        pairs.append(Pair(name, default, plain, abs(default.objective / optimum - 1)))
        if default.has_converged:
            require(str(name), pairs[-1].gap, 1e-5 if name.areas else 1e-4)
    return pairs


def measure(bench: Bench) -> Iterator[Figure]:
    """Each problem runs once, as the figures are means over many."""
    yield from _figures(compare(bench, bench.size(GRIDS + MODELS, [Name("case14_ieee", 4), Name("overlap")])))


def _figures(pairs: Sequence[Pair]) -> Iterator[Figure]:
    unfinished = sum(not pair.default.has_converged for pair in pairs)
    yield Figure("problems that did not converge", [unfinished], "", at_most=0)
    yield Figure("the same without acceleration", [sum(not p.plain.has_converged for p in pairs)], "")
    small = [p for p in pairs if p.name.areas and pglib.buses(p.name.problem) <= _SMALL]
    models = [p for p in pairs if not p.name.areas]
    for label, some, target in (f"grids up to {_SMALL} buses", small, 400), ("models", models, 150):
        mean = geometric_mean(p.default.iterations if p.default.has_converged else math.inf for p in some)
        yield Figure(f"{label}: geometric mean", [mean], "iterations", at_most=target)
    for figure, most in (
        ("iterations", math.inf),
        ("rounds", 0.5),
        ("seconds", 0.5),
        ("loop_seconds", math.inf),
    ):
        mean = geometric_mean(pair.ratio(figure) for pair in pairs)
        yield Figure(f"{figure.replace('_', ' ')}, default / none: geometric mean", [mean], at_most=most)
    yield Figure(
        "iterations, default / none: the largest", [max(p.ratio("iterations") for p in pairs)], at_most=1.5
    )


def _best_fixed(pair: Pair) -> float:
    def lap(limit: float, penalty: float) -> Lap:
        outcome = solve(pair.name, int(limit), penalty=penalty)
        return Lap(outcome.iterations if outcome.has_converged else math.inf, penalty)

    return search_penalties(lap, pair.default.penalty, LIMIT).iterations


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tables = [compare(Bench(Path(folder), 1, False), names) for names in (GRIDS, MODELS)]
    print(*(figure.line(judged=True) for figure in _figures(tables[0] + tables[1])), sep="\n", flush=True)
    for pairs in tables:
        print(
            "\n| problem | iterations | rounds | seconds | true gap | best fixed penalty |\n"
            + "|---" * 6
            + "|"
        )
        for k, pair in enumerate(pairs):
            is_sampled = k % _SAMPLED == 2 and (not pair.name.areas or pglib.buses(pair.name.problem) <= 300)
            fixed = f"{_best_fixed(pair):,.0f}".replace("inf", f"over {LIMIT:,}") if is_sampled else ""
            both = pair.default, pair.plain
            cells = [
                " / ".join(f"{'over ' * (not run.has_converged)}{run.iterations:,}" for run in both),
                " / ".join(f"{run.rounds:,}" for run in both),
                " / ".join(f"{run.seconds:.2f}" for run in both),
            ]
            print(f"| {pair.name} | {' | '.join(cells)} | {pair.gap:.0e} | {fixed} |", flush=True)


if __name__ == "__main__":
    main()
