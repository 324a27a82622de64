"""Writing a run into its folder as it goes. Only rank 0 has a recorder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.catalog.custom.split import Split
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.results.files import replacing, write_arrays, write_table, write_text, writing
from dadmm_mpi.experiment.results.folder import EXTRAS, Destination, RunFolder
from dadmm_mpi.experiment.results.history_io import COLUMNS, HistoryStream
from dadmm_mpi.experiment.results.inputs import mark_inputs
from dadmm_mpi.experiment.results.run_data import RunData
from dadmm_mpi.experiment.results.solution_files import (
    multiplier_arrays,
    named_arrays,
    tie_tables,
    variable_arrays,
)
from dadmm_mpi.experiment.results.summary import (
    STOPPED_AT_ONCE,
    Summary,
    record_early_end,
    seconds_spent,
    write_summary,
)
from dadmm_mpi.readers.documents.read import dump_document
from dadmm_mpi.runtime.job import Row
from dadmm_mpi.tracebacks import describe


class Recorder:
    """Takes a run's folder at once, and keeps it true to the run from then on, however that ends."""

    def __init__(self, plan: Plan, summary: Summary, destination: Destination) -> None:
        destination.check(plan.settings.warm_start)
        self.plan = plan
        self.summary = summary
        self.rule: Rule | None = None
        self._has_begun = False
        self._history: HistoryStream | None = None
        self.earlier_seconds = seconds_spent(destination.folder) if destination.if_taken == "resume" else 0.0
        self._inputs = mark_inputs(plan.filled_config(None))
        self.folder = RunFolder(destination, EXTRAS.get(plan.kind, ()))
        self.path = self.folder.path
        if self.folder.is_fresh:
            try:  # at once: it shows that the folder takes writes, and lets a killed run resume
                self._describe()
                write_arrays(self.path / "graph.npz", {"edges": plan.graph.ends})
                if isinstance(plan.problem, Split):
                    plan.problem.save(self.path)
            except RunError as error:
                self.folder.undo()
                self.folder.release()
                raise InputError(str(error)) from None

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Around the run: notes an error in the summary, and releases the folder in any case."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if not self._has_begun and not isinstance(error, RunError):
                self.folder.undo()
            elif isinstance(error, KeyboardInterrupt):
                record_early_end(self.path, "interrupted", STOPPED_AT_ONCE)
            else:
                self.folder.commit()
                record_early_end(self.path, "failed", describe(error))
            raise
        finally:
            if self._history is not None:
                self._history.file.close()
            self.folder.release()

    def add_row(self, row: Row) -> None:
        """Append to history.csv. The first row shows that the run has begun."""
        if self._history is None:
            self._begin()
            self._history = HistoryStream(self.path / "history.csv", row)
        self._history.add(row)

    def _begin(self) -> None:
        """The run has iterated, and what an earlier run left behind goes."""
        if not self._has_begun:
            self._has_begun = True
            with writing(self.path):
                self.folder.commit()
                self._describe()
                self.folder.drop_earlier_run()

    def finish(self, result: RunData, solution: Solution) -> None:
        """The summary comes last, so that a folder whose summary has a final status is complete."""
        self._begin()
        write_table(self.path / "history.csv", result.history, COLUMNS)
        files = self._write_solution(result, solution)
        write_summary(self.path, result.summary | {"files": files, "inputs": self._inputs})

    def _describe(self) -> None:
        write_summary(self.path, self.summary | {"algorithm": self.rule.name} if self.rule else self.summary)
        write_text(self.path / "config.yaml", dump_document(self.plan.filled_config(self.rule)))

    def _write_solution(self, result: RunData, solution: Solution) -> list[str]:
        price = {} if result.price is None else {"price": result.price}
        prices = named_arrays("prices", result.prices) if result.prices else {}
        write_arrays(self.path / "solution.npz", variable_arrays(result.x) | price | prices)
        with writing(self.path), TemporaryDirectory(".partial", ".extras.", self.path) as staging_name:
            staging = Path(staging_name)  # tells which files a problem's extras are
            self.plan.problem.save_extras(solution, staging)
            extras = sorted(os.listdir(staging))
            for name in extras:
                with replacing(self.path / name) as file:
                    file.write((staging / name).read_bytes())
            write_table(self.path / "solution.csv", self.plan.problem.table(solution))
        optional = {
            "picture.npz": result.picture,
            "iterates.npz": variable_arrays(result.iterates),
            "multipliers.npz": multiplier_arrays(result.multipliers),
        }
        for name, arrays in optional.items():
            if arrays:
                write_arrays(self.path / name, arrays)
        for name, rows in (tables := tie_tables(solution)).items():
            write_table(self.path / name, rows)
        return ["solution.npz", "solution.csv", *filter(optional.get, optional), *tables, *extras]
