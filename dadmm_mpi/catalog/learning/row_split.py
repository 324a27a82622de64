"""The rows of data that each agent fits."""

import logging
from functools import cached_property
from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.file_patterns import agent_files
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.learning.dataset import DataKeys, read_frame
from dadmm_mpi.catalog.learning.encoding import Encoding, stands_alone
from dadmm_mpi.errors import printable
from dadmm_mpi.problems.local import Node


def own_range(total: int, node: Node) -> Array:
    """The positions that this agent gets when `total` items are split as by numpy.array_split."""
    length, longer = divmod(total, node.count)
    start = node.index * length + min(node.index, longer)
    if node.index < longer:
        length += 1
    return start + np.arange(length)


class OneTable:
    """A table whose rows are dealt out to the agents: in equal runs, unless `groups` is set."""

    groups: list[Array] | None = None

    def __init__(self, path: Path, keys: DataKeys, others: list[str | int]) -> None:
        self.frame = read_frame(path, keys, others)
        self.encoding = Encoding([self.frame], keys)
        self.notes = self.encoding.notes

    def rows(self, node: Node) -> tuple[Array, Array]:
        if node.count > len(self.frame):
            raise refuse("data", cause=f"{len(self.frame)} rows cannot be split among {node.count} agents")
        rows = self.groups[node.index] if self.groups else own_range(len(self.frame), node)
        frame = self.frame.take(rows)
        return self.encoding.matrix(frame), self.encoding.response(frame)


class FilePerAgent:
    """Each agent's rows in a file of its own.

    All must agree on the columns, labels and scales, so the files are passed over once before the run. Where
    the config settles those itself, a rank opens no file but its own agents'.
    """

    def __init__(self, pattern: Path, keys: DataKeys) -> None:
        self._keys = keys
        self.paths, self.notes = agent_files(pattern, "data")
        self._settled = (
            keys.features is not None
            and keys.target is not None
            and keys.missing == "refuse"
            and not keys.standardize
        )
        if not self._settled:
            self.notes += self.encoding.notes

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding((read_frame(path, self._keys) for path in self.paths), self._keys)

    def rows(self, node: Node) -> tuple[Array, Array]:
        frame = read_frame(self.paths[node.index], self._keys)
        if self._settled:  # nobody else has seen this file
            for note in frame.notes:
                logging.getLogger("dadmm_mpi").warning("note: %s", printable(note))
        alone = self._settled and stands_alone(frame, self._keys)
        encoding = Encoding([frame], self._keys) if alone else self.encoding
        return encoding.matrix(frame), encoding.response(frame)
