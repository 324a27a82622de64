"""Writing a run into its folder as it goes. Only rank 0 has a recorder."""

import os
import tempfile
from pathlib import Path

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.files import replacing, write_arrays, write_table, write_text, writing
from dadmm_mpi.experiment.results.folder import EXTRAS, IfTaken, RunFolder
from dadmm_mpi.experiment.results.history import HistoryStream, write_history
from dadmm_mpi.experiment.results.inputs import mark_inputs
from dadmm_mpi.experiment.results.summary import Summary, seconds_spent, write_summary
from dadmm_mpi.readers.documents.read import dump_document
from dadmm_mpi.runtime.job import Outcome, Row


class Recorder:
    def __init__(self, plan: Plan, summary: Summary, path: Path, if_taken: IfTaken) -> None:
        self.plan = plan
        self.summary = summary
        self.rule: Rule | None = None
        self.has_begun = False
        self._history: HistoryStream | None = None
        self.earlier_seconds = seconds_spent(path) if if_taken == "resume" else 0.0
        self._inputs = {"inputs": mark_inputs(plan.filled_config(None))}
        self.folder = RunFolder(path, if_taken, EXTRAS.get(plan.kind, ()))
        self.path = self.folder.path
        if self.folder.is_fresh:
            try:  # at once: it shows that the folder takes writes, and lets a killed run resume
                self._describe()
                write_arrays(
                    self.path / "graph.npz", {"edges": np.array(plan.graph.edges, int).reshape(-1, 2)}
                )
            except RunError as error:
                self.folder.undo()
                self.folder.release()
                raise InputError(str(error)) from None

    def add_row(self, row: Row) -> None:
        if self._history is None:
            self.begin()
            self._history = HistoryStream(self.path / "history.csv", row)
        self._history.add(row)

    def begin(self) -> None:
        """The run has iterated, and what an earlier run left behind goes."""
        if not self.has_begun:
            self.has_begun = True
            with writing(self.path):
                self.folder.commit()
                self._describe()
                self.folder.drop_earlier_run()

    def finish(self, outcome: Outcome, result: Result) -> None:
        """The summary comes last, so that a folder whose summary has a final status is complete."""
        self.begin()
        write_history(self.path / "history.csv", result.history)
        files = self._write_solution(outcome, result.picture)
        write_summary(self.path, result.summary | {"files": files} | self._inputs)

    def close(self) -> None:
        if self._history is not None:
            self._history.file.close()
        self.folder.release()

    def _describe(self) -> None:
        write_summary(self.path, self.summary | ({"algorithm": self.rule.name} if self.rule else {}))
        write_text(self.path / "config.yaml", dump_document(self.plan.filled_config(self.rule)))

    def _write_solution(self, outcome: Outcome, picture: dict[str, Array]) -> list[str]:
        problem, solution = self.plan.problem, Solution(outcome.x, outcome.price, outcome.multipliers)
        price = {} if outcome.price is None else {"price": outcome.price}
        write_arrays(self.path / "solution.npz", _per_agent(outcome.x) | price)
        with (
            np.errstate(all="ignore"),  # the iterates of a run that diverged are not finite
            writing(self.path),
            tempfile.TemporaryDirectory(".partial", ".extras.", self.path) as staging_name,
        ):
            staging = Path(staging_name)  # tells which files a problem's extras are
            problem.save_extras(solution, staging)
            extras = sorted(os.listdir(staging))
            for name in extras:
                with replacing(self.path / name) as file:
                    file.write((staging / name).read_bytes())
            write_table(self.path / "solution.csv", problem.table(solution))
        optional = {"picture.npz": picture, "iterates.npz": _per_agent(outcome.iterates)}
        for name, arrays in optional.items():
            if arrays:
                write_arrays(self.path / name, arrays)
        return ["solution.npz", "solution.csv", *filter(optional.get, optional), *extras]


def _per_agent(arrays: list[Array]) -> dict[str, Array]:
    return {f"x_{i}": array for i, array in enumerate(arrays)}
