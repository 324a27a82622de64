"""A graph as its file lists it, which the reader of every format gives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dadmm_mpi.readers.text import refusal

WHOLE = re.compile(r"[-+]?\d{1,18}")
_MAX_NODES = 4_000_000  # as many as a run may have agents


class DeclaredNode(NamedTuple):
    """A node of a format that declares its nodes, with its line if that is known."""

    id: str | None
    label: str | None = None
    line: int | None = None


class DeclaredEdge(NamedTuple):
    """An edge of such a format, by the ids of its ends."""

    source: str | None
    target: str | None
    line: int | None = None


@dataclass
class Listing:
    """Edges and nodes by name, with their repeats. The ends of the edges need not be among `nodes`."""

    edges: list[tuple[str, str]] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def node_name(cell: str) -> str:
    """One name for 7, 07, 7.0 and 7.0e+00."""
    if WHOLE.fullmatch(cell):
        return str(int(cell))
    if re.fullmatch(r"\d{1,15}[.,]0+|\d([.,]\d+)?[eE]\+0?\d", cell):
        number = float(cell.replace(",", "."))
        return str(int(number)) if number.is_integer() else cell
    return cell


def check_claimed_nodes(count: int, path: Path) -> None:
    """Refuse a graph with too many nodes. A sparse matrix can claim any size in a few bytes."""
    if count > _MAX_NODES:
        raise refusal(path, f"{count:,} nodes are more than the limit of {_MAX_NODES:,}")


def declared_listing(
    nodes: Sequence[DeclaredNode], edges: Sequence[DeclaredEdge], directed: bool, path: Path
) -> Listing:
    """The graph of a format that declares its nodes. Each needs an id, and edges must end at those."""
    labels: dict[str, str] = {}
    for name, label, line in nodes:
        if name is None or name in labels:
            cause = "this node has no id" if name is None else f"the id '{name}' is repeated"
            raise refusal(path, cause, line)
        labels[name] = label or name

    def declared(end: str | None, line: int | None) -> str:
        if end is None or end not in labels:
            cause = "lacks a source or a target" if end is None else f"ends at '{end}', which is no node's id"
            raise refusal(path, f"this edge {cause}", line)
        return end

    pairs = [(declared(source, line), declared(target, line)) for source, target, line in edges]
    notes = ["the graph is directed; every edge is used both ways"] if directed else []
    if len(set(labels.values())) < len(labels):
        notes.append("labels are repeated, so nodes are named by their ids")
        return Listing(pairs, list(labels), notes=notes)
    return Listing(pairs, list(labels), labels, notes)
