"""The history of a run, in memory and as history.csv."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.files import csv_text, writing
from dadmm_mpi.runtime.job import Row

COLUMNS = ("iteration", "objective", "primal_residual", "dual_residual")
_COUNTS = ("iteration", "messages", "bytes", "control_bytes", "rounds")


class History(list[Row]):
    """One row per check. `history[-1]` is the last row, and `history["objective"]` a whole column."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if self and not any(key in row for row in self):
            raise KeyError(f"the history has no column '{key}'; it has {', '.join(self[0])}")
        return np.array([row.get(key, np.nan) for row in self])


class HistoryStream:
    """Puts each row on the disk as it comes."""

    def __init__(self, path: Path, first: Row) -> None:
        self.path = path
        self.columns = list(dict.fromkeys([*COLUMNS, *first]))
        with writing(path):
            self.file = path.open("wb", buffering=0)
        self._write(csv_text([self.columns]))

    def add(self, row: Row) -> None:
        """Append a row."""
        numbers = with_whole_counts(row)
        self._write(",".join([str(numbers.get(column, "")) for column in self.columns]) + "\n")

    def _write(self, text: str) -> None:
        line = text.encode()
        with writing(self.path):
            while line:
                line = line[self.file.write(line) :]


def with_whole_counts(row: Row) -> Row:
    """The row in plain Python numbers, with its counts as integers."""
    return {name: int(value) if name in _COUNTS else float(value) for name, value in row.items()}


def read_history(path: Path) -> History:
    """The complete rows of a history.csv; none if there is no such file."""
    try:
        lines = path.read_text().split("\n")[:-1]  # a killed job may leave its last line unfinished
        rows = ({name: float(cell) for name, cell in row.items() if cell} for row in csv.DictReader(lines))
        return History(map(with_whole_counts, rows))
    except FileNotFoundError:
        return History()
    except (OSError, ValueError, TypeError, OverflowError, csv.Error) as error:
        raise InputError(f"{path} is damaged: {error}") from None
