"""What every ready problem provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem, Node


class Section(BaseModel):
    """A part of the config. Validate it with `context={"folder": the config's folder}`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return (Path((info.context or {}).get("folder", ".")) / path.expanduser()).absolute()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
SolutionRow = dict[str, object]
"""A row of solution.csv, by the names of its columns."""


@dataclass(frozen=True)
class Solution:
    """The solution of a run, as in `Result`. Only a user's own model has named variables and prices."""

    x: Sequence[Any]
    price: Array | None
    multipliers: Sequence[Any]
    prices: Mapping[str, Array] = field(default_factory=dict)

    @property
    def is_present(self) -> Array:
        """For each agent of a ready problem, whether it is there at the end."""
        return np.array([not (np.size(x) and np.isnan(x).all()) for x in self.x])

    def mean(self) -> Array:
        """The common variable of the consensus form, averaged over the agents that are present."""
        rows = np.array(self.x)
        is_present = ~np.isnan(rows).all(axis=-1)
        return rows[is_present].mean(axis=0) if is_present.any() else rows[0]


def entry_rows(array: Array) -> list[SolutionRow]:
    """One row for each entry, in row-major order."""
    return [{"entry": entry, "value": value} for entry, value in enumerate(np.ravel(array).tolist())]


@dataclass(frozen=True)
class DirectMeasures:
    """Per row of the history: the cost of the agents' variables alone, and their constraints' mean excess."""

    cost: Array
    excess: Array


class ProblemKind(ABC):
    """A problem kind. Rank 0 makes it, and builds from it what the other ranks get."""

    Settings: ClassVar[type[Section]]
    """The keys under `problem`, apart from `kind`."""

    agents: int | None = None
    """The number of agents, where the problem fixes it."""
    default_agents: int | None = None
    """The number to use where neither the problem nor the config's graph gives one."""
    graph: Graph | None = None
    """The problem's own graph, where it has one."""
    needs_own_graph: bool = False
    """Whether any other graph would make it a different problem."""
    agent_names: Sequence[str] = ()
    """Where it matters which agent is which node: the names by which a graph file may call them."""
    is_public: bool = False
    """Whether it holds nothing private, so that each rank may have it and build its own agents."""
    entry_columns: ClassVar = ("agent", "entry", "value")
    """The columns of the default `table`."""
    notes: Sequence[str] = ()
    """What the user should know about how their files were read."""

    def __init__(self, settings: Any, seed: int) -> None:
        self.settings = settings
        self.seed = seed

    @abstractmethod
    def local(self, node: Node) -> LocalProblem:
        """One agent's problem, built without building another's."""

    def table(self, solution: Solution) -> list[SolutionRow]:
        """The rows of solution.csv, in the problem's own names and units. By default, one per entry."""
        return [
            dict(zip(self.entry_columns, (agent, entry, value), strict=True))
            for agent, x in enumerate(solution.x)
            for entry, value in enumerate(np.ravel(x).tolist())
        ]

    def direct_measures(self, iterates: Sequence[Array]) -> DirectMeasures:
        """The true cost and violation, for a kind with auxiliary variables: a sweep's Acc and Feas."""
        raise NotImplementedError

    def save_extras(self, solution: Solution, folder: Path) -> None:  # noqa: B027
        """Write further results into the run folder, such as an image."""

    def findings(self, solution: Solution) -> list[str]:
        """What the user should know about a converged run's solution, in whole sentences."""
        return []

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Plain arrays, stored with the run, from which a report draws the problem without its data files."""
        return {}
