"""One linear model, fitted to data that is split among the agents.

    minimize  Σ over rows of loss(featuresᵀw + intercept, target) + l1‖w‖₁ + (l2/2)‖w‖²

Split by rows, every agent holds all of x = (w, intercept), and they agree on it. Split by columns, each holds
its own features' weights, the last also the intercept.
"""

from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Solution, SolutionRow
from dadmm_mpi.catalog.common.file_patterns import is_pattern
from dadmm_mpi.catalog.common.keys import NonNegative
from dadmm_mpi.catalog.learning.column_split import ColumnSplit
from dadmm_mpi.catalog.learning.dataset import DataKeys
from dadmm_mpi.catalog.learning.fitting import fit, penalized
from dadmm_mpi.catalog.learning.row_split import FilePerAgent, OneTable
from dadmm_mpi.problems.local import LocalProblem, Node


class Regression(ProblemKind):
    """The kind `regression`: a table or a file per agent, split by rows or by columns."""

    class Settings(DataKeys):
        """The keys under `problem`; docs/problems.md describes them."""

        data: ConfigPath
        split: Literal["rows", "columns"] = "rows"
        l1: NonNegative = 0.0
        l2: NonNegative = 0.0

    default_agents = 4

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        self.data: OneTable | FilePerAgent | ColumnSplit
        if settings.split == "columns":
            self.data = ColumnSplit(settings.data, settings, settings.l1, settings.l2)
            self.agents = len(self.data.files) or None
            self.default_agents = min(4, len(self.data.encoding.names))
        elif is_pattern(settings.data):
            self.data = FilePerAgent(settings.data, settings)
            self.agents = len(self.data.paths)
        else:
            self.data = OneTable(settings.data, settings, [])
            self.default_agents = min(4, len(self.data.frame))
        self.notes = self.data.notes
        self.is_public = isinstance(self.data, FilePerAgent)

    def local(self, node: Node) -> LocalProblem:
        if isinstance(self.data, ColumnSplit):
            return self.data.local(node)
        keys = self.settings
        matrix, response = self.data.rows(node)
        share = penalized(matrix.shape[1], keys) / node.count
        return LocalProblem(fit(keys.loss, matrix, response, keys.l1 * share, keys.l2 * share))

    def _weights(self, solution: Solution) -> Array:
        return np.concatenate(solution.x) if self.settings.split == "columns" else solution.mean()

    def table(self, solution: Solution) -> list[SolutionRow]:
        encoding = self.data.encoding
        columns = {"feature": encoding.names, "weight": self._weights(solution).tolist()}
        if self.settings.standardize:
            columns |= {"mean": encoding.mean.tolist(), "scale": encoding.scale.tolist()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The `weights` with their `names`; the intercept, if any, comes last."""
        return {"names": np.array(self.data.encoding.names), "weights": self._weights(solution)}
