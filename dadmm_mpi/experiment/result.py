"""What a run gives back."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.files import read_arrays
from dadmm_mpi.experiment.results.history import History, read_history
from dadmm_mpi.experiment.results.summary import read_summary
from dadmm_mpi.readers.documents.read import read_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The result of `solve`, or of an earlier run by `Result.load`. Look at `status` before trusting `x`."""

    summary: dict[str, Any]
    """Everything in summary.json."""
    x: list[Array]
    """Each agent's variable. Empty if the run failed or was killed."""
    price: Array | None
    """The multiplier of the coupling, in the coupled form."""
    history: History
    iterates: list[Array]
    """Under `history: {iterates: true}`: per agent, its variable at each row of the history."""
    folder: Path | None
    picture: dict[str, Array] = field(default_factory=dict)
    """The arrays that `plot` draws for the problem's kind."""

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a run folder."""
        folder = Path(folder)
        summary = read_summary(folder)
        names = ("solution.npz", "iterates.npz", "picture.npz")
        arrays = {name: read_arrays(folder / name) for name in names if name in summary.get("files", ())}

        def per_agent(name: str) -> list[Array]:
            found = arrays.get(name, {})
            try:
                return [found[f"x_{i}"] for i in range(summary["agents"])] if found else []
            except KeyError as error:
                raise InputError(f"{folder / name} is damaged: it lacks {error}") from None

        price = arrays.get("solution.npz", {}).get("price")
        history = read_history(folder / "history.csv")
        x, iterates = per_agent("solution.npz"), per_agent("iterates.npz")
        return cls(summary, x, price, history, iterates, folder, arrays.get("picture.npz", {}))

    def plot(self) -> "Figure":
        """The solution above its convergence. A notebook shows the figure; a script calls its `savefig`."""
        from dadmm_mpi.experiment.report.run import plot

        return plot(self)

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def message(self) -> str:
        """The status in plain words, and what to try if there is no solution."""
        return str(self.summary["message"])

    @property
    def iterations(self) -> int:
        return int(self.summary["iterations"])

    @property
    def objective(self) -> float:
        value = self.summary["objective"]
        return math.nan if value is None else float(value)

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, objective={self.objective:.10g}, iterations={self.iterations})"
        )


def tolerance_of(folder: Path) -> float:
    """A run's `stop.tolerance`; 0 where it is not known."""
    try:
        return float(read_document(folder / "config.yaml").data["stop"]["tolerance"])
    except (ValueError, KeyError, TypeError):
        return 0.0
