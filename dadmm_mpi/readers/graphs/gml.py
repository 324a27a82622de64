"""Graphs in GML. NetworkX's reader refuses the repeated edges and labels that published networks have."""

import html
import re
from pathlib import Path

from dadmm_mpi.readers.graphs.listing import DeclaredEdge, DeclaredNode, Listing, declared_listing
from dadmm_mpi.readers.text import quoted, refusal

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]]+')

_Items = list[tuple[str, "str | _Items", int]]  # key, value, line


def read_gml(text: str, path: Path) -> Listing:
    """The nodes and edges of the file's one graph."""
    graphs = [value for key, value, _ in _parse(text, path) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise refusal(path, f"expected one `graph [ ... ]`, found {len(graphs)}")
    nodes = []
    edges = []
    directed = False
    for key, value, line in graphs[0]:
        fields = {k: v for k, v, _ in value if isinstance(v, str)} if isinstance(value, list) else {}
        if key == "node":
            nodes.append(DeclaredNode(fields.get("id"), fields.get("label"), line))
        elif key == "edge":
            edges.append(DeclaredEdge(fields.get("source"), fields.get("target"), line))
        directed |= key == "directed" and value == "1"
    return declared_listing(nodes, edges, directed, path)


def _parse(text: str, path: Path) -> _Items:
    stack: list[_Items] = [[]]
    key = None
    line = 1
    position = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line = line + text.count("\n", position, match.start())
        position = match.start()
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token.startswith("_")):
            key = token.lower()
        elif key is None or token == "]":
            raise refusal(path, f"not valid GML: {quoted(token)} is out of place", line)
        else:
            value: str | _Items = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((key, value, line))
            if isinstance(value, list):
                stack.append(value)
            key = None
    if key is not None or len(stack) > 1:
        raise refusal(path, "not valid GML: the file ends before its last ']'", line)
    return stack[0]
