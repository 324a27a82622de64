"""Nodes and edges from GML and GraphML, with repeats kept for the caller to merge."""

import html
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from dadmm_mpi.readers.text import quoted, refusal

_MAX_NODES = 100_000  # as many as a run may have agents
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]]+')


@dataclass
class Listing:
    """A graph as its file lists it."""

    nodes: list[str] = field(default_factory=list)
    edges: list[tuple[str, str]] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def check_claimed_nodes(count: int, path: Path) -> None:
    """A sparse matrix can claim any size in a few bytes."""
    if count > _MAX_NODES:
        raise refusal(path, None, f"{count:,} nodes are more than the limit of {_MAX_NODES:,}")


def read_gml(text: str, path: Path) -> Listing:
    graphs = [value for key, value, _ in _parse_gml(text, path) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise refusal(path, None, f"expected one `graph [ ... ]`, found {len(graphs)}")
    nodes, edges, directed = [], [], False
    for key, value, line in graphs[0]:
        fields = {k: v for k, v, _ in value if isinstance(v, str)} if isinstance(value, list) else {}
        if key == "node":
            nodes.append((fields.get("id"), fields.get("label"), line))
        elif key == "edge":
            edges.append((fields.get("source"), fields.get("target"), line))
        directed |= key == "directed" and value == "1"
    return declared_listing(nodes, edges, directed, path)


def _parse_gml(text: str, path: Path) -> list[Any]:
    """Nested lists of (key, value, line)."""
    stack: list[list[Any]] = [[]]
    key, line, position = None, 1, 0
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        line, position = line + text.count("\n", position, match.start()), match.start()
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isalpha() | token.startswith("_"):
            key = token.lower()
        elif key is None or token == "]":
            raise refusal(path, line, f"not valid GML: {quoted(token)} is out of place")
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((key, value, line))
            stack += [value] if token == "[" else []
            key = None
    if key is not None or len(stack) > 1:
        raise refusal(path, line, "not valid GML: the file ends before its last ']'")
    return stack[0]


def read_graphml(text: str, path: Path) -> Listing:
    elements: list[tuple[str, dict[str, str], int]] = []
    parser = expat.ParserCreate()
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def refuse_entity(*_: object) -> None:
        raise refusal(path, line(), "XML entities are not allowed; remove the DOCTYPE")

    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = lambda tag, attrs: elements.append((tag.rpartition(":")[2], attrs, line()))
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise refusal(
            path, error.lineno + skipped, f"not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    if elements[0][0] not in ("graphml", "gexf"):  # GEXF lists nodes and edges in the same way
        raise refusal(path, elements[0][2], f"this is <{elements[0][0]}>, not GraphML")
    graphs = [at for tag, _, at in elements if tag == "graph"]
    if others := graphs[1:] + [at for tag, _, at in elements if tag == "hyperedge"]:
        raise refusal(
            path, others[0], "several graphs, groups and hyperedges are not read; save one flat graph"
        )
    nodes = [(attrs.get("id"), None, at) for tag, attrs, at in elements if tag == "node"]
    edges = [(attrs.get("source"), attrs.get("target"), at) for tag, attrs, at in elements if tag == "edge"]
    directed = any(attrs.get("edgedefault") == "directed" for _, attrs, _ in elements)
    return declared_listing(nodes, edges, directed, path)


def declared_listing(nodes: list[Any], edges: list[Any], directed: bool, path: Path) -> Listing:
    """From nodes as (id, label, line) and edges as (source, target, line)."""
    labels: dict[str, str] = {}
    for name, label, line in nodes:
        if name is None or name in labels:
            raise refusal(
                path, line, "this node has no id" if name is None else f"the id '{name}' is repeated"
            )
        labels[name] = label or name
    for *ends, line in edges:
        for end in ends:
            if end not in labels:
                cause = (
                    "lacks a source or a target" if end is None else f"ends at '{end}', which is no node's id"
                )
                raise refusal(path, line, f"this edge {cause}")
    notes = ["the graph is directed; every edge is used both ways"] if directed else []
    if len(set(labels.values())) < len(labels):
        notes.append("labels are repeated, so nodes are named by their ids")
        labels = {name: name for name in labels}
    return Listing(list(labels), [(source, target) for source, target, _ in edges], labels, notes)
