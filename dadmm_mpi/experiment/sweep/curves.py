"""A sweep's runs as curves of their true errors, grouped by setting."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.sweep.folder import Entry, SweepFolder
from dadmm_mpi.experiment.sweep.measures import measured
from dadmm_mpi.experiment.sweep.optimum import read_optimum


@dataclass(frozen=True)
class Curves:
    """One run's history, with its `error` added, and its distances from the optimum where that is known."""

    entry: Entry
    status: str
    message: str
    columns: dict[str, Array]

    @property
    def is_meaningless(self) -> bool:
        """Whether the run ended in a way that makes its errors meaningless."""
        return self.status in ("failed", "diverged", "infeasible", "unbounded", "disconnected", "undecided")

    def cost_of(self, accuracy: float, measure: str = "error", cost: str = "iteration") -> float:
        """The cost at the row from which the measure stays within the accuracy; infinite if there is none."""
        if not {measure, cost} <= self.columns.keys() or self.is_meaningless:
            return math.inf
        outside = np.flatnonzero(~(self.columns[measure] <= accuracy))
        row = outside[-1] + 1 if len(outside) else 0
        return float(np.append(self.columns[cost], math.inf)[row])

    def at_first(self, accuracy: float, column: str) -> float:
        """The column at the first row whose error is within the accuracy; NaN if there is none."""
        if column not in self.columns:
            return math.nan
        inside = np.flatnonzero(self.columns["error"] <= accuracy)
        return float(self.columns[column][inside[0]]) if len(inside) else math.nan

    def last(self, measure: str) -> float:
        """The measure at the last row; infinite if it is not known."""
        value = float(self.columns[measure][-1]) if measure in self.columns else math.nan
        return math.inf if math.isnan(value) else value

    def slope(self, measure: str) -> float:
        """The p of a fit of iteration^p to the measure, after the run's first tenth."""
        iterations = self.columns["iteration"]
        values = self.columns[measure]
        late = (iterations >= max(iterations[-1] / 10, 1)) & (values > 0) & (values < math.inf)
        logs = np.log(iterations[late]), np.log(values[late])
        return np.polyfit(*logs, 1)[0] if late.sum() > 2 else math.inf


@dataclass(frozen=True)
class SettingRuns:
    """One setting's runs."""

    label: str
    family: str
    """Its variant, or its value of the grid's first key."""
    runs: list[Curves] = field(default_factory=list)

    def having(self, measure: str) -> list[Curves]:
        """The runs that have this measure."""
        return [run for run in self.runs if measure in run.columns]

    def median_cost(self, accuracy: float, measure: str = "error", cost: str = "iteration") -> float:
        """The median of `Curves.cost_of`."""
        return float(np.median([run.cost_of(accuracy, measure, cost) for run in self.runs]))

    def reached(self, accuracy: float) -> int:
        """How many runs reached the accuracy."""
        return sum(run.cost_of(accuracy) < math.inf for run in self.runs)

    def median_slope(self, measure: str) -> float:
        """The median of `Curves.slope`."""
        return float(np.median([run.slope(measure) for run in self.having(measure)] or math.inf))

    def median_last(self, measure: str) -> float:
        """The median of `Curves.last`."""
        return float(np.median([run.last(measure) for run in self.runs]))


def read_series(sweep: SweepFolder) -> list[SettingRuns]:
    """The sweep's runs by setting, in the config's order, without those that have not begun."""
    series: dict[str, SettingRuns] = {}
    optimum = cache(read_optimum)
    for entry in sweep.entries:
        summary = sweep.summary(entry)
        if summary["status"] == "pending":
            continue
        status = summary["status"]
        message = summary["message"]
        try:
            columns = measured(sweep.run_path(entry), optimum(sweep.optimum_path(entry)), entry.cpu_seconds)
            if sweep.views.measure in columns:
                columns["error"] = columns[sweep.views.measure]
        except InputError as error:
            if status != "failed":
                message = str(error)
            status = "failed"
            columns = {}
        family = entry.variant or next(iter(entry.point.values()), "")
        setting = series.setdefault(entry.setting, SettingRuns(entry.setting, family))
        setting.runs.append(Curves(entry, status, message, columns))
    return list(series.values())
