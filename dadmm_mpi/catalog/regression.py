"""One linear model, fitted to data that is split among the agents.

    minimize  Σ over rows of loss(featuresᵀw + intercept, target) + l1‖w‖₁ + (l2/2)‖w‖²

Split by rows, every agent holds all of x = (w, intercept), and they agree on it. Split by columns, each holds
its own features' weights, the last also the intercept; the coupling ties them to the predictions, of which
each agent keeps a run as private variables and pays their loss.
"""

from typing import Any, Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, Problem, Solution
from dadmm_mpi.catalog.parts.encoding import Encoding
from dadmm_mpi.catalog.parts.fitting import FilePerAgent, OneTable, block, fit, penalized
from dadmm_mpi.catalog.parts.frames import DataKeys, read_frame, read_side_by_side
from dadmm_mpi.catalog.parts.keys import NonNegative, refuse
from dadmm_mpi.catalog.parts.patterns import agent_files, is_pattern
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.solvers.matrices import scaled, selection, stack


class Regression(Problem):
    class Settings(DataKeys):
        data: ConfigPath
        split: Literal["rows", "columns"] = "rows"
        l1: NonNegative = 0.0
        l2: NonNegative = 0.0

    default_agents = 4

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        self.data: OneTable | FilePerAgent | _Columns
        if settings.split == "columns":
            self.data = _Columns(settings)
            self.agents = len(self.data.files) or None
            self.default_agents = min(4, len(self.data.encoding.names))
        elif is_pattern(settings.data):
            self.data = FilePerAgent(settings.data, settings)
            self.agents = len(self.data.paths)
        else:
            self.data = OneTable(settings.data, settings, [])
            self.default_agents = min(4, len(self.data.frame))
        self.notes = self.data.notes

    def local(self, node: Node) -> LocalProblem:
        if isinstance(self.data, _Columns):
            return self.data.local(node)
        keys, (matrix, response) = self.settings, self.data.rows(node)
        share = penalized(matrix.shape[1], keys) / node.count
        return LocalProblem(fit(keys.loss, matrix, response, keys.l1 * share, keys.l2 * share))

    def _weights(self, solution: Solution) -> Array:
        return np.concatenate(solution.x) if self.settings.split == "columns" else np.mean(solution.x, axis=0)

    def table(self, solution: Solution) -> list[dict[str, Any]]:
        encoding = self.data.encoding
        return [
            {"feature": name, "weight": weight}
            | ({"mean": mean, "scale": scale} if self.settings.standardize else {})
            for name, weight, mean, scale in zip(
                encoding.names,
                self._weights(solution).tolist(),
                encoding.mean.tolist(),
                encoding.scale.tolist(),
                strict=True,
            )
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The `weights` with their `names`; the intercept, if any, comes last."""
        return {"names": np.array(self.data.encoding.names), "weights": self._weights(solution)}


class _Columns:
    def __init__(self, keys: Regression.Settings) -> None:
        self._keys = keys
        self.files: list[list[str]] = []  # the columns of each, if there is one per agent
        self.notes: list[str] = []
        if is_pattern(keys.data):
            paths, self.notes = agent_files(keys.data, "data")
            self._frame, self.files = read_side_by_side(paths, keys)
        else:
            self._frame = read_frame(keys.data, keys)
        self.encoding = Encoding([self._frame], keys)
        self.notes += self.encoding.notes

    def _own_weights(self, node: Node) -> Array:
        total, sources = len(self.encoding.names), self.encoding.sources
        if self.files:
            own = [k for k, source in enumerate(sources) if source in self.files[node.index]]
            return np.array(
                own + [total - 1] * (self._keys.intercept and node.index == node.count - 1), dtype=int
            )
        if node.count > total:
            raise refuse("split", cause=f"{total} columns cannot be split among {node.count} agents")
        return block(total, node)

    def local(self, node: Node) -> LocalProblem:
        keys, count = self._keys, len(self._frame)
        weights, rows = self._own_weights(node), block(count, node)
        A = stack([self.encoding.matrix(self._frame, weights).T, scaled(selection(rows, count), -1)]).T
        share = np.append(penalized(len(self.encoding.names), keys)[weights], np.zeros(len(rows)))
        predictions = selection(len(weights) + np.arange(len(rows)), len(share))
        response = self.encoding.response(self._frame)[rows]
        program = fit(keys.loss, predictions, response, keys.l1 * share, keys.l2 * share)
        return LocalProblem(program, (len(weights),), Coupling(A, np.zeros(count), np.zeros(count, bool)))
