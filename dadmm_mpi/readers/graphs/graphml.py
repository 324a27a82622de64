"""Graphs in GraphML and GEXF. NetworkX's readers would expand entities and invent missing nodes."""

from pathlib import Path
from xml.parsers import expat

from dadmm_mpi.readers.graphs.listing import Listing, declared_listing
from dadmm_mpi.readers.text import refusal


def read_graphml(text: str, path: Path) -> Listing:
    """The nodes and edges of one flat graph. Entities are refused before they can expand."""
    elements: list[tuple[str, dict[str, str], int]] = []
    parser = expat.ParserCreate()
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def line() -> int:
        return parser.CurrentLineNumber + skipped

    def refuse_entity(*_: object) -> None:
        raise refusal(path, "XML entities are not allowed; remove the DOCTYPE", line())

    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = lambda tag, attrs: elements.append((tag.rpartition(":")[2], attrs, line()))
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}"
        raise refusal(path, cause, error.lineno + skipped) from None
    if elements[0][0] not in ("graphml", "gexf"):  # GEXF lists nodes and edges in the same way
        raise refusal(path, f"this is <{elements[0][0]}>, not GraphML", elements[0][2])
    graphs = [at for tag, _, at in elements if tag == "graph"]
    if others := graphs[1:] + [at for tag, _, at in elements if tag == "hyperedge"]:
        cause = "several graphs, groups and hyperedges are not read; save one flat graph"
        raise refusal(path, cause, others[0])
    nodes = [(attrs.get("id"), None, at) for tag, attrs, at in elements if tag == "node"]
    edges = [(attrs.get("source"), attrs.get("target"), at) for tag, attrs, at in elements if tag == "edge"]
    directed = any(attrs.get("edgedefault") == "directed" for _, attrs, _ in elements)
    return declared_listing(nodes, edges, directed, path)
