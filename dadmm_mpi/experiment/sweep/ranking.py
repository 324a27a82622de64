"""Which of a sweep's settings did best."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

from dadmm_mpi.experiment.results.run_data import tolerance_of
from dadmm_mpi.experiment.sweep.curves import Series, read_series
from dadmm_mpi.experiment.sweep.folder import SweepFolder
from dadmm_mpi.experiment.sweep.views import MEASURES

_ACCURACY = 1e-4
_LOOSEST_ACCURACY = 0.1


@dataclass(frozen=True)
class Ranking:
    """A sweep's settings, best first."""

    sweep: SweepFolder
    series: list[Series]
    """In the config's order."""
    order: list[Series]
    """By the median iterations to the accuracy; where that is not reached, by the error at the end."""
    accuracy: float
    statuses: Counter[str]

    @classmethod
    def of(cls, sweep: SweepFolder, accuracy: float | None = None) -> Self:
        """Rank the runs that the folder holds. By default the accuracy follows their tolerance."""
        series = read_series(sweep)
        if accuracy is None:  # a run that stops at its tolerance may have ten times that gap
            loosest = max((tolerance_of(sweep.run_path(own.runs[0].entry)) for own in series), default=0.0)
            accuracy = min(max(_ACCURACY, 10 * loosest), _LOOSEST_ACCURACY)
        order = sorted(series, key=lambda own: (own.median_cost(accuracy), own.median_last("error")))
        statuses = Counter(run.status for own in series for run in own.runs)
        statuses += Counter({"not begun": len(sweep.entries) - statuses.total()})
        return cls(sweep, series, order, accuracy, statuses)

    @property
    def fewest(self) -> float:
        """The best setting's median iterations to the accuracy."""
        return self.order[0].median_cost(self.accuracy) if self.order else math.inf

    @property
    def label(self) -> str:
        """Of the measure that ranks. Where no run has it, that is the usual error."""
        measure = self.sweep.views.measure
        return MEASURES[measure if any(own.having(measure) for own in self.series) else "error"]

    @property
    def goal(self) -> str:
        """Such as `an error of 0.0001`."""
        return f"{'an error of' if self.label == 'error' else f'{self.label} ≤'} {self.accuracy:g}"

    def verdict(self) -> tuple[str, str]:
        """The winner, and how the runs ended."""
        runs = f"Runs: {tally(self.statuses)}."
        goal = self.goal
        if self.fewest == math.inf:
            return f"No setting reached {goal} in most of its runs.", runs
        ties = sum(own.median_cost(self.accuracy) == self.fewest for own in self.order) - 1
        winner = f"{self.order[0].label}{f', tied with {ties} more' if ties else ''}"
        return f"Fewest iterations to {goal}: {winner} ({self.fewest:,.0f}).", runs


def tally(statuses: Counter[str]) -> str:
    """Such as `7 converged, 1 failed`."""
    return ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
