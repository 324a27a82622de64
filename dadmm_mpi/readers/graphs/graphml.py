"""Graphs in GraphML and GEXF. NetworkX's readers would expand entities and invent missing nodes."""

from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from dadmm_mpi.readers.graphs.listing import DeclaredEdge, DeclaredNode, Listing, declared_listing
from dadmm_mpi.readers.text import refusal


class _Element(NamedTuple):
    """An XML element, with the line on which it starts."""

    tag: str
    attributes: dict[str, str]
    line: int


def read_graphml(text: str, path: Path) -> Listing:
    """The nodes and edges of one flat graph. Entities are refused before they can expand."""
    elements: list[_Element] = []
    parser = expat.ParserCreate()
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def refuse_entity(*_: object) -> None:
        raise refusal(path, "XML entities are not allowed; remove the DOCTYPE", line())

    def add_element(tag: str, attributes: dict[str, str]) -> None:
        elements.append(_Element(tag.rpartition(":")[2], attributes, line()))

    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = add_element
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}"
        raise refusal(path, cause, error.lineno + skipped) from None
    root = elements[0]
    if root.tag not in ("graphml", "gexf"):  # GEXF lists nodes and edges in the same way
        raise refusal(path, f"this is <{root.tag}>, not GraphML", root.line)

    def tagged(tag: str) -> list[_Element]:
        return [element for element in elements if element.tag == tag]

    if others := tagged("graph")[1:] + tagged("hyperedge"):
        cause = "several graphs, groups and hyperedges are not read; save one flat graph"
        raise refusal(path, cause, others[0].line)
    nodes = [DeclaredNode(node.attributes.get("id"), None, node.line) for node in tagged("node")]
    edges = [
        DeclaredEdge(edge.attributes.get("source"), edge.attributes.get("target"), edge.line)
        for edge in tagged("edge")
    ]
    directed = any(element.attributes.get("edgedefault") == "directed" for element in elements)
    return declared_listing(nodes, edges, directed, path)
