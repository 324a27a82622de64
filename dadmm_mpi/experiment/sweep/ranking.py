"""Which of a sweep's settings did best."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

from dadmm_mpi.experiment.results.run_data import tolerance_of
from dadmm_mpi.experiment.sweep.curves import SettingRuns, read_series
from dadmm_mpi.experiment.sweep.folder import SweepFolder
from dadmm_mpi.experiment.sweep.views import MEASURES

_ACCURACY = 1e-4
_LOOSEST_ACCURACY = 0.1


@dataclass(frozen=True)
class Ranking:
    """A sweep's settings, best first."""

    sweep: SweepFolder
    series: list[SettingRuns]
    """The settings in the config's order."""
    order: list[SettingRuns]
    """The settings by their median iterations to the accuracy, and then by their last error."""
    accuracy: float
    statuses: Counter[str]

    @classmethod
    def of(cls, sweep: SweepFolder, accuracy: float | None = None) -> Self:
        """Rank the runs that the folder holds. By default the accuracy follows their tolerance."""
        series = read_series(sweep)
        if accuracy is None:  # a run that stops at its tolerance may have ten times that gap
            loosest = max(
                (tolerance_of(sweep.run_path(setting.runs[0].entry)) for setting in series), default=0.0
            )
            accuracy = min(max(_ACCURACY, 10 * loosest), _LOOSEST_ACCURACY)
        order = sorted(
            series, key=lambda setting: (setting.median_cost(accuracy), setting.median_last("error"))
        )
        statuses = Counter(run.status for setting in series for run in setting.runs)
        statuses += Counter({"not begun": len(sweep.entries) - statuses.total()})
        return cls(sweep, series, order, accuracy, statuses)

    @property
    def fewest(self) -> float:
        """The best setting's median iterations to the accuracy."""
        return self.order[0].median_cost(self.accuracy) if self.order else math.inf

    @property
    def label(self) -> str:
        """The label of the measure that ranks. Where no run has that measure, it is the usual error's."""
        measure = self.sweep.views.measure
        return MEASURES[measure if any(setting.having(measure) for setting in self.series) else "error"]

    @property
    def goal(self) -> str:
        """The accuracy in words, such as `an error of 0.0001`."""
        bound = "an error of" if self.label == "error" else f"{self.label} ≤"
        return f"{bound} {self.accuracy:g}"

    def verdict(self) -> tuple[str, str]:
        """The winner, and how the runs ended."""
        runs = f"Runs: {tally(self.statuses)}."
        goal = self.goal
        if self.fewest == math.inf:
            return f"No setting reached {goal} in most of its runs.", runs
        ties = sum(setting.median_cost(self.accuracy) == self.fewest for setting in self.order) - 1
        winner = self.order[0].label
        if ties:
            winner += f", tied with {ties} more"
        return f"Fewest iterations to {goal}: {winner} ({self.fewest:,.0f}).", runs


def tally(statuses: Counter[str]) -> str:
    """The counts in words, such as `7 converged, 1 failed`."""
    return ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
