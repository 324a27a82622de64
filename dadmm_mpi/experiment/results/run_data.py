"""All that is known of one run, and reading it from a run folder."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.files import read_arrays
from dadmm_mpi.experiment.results.history_io import History, read_history
from dadmm_mpi.experiment.results.solution_files import Variables, by_prefix, read_multipliers, without_names
from dadmm_mpi.experiment.results.summary import Summary, read_summary
from dadmm_mpi.readers.documents.read import read_document

_FEW = 4


@dataclass(frozen=True, eq=False, repr=False)
class RunData:
    """One run's summary, solution and history. Reports draw it, and `Result` adds `plot` to it."""

    summary: Summary
    """Everything in summary.json."""
    x: list[Variables]
    """Each agent's variable, or a dict of them. Empty if the run failed or was killed."""
    price: Array | None
    """The multiplier of the coupling that has no name, if there is one."""
    history: History
    iterates: list[Variables]
    """Under `history: {iterates: true}`: per agent, its variable at each row of the history."""
    folder: Path | None
    picture: dict[str, Array] = field(default_factory=dict)
    """The arrays that `plot` draws for the problem's kind."""
    prices: dict[str, Array] = field(default_factory=dict)
    """The multiplier of each named coupling."""
    multipliers: list[Any] = field(default_factory=list)
    """Per agent, those of its shared values by their keys; in the consensus form, that of its variable."""

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read a run folder, written by `solve` or by the `dadmm` command. None of its code is run.

        Args:
            folder: The folder that holds summary.json. Its run need not have ended.

        Returns:
            The run as far as it is stored.

        Raises:
            InputError: The folder holds no run, or one that is damaged or of a newer format.

        Examples:
            >>> import tempfile
            >>> import dadmm_mpi as dadmm
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     solved = dadmm.solve({"kind": "sensing"}, out=folder)
            ...     loaded = dadmm.Result.load(folder)
            >>> loaded.objective == solved.objective
            True
        """
        folder = Path(folder)
        summary = read_summary(folder)
        names = ("solution.npz", "iterates.npz", "picture.npz", "multipliers.npz")
        arrays = {name: read_arrays(folder / name) for name in names if name in summary.get("files", ())}
        stored = {name: by_prefix(arrays.get(name, {})) for name in ("solution.npz", "iterates.npz")}

        def per_agent(name: str) -> list[Variables]:
            found = stored[name]
            try:
                return [found[f"x_{i}"] for i in range(summary["agents"])] if found else []
            except KeyError as error:
                raise InputError(f"{folder / name} is damaged: it lacks {error}") from None

        price = stored["solution.npz"].get("price")
        prices = stored["solution.npz"].get("prices", {})
        history = read_history(folder / "history.csv")
        x = per_agent("solution.npz")
        iterates = per_agent("iterates.npz")
        multipliers = read_multipliers(arrays.get("multipliers.npz", {}), len(x), folder / "multipliers.npz")
        return cls(
            summary, x, price, history, iterates, folder, arrays.get("picture.npz", {}), prices, multipliers
        )

    @property
    def few_prices(self) -> dict[str, str]:
        """The prices as text, under their headings, unless there are too many to read at a glance."""
        prices = {f"price of {name}": price for name, price in self.prices.items()}
        prices = prices if self.price is None else {"price": self.price, **prices}
        short = {name: price for name, price in prices.items() if 0 < price.size <= _FEW}
        texts = {name: ", ".join(f"{entry:.7g}" for entry in price.flat) for name, price in short.items()}
        return texts if len(texts) <= _FEW else {}

    @property
    def flat_x(self) -> list[Array]:
        """`x`, with each dict of variables as one vector in the order of the agent's program."""
        return [without_names(x, None, self._has_sorted_names) for x in self.x]

    @property
    def flat_iterates(self) -> list[Array]:
        """`iterates`, likewise."""
        return [without_names(x, len(self.history), self._has_sorted_names) for x in self.iterates]

    @property
    def _has_sorted_names(self) -> bool:
        """`from_cvxpy` orders variables by name. A split keeps the order in which a result lists them."""
        return self.summary.get("problem") != "split"

    @property
    def status(self) -> str:
        """How the run ended. Only `converged` says that `x` is a solution."""
        return self.summary["status"]

    @property
    def message(self) -> str:
        """The status in plain words, and what to try if there is no solution."""
        return self.summary["message"]

    @property
    def iterations(self) -> int:
        """How many iterations ran."""
        return int(self.summary["iterations"])

    @property
    def objective(self) -> float:
        """The sum of all costs at `x`; NaN if it is not known."""
        value = self.summary["objective"]
        return math.nan if value is None else float(value)

    @property
    def bound(self) -> float | None:
        """On the optimum, in the objective's sign; None unless the run has converged."""
        return self.summary.get("bound")


def tolerance_of(folder: Path | None) -> float:
    """A run's `stop.tolerance`; 0 where it is not known."""
    try:
        return float(read_document(folder / "config.yaml").data["stop"]["tolerance"]) if folder else 0.0
    except (ValueError, KeyError, TypeError):
        return 0.0
