"""Stored entries, cut and joined to fit members whose agents now fall into other batches.

An entry is that of one agent or of a batch. In a batch's, every array has the agents' axis last but one, the
keys in `_LISTED` hold a list with an item per agent, and all else is common to its agents.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.runtime.state.saved_fields import Saved

_LISTED = ("index", "digest", "steps", "step_seconds", "ties")
_SINGLES_ONLY = ("solvers", "local_methods")


def per_agent(agent: Agent, values: Any) -> Any:
    """For a key in `_LISTED`: a value for each agent, or one for all."""
    if not agent.batch:
        return values[0] if isinstance(values, list) else values
    return values if isinstance(values, list) else np.broadcast_to(values, agent.size).tolist()


def with_agents_axis(agent: Agent, content: Any) -> Any:
    """A vector that a batch holds once is repeated for each of its agents."""
    if not agent.batch:
        return content
    return _mapped(
        lambda array: np.broadcast_to(array, (agent.size, len(array))) if array.ndim == 1 else array,
        [content],
    )


def entries_for(agents: Iterable[Agent], stored: Iterable[Any]) -> list[Any]:
    """An entry for each of these agents or batches, from entries that hold all their agents."""
    entries = list(stored)
    agents = list(agents)
    if [entry["index"] for entry in entries] == [per_agent(agent, agent.index) for agent in agents]:
        return entries
    indices = np.hstack([entry["index"] for entry in entries])
    counts = [np.size(entry["index"]) for entry in entries]
    sources = np.repeat(np.arange(len(entries)), counts)
    order = indices.argsort()
    positions = np.arange(len(indices)) - (np.cumsum(counts) - counts)[sources]
    ascending = indices[order]
    regrouped = []
    for agent in agents:
        at = order[ascending.searchsorted(agent.index)]
        if agent.batch:
            regrouped.append(_joined(entries, sources[at], positions[at]))
        else:
            regrouped.append(_single(entries[sources[at]], int(positions[at])))
    return regrouped


def _single(entry: Saved, position: int) -> Saved:
    if not isinstance(entry["index"], list):
        return entry

    def row(array: Any) -> Any:
        return array[..., position, :].copy()

    return {key: value[position] if key in _LISTED else _mapped(row, [value]) for key, value in entry.items()}


def _joined(entries: Sequence[Saved], sources: Any, positions: Any) -> Saved:
    rows: dict[int, list[int]] = defaultdict(list)
    for row, source in enumerate(sources.tolist()):
        rows[source].append(row)
    pieces = [_piece(entries[source], positions[targets]) for source, targets in rows.items()]
    back = np.argsort([row for targets in rows.values() for row in targets])
    joined = {}
    for key in (key for key in pieces[0] if all(key in piece for piece in pieces)):
        values = [piece[key] for piece in pieces]
        if key in _LISTED:
            items = [item for piece_items in values for item in piece_items]
            joined[key] = [items[k] for k in back.tolist()]
        else:
            with suppress(ValueError):  # from a run on another graph, in which these agents were not alike
                joined[key] = _mapped(
                    lambda *arrays: np.concatenate(arrays, axis=-2).take(back, axis=-2), values
                )
    return joined


def _piece(entry: Saved, positions: Any) -> Saved:
    """Returns the agents at these positions as the entry of a batch."""
    kept = {key: value for key, value in entry.items() if key not in _SINGLES_ONLY}
    if isinstance(entry["index"], list):
        return {
            key: [value[k] for k in positions.tolist()]
            if key in _LISTED
            else _mapped(lambda array: array.take(positions, axis=-2), [value])
            for key, value in kept.items()
        }
    return {
        key: [value] if key in _LISTED else _mapped(lambda array: array[..., None, :], [value])
        for key, value in kept.items()
    }


def _mapped(function: Callable[..., Any], trees: Sequence[Any]) -> Any:
    """Applies it to the arrays at each place of these like records. Anything else is the first one's."""
    first = trees[0]
    if is_dataclass(first):
        records = [{field.name: getattr(tree, field.name) for field in fields(tree)} for tree in trees]
        return _mapped(function, records)
    if isinstance(first, dict):
        return {key: _mapped(function, [tree[key] for tree in trees]) for key in first}
    if isinstance(first, list | tuple):
        return [_mapped(function, parts) for parts in zip(*trees, strict=False)]
    return function(*trees) if isinstance(first, np.ndarray) and first.ndim else first
