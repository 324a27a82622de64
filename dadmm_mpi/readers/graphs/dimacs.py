"""Graphs in the DIMACS and PACE formats: a line `p KIND NODES EDGES`, then edges between nodes 1, 2, ..."""

import re
from pathlib import Path

from dadmm_mpi.readers.graphs.listing import Listing, check_claimed_nodes
from dadmm_mpi.readers.text import quoted, refusal

_SIZES = re.compile(r"p\s+[a-z]+\s+(\d{1,18})\s+(\d{1,18})")
_EDGE = re.compile(r"(?:[ea]\s+)?(\d{1,18})\s+(\d{1,18})(\s.*)?")
_REMARK = re.compile(r"[cn](\s.*)?")  # `n` gives a node's weight


def read_dimacs(lines: dict[int, str], path: Path) -> Listing | None:
    """The graph in DIMACS lines, or None if they are in another format."""
    lines = {number: line for number, line in lines.items() if not _REMARK.fullmatch(line)}
    if not lines:
        return None
    first, *others = lines
    if sizes := _SIZES.fullmatch(lines[first]):
        nodes, count = map(int, sizes.groups())
        check_claimed_nodes(nodes, path)
        edges = [_edge(lines[number], nodes, path, number) for number in others]
        if count not in (len(edges), 2 * len(edges), len(edges) / 2):  # some count or list both directions
            raise refusal(path, f"this line announces {count} edges, but {len(edges)} follow", first)
        return Listing(edges, [str(node) for node in range(1, nodes + 1)])
    mark = lines[first][0]
    if mark in "ea" and all(line[0] == mark and _EDGE.fullmatch(line) for line in lines.values()):
        cause = f"each line may be a DIMACS edge, or a weighted edge of a node `{mark}`"
        fix = "begin with the line `p edge NODES EDGES`, or with the header `source target weight`"
        raise refusal(path, f"{cause}; {fix}", first)
    return None


def _edge(line: str, nodes: int, path: Path, number: int) -> tuple[str, str]:
    match = _EDGE.fullmatch(line)
    if not match or not all(1 <= int(end) <= nodes for end in match.group(1, 2)):
        raise refusal(path, f"{quoted(line)} is not an edge between two of the nodes 1 to {nodes}", number)
    return str(int(match[1])), str(int(match[2]))
