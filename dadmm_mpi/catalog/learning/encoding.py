"""From a table's columns to the numbers of a linear model, in the same way for every agent."""

from collections.abc import Iterable

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.learning.dataset import DataKeys, Frame, is_text
from dadmm_mpi.readers.tables.cells import readings
from dadmm_mpi.readers.text import listed, quoted, refusal

MAX_CATEGORIES = 50
_MAX_NOTES = 20
_MAX_LABELS_NAMED = 10
_CONSTANT = 1e-14  # a spread below this share of the mean is rounding

Label = str | float


class Encoding:
    """The weights of a linear model and their scales, found in one pass that keeps no frame.

    `names` has one entry per weight, with the intercept last; `sources` names the column of each feature.
    """

    def __init__(self, frames: Iterable[Frame], keys: DataKeys) -> None:
        self._keys = keys
        self._categories: dict[str, list[str]] = {}
        self._moments: dict[str, tuple[float, float]] = {}  # the mean, and the sum of squares about it
        self._rows = 0
        notes: dict[str, None] = {}
        labels: set[Label] = set()
        first: Frame | None = None
        for frame in frames:
            if first is None:
                first = frame.take(np.arange(1))
            _check_alike(frame, first)
            self._add_statistics(frame)
            if keys.classifies:
                labels.update(frame.target.tolist())
            notes |= dict.fromkeys(frame.notes)
        assert first is not None
        self.notes = list(notes)[:_MAX_NOTES]
        if len(notes) > _MAX_NOTES:
            self.notes.append(f"there are {len(notes) - _MAX_NOTES:,} more notes on how the data was read")
        self._positive = self._choose_positive(labels) if keys.classifies else None
        self._weights: list[tuple[str, str | None]] = []
        for name in self._columns(first):
            if name in self._categories:
                categories = self._categories[name]
                note = f"column '{name}' holds text, so each value gets a weight"
                if keys.intercept:
                    note += f", with {quoted(categories[0])} as the baseline"
                    categories = categories[1:]
                self._weights += [(name, category) for category in categories]
                self.notes.append(note)
            else:
                self._weights.append((name, None))
        self.sources = [name for name, _ in self._weights]
        self.names = [name if category is None else f"{name}={category}" for name, category in self._weights]
        if keys.intercept:
            self.names.append("intercept")
        if not self.names:
            raise refuse("features", cause="there is no feature and no intercept, so nothing is left to fit")
        self.mean = np.zeros(len(self.names))
        self.scale = np.ones(len(self.names))
        for k, name in enumerate(self.sources):
            if keys.standardize and name in self._moments:
                self.mean[k], squares = self._moments[name]
                spread = np.sqrt(squares / self._rows)
                self.scale[k] = spread if spread > _CONSTANT * abs(self.mean[k]) else 1

    def _columns(self, first: Frame) -> list[str]:
        if not first.is_sparse:
            return list(first.features)
        for column in self._keys.features or []:
            if str(column) not in self._moments:
                raise refuse("features", cause=f"the data has no feature {column}")
        return list(map(str, self._keys.features or sorted(self._moments, key=int)))

    def _add_statistics(self, frame: Frame) -> None:
        """Add a frame's rows to each column's categories, or to its running mean and sum of squares."""
        share = len(frame) / (self._rows + len(frame))
        zeros = dict.fromkeys(self._moments, np.zeros(1))  # for the columns that a sparse file leaves out
        for name, column in (zeros | frame.features).items():
            if is_text(column):
                self._categories[name] = sorted({*self._categories.get(name, ()), *column.tolist()})
                if len(self._categories[name]) > MAX_CATEGORIES:
                    cause = f"column '{name}' holds more than {MAX_CATEGORIES} different texts"
                    raise refusal(frame.path, f"{cause}; `exclude` it, or list the `features`")
            else:
                mean, squares = self._moments.get(name, (0.0, 0.0))
                shift = column.mean() - mean
                squares += len(frame) * column.var() + shift**2 * self._rows * share
                self._moments[name] = mean + shift * share, squares
        self._rows += len(frame)

    def _choose_positive(self, labels: set[Label]) -> Label:
        wanted = self._keys.positive
        ordered = sorted(labels)
        first = ordered[: _MAX_LABELS_NAMED + 1]
        shown = [quoted(label) if isinstance(label, str) else f"{label:g}" for label in first]
        label_list = listed(shown, _MAX_LABELS_NAMED)
        if wanted is not None:
            matches = [label for label in ordered if label in (wanted, readings(wanted)[0])]
            matches += [label for label in ordered if str(label).casefold() == wanted.casefold()]
            if not matches:
                raise refuse("positive", cause=f"the target has no label '{wanted}', only {label_list}")
            return matches[0]
        if len(labels) != 2:
            cause = (
                f"the {self._keys.loss} loss needs two labels, but the target has {len(labels)}: {label_list}"
            )
            if len(labels) > 2:
                cause += "; `positive` sets one against the rest"
            raise refuse("target", cause=cause)
        if ordered not in ([0, 1], [-1, 1]):
            self.notes.append(f"the label {shown[1]} counts as +1 and {shown[0]} as −1")
        return ordered[1]

    def matrix(self, frame: Frame, weights: Iterable[int] | None = None) -> Array:
        """The frame's design matrix, with a column for each of these weights; by default for all."""
        chosen = list(range(len(self.names)) if weights is None else weights)
        matrix = np.ones((len(frame), len(chosen)))
        for column, k in enumerate(chosen):
            if k < len(self._weights):
                name, category = self._weights[k]
                cells = frame.features.get(name, 0.0)
                matrix[:, column] = cells if category is None else cells == category
        return (matrix - self.mean[chosen]) / self.scale[chosen]

    def response(self, frame: Frame) -> Array:
        """The target; ±1 where it holds labels."""
        return np.where(frame.target == self._positive, 1.0, -1.0) if self._keys.classifies else frame.target


def stands_alone(frame: Frame, keys: DataKeys) -> bool:
    """Whether this frame is encoded the same whatever the other agents' files hold."""
    labels = set(frame.target.tolist())
    labels_are_fixed = not keys.classifies or (keys.positive is None and labels in ({0, 1}, {-1, 1}))
    return labels_are_fixed and not frame.is_sparse and not any(map(is_text, frame.features.values()))


def _check_alike(frame: Frame, first: Frame) -> None:
    other = first.path.name
    if frame.is_sparse and first.is_sparse:
        return
    if unmatched := frame.features.keys() ^ first.features.keys():
        raise refusal(frame.path, f"only one of this file and {other} has the column '{min(unmatched)}'")
    pairs = {f"column '{name}'": (column, first.features[name]) for name, column in frame.features.items()}
    pairs["the target"] = (frame.target, first.target)
    for name, (here, in_first) in pairs.items():
        if is_text(here) != is_text(in_first):
            raise refusal(frame.path, f"{name} holds text in only one of this file and {other}")
