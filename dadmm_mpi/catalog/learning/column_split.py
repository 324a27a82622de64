"""A linear model whose features are dealt out to the agents, in the coupled form.

Each agent keeps a run of the predictions as private variables and pays their loss. The coupling has a row for
each row of data:  Σ_i X_i w_i − predictions = 0.
"""

from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.catalog.common.file_patterns import agent_files, is_pattern
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.learning.dataset import DataKeys, read_frame, read_side_by_side
from dadmm_mpi.catalog.learning.encoding import Encoding
from dadmm_mpi.catalog.learning.fitting import fit, penalized
from dadmm_mpi.catalog.learning.row_split import own_range
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.matrices import scaled, selection, stack

_TINY_MEAN = 0.01  # of a column's spread; a smaller mean would spoil the scale of the row of means


class ColumnSplit:
    """The data of a regression, from which each agent gets its own columns."""

    def __init__(self, path: Path, keys: DataKeys, l1: float, l2: float) -> None:
        self._keys = keys
        self._l1 = l1
        self._l2 = l2
        self.files: list[list[str]] = []  # the columns of each, if there is one per agent
        self.notes: list[str] = []
        if is_pattern(path):
            paths, self.notes = agent_files(path, "data")
            self._frame, self.files = read_side_by_side(paths, keys)
        else:
            self._frame = read_frame(path, keys)
        self.encoding = Encoding([self._frame], keys)
        self.notes += self.encoding.notes

    def _own_weights(self, node: Node) -> Array:
        total = len(self.encoding.names)
        sources = self.encoding.sources
        if self.files:
            weights = [k for k, source in enumerate(sources) if source in self.files[node.index]]
            if self._keys.intercept and node.index == node.count - 1:
                weights.append(total - 1)
            return np.array(weights, dtype=int)
        if node.count > total:
            raise refuse("split", cause=f"{total} columns cannot be split among {node.count} agents")
        return own_range(total, node)

    def local(self, node: Node) -> LocalProblem:
        keys = self._keys
        weights = self._own_weights(node)
        rows = own_range(len(self._frame), node)
        A = self._coupling(weights, rows, node)
        count, size = A.shape
        share = np.pad(penalized(len(self.encoding.names), keys)[weights], (0, size - len(weights)))
        predictions = selection(size - len(rows) + np.arange(len(rows)), size)
        response = self.encoding.response(self._frame)[rows]
        program = fit(keys.loss, predictions, response, self._l1 * share, self._l2 * share)
        return LocalProblem(program, (len(weights),), Coupling(A, np.zeros(count), np.zeros(count, bool)))

    def _coupling(self, weights: Array, rows: Array, node: Node) -> Matrix:
        """This agent's coupling matrix. Columns with large means are nearly parallel, which slows agreement.

        So with an intercept, the columns are centred. The last agent keeps the mean prediction in private,
        and one more row ties it to the means of the columns.
        """
        columns = self.encoding.matrix(self._frame, weights)
        if self._keys.intercept:
            means = columns.mean(axis=0)
            means *= np.abs(means) > _TINY_MEAN * columns.std(axis=0)
            columns = np.vstack([columns - means, means])
            if node.index == node.count - 1:
                columns = np.column_stack([columns, np.append(np.ones(len(self._frame)), -1)])
        return stack([columns.T, scaled(selection(rows, len(columns)), -1)]).T
