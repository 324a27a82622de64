"""One linear model per agent, each pulled towards its neighbours'.

    minimize  Σ_i (loss of x_i on agent i's rows + l1‖w_i‖₁ + (l2/2)‖w_i‖²) + Σ over edges link(x_i, x_j)

With no `data`, it is the logistic problem of Cao and Liu, "Distributed Linearized ADMM for Network Cost
Minimization", whose β is half the link's weight.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Solution, SolutionRow
from dadmm_mpi.catalog.common.file_patterns import is_pattern
from dadmm_mpi.catalog.common.keys import Column, Count, NonNegative, by_shape, refuse
from dadmm_mpi.catalog.common.link_keys import LinkCost
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.catalog.learning.dataset import Columns, DataKeys, is_text
from dadmm_mpi.catalog.learning.fitting import fit, penalized
from dadmm_mpi.catalog.learning.nearest_neighbors import nearest_neighbors
from dadmm_mpi.catalog.learning.row_split import FilePerAgent, OneTable
from dadmm_mpi.network.graph import MAX_AGENTS
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.losses import sigmoid

_PerAgent = Annotated[
    float | list[float], by_shape("a number, or one per agent", number=NonNegative, items=list[NonNegative])
]
_TASK_SPREAD = 0.3  # of the agents' true models about the common one
_NEED_DATA = ("target", "features", "exclude", "positive", "standardize", "group", "coordinates")


class Multitask(ProblemKind):
    """The kind `multitask`: rows by group, by file or drawn, and optionally a graph of nearest neighbours."""

    class Settings(DataKeys):
        """The keys under `problem`; docs/problems.md describes them."""

        data: ConfigPath | None = None
        l1: _PerAgent = 0.0
        l2: _PerAgent = 0.0
        link: LinkCost = LinkCost()
        group: Column | None = None
        coordinates: Annotated[Columns, Field(min_length=1)] | None = None
        neighbors: Count | None = None
        samples: Count | None = None
        dimension: Count | None = None

        @model_validator(mode="before")
        @classmethod
        def _conditional_defaults(cls, keys: dict[str, object]) -> dict[str, object]:
            if keys.get("data") is None:
                return {"loss": "logistic", "intercept": False, "samples": 50, "dimension": 2} | keys
            return {"neighbors": 5} | keys if keys.get("coordinates") is not None else keys

    default_agents = 10

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        misplaced = ("samples", "dimension") if settings.data else _NEED_DATA
        for key in misplaced:
            value = getattr(settings, key)
            if value not in (None, []) and value is not False:
                where = "with" if settings.data else "without"
                raise refuse(key, cause=f"this key has no meaning {where} `data`")
        if (settings.neighbors is None) != (settings.coordinates is None):
            raise refuse("neighbors", cause="`neighbors` and `coordinates` go together")
        self.link = settings.link.build()
        self.tasks: list[str | float] | None = None
        self.positions: Array | None = None
        self.data = None if settings.data is None else self._read(settings.data)
        self.notes = self.data.notes if self.data else ()
        self.is_public = not isinstance(self.data, OneTable)
        if self.positions is not None and settings.neighbors:
            self.graph = nearest_neighbors(self.positions, settings.neighbors)
            self.needs_own_graph = True

    def _read(self, path: Path) -> OneTable | FilePerAgent:
        group = self.settings.group
        coordinates = self.settings.coordinates or []
        if is_pattern(path):
            if group is not None or coordinates:
                key = "coordinates" if coordinates else "group"
                raise refuse(key, cause="this key needs one table, not a file per agent")
            files = FilePerAgent(path, self.settings)
            self.agents = len(files.paths)
            return files
        table = OneTable(path, self.settings, coordinates if group is None else [*coordinates, group])
        self.default_agents = min(10, len(table.frame))
        if not table.frame.others:
            return table
        owners = np.arange(len(table.frame))
        if group is not None:
            values, owners = np.unique(table.frame.others[-1], return_inverse=True)
            self.tasks = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values.tolist()]
            self.agent_names = list(map(str, self.tasks))
        self.agents = int(owners.max()) + 1
        if self.agents > MAX_AGENTS:
            raise refuse("data", cause=f"this makes {self.agents:,} agents; the limit is {MAX_AGENTS:,}")
        table.groups = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        if columns := table.frame.others[: len(coordinates)]:
            if any(map(is_text, columns)):
                raise refuse("coordinates", cause="these columns must hold numbers")
            sums = np.column_stack([np.bincount(owners, column) for column in columns])
            self.positions = sums / np.bincount(owners)[:, None]
        return table

    def _draw(self, node: Node) -> tuple[Array, Array]:
        """Standard normal features; the agent's true model lies near one that is common to all."""
        keys = self.settings
        rng = node.rng
        check_size(keys.samples * keys.dimension)
        common = common_rng(self.seed).standard_normal(keys.dimension)
        truth = common + _TASK_SPREAD * rng.standard_normal(keys.dimension)
        features = rng.standard_normal((keys.samples, keys.dimension))
        if keys.classifies:
            response = np.where(rng.random(keys.samples) < sigmoid(features @ truth), 1.0, -1.0)
        else:
            response = features @ truth + rng.standard_normal(keys.samples)
        return np.hstack([features, np.ones((keys.samples, int(keys.intercept)))]), response

    def _agent_value(self, key: str, node: Node) -> float:
        value = getattr(self.settings, key)
        if isinstance(value, list) and len(value) != node.count:
            raise refuse(key, cause=f"{len(value)} numbers are listed for {node.count} agents")
        return value[node.index] if isinstance(value, list) else value

    def local(self, node: Node) -> LocalProblem:
        matrix, response = self.data.rows(node) if self.data else self._draw(node)
        l1, l2 = (
            self._agent_value(key, node) * penalized(matrix.shape[1], self.settings) for key in ("l1", "l2")
        )
        program = fit(self.settings.loss, matrix, response, l1, l2)
        return LocalProblem(program, links=dict.fromkeys(node.neighbors, self.link))

    @property
    def _names(self) -> list[str]:
        if self.data:
            return self.data.encoding.names
        names = [f"w{k}" for k in range(self.settings.dimension)]
        return [*names, "intercept"] if self.settings.intercept else names

    def table(self, solution: Solution) -> list[SolutionRow]:
        names = self._names
        return [
            {"agent": agent}
            | ({"group": self.tasks[agent]} if self.tasks else {})
            | {"feature": name, "weight": weight}
            for agent, x in enumerate(solution.x)
            for name, weight in zip(names, x.tolist(), strict=True)
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """`weights` (agents × features) with the features' `names`; with `coordinates`, also `positions`."""
        picture = {"names": np.array(self._names), "weights": np.array(solution.x)}
        return picture if self.positions is None else picture | {"positions": self.positions}
