"""From the config's `graph` section and the problem's demands to the graph."""

import math
import numbers
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from dadmm_mpi.catalog.base import ProblemKind
from dadmm_mpi.errors import SettingError, suggest
from dadmm_mpi.experiment.config.settings import EdgeColumnsSection, GraphSection
from dadmm_mpi.network import kinds
from dadmm_mpi.network.connecting import connecting
from dadmm_mpi.network.graph import MAX_AGENTS, Graph

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Topology(NamedTuple):
    """A run's graph, with what config.yaml and the user are told about it."""

    graph: Graph
    defaults: dict[str, object]
    """The values taken for the keys that the section left out."""
    notes: Sequence[str] = ()
    labels: Sequence[Hashable] = ()
    """The names of the nodes, if they have any."""


class GraphKind(NamedTuple):
    """A value of `graph.kind`: how it is built, its further keys, and its line in `dadmm list`."""

    build: Callable[[GraphSection, int, int], Topology]  # from the section, the size and the seed
    options: tuple[str, ...]
    description: str


def build_topology(section: GraphSection, problem: ProblemKind, seed: int) -> Topology:
    """The graph that the section describes, or else the problem's own. Refuses one that does not fit."""
    given = [key for key, value in section if value is not None and key not in ("agents", "labels")]
    if problem.graph is not None and (not given or (given == ["kind"] and section.kind == "ties")):
        topology = Topology(problem.graph, {})
    elif section.edges is not None or section.file is not None:
        source = "edges" if section.edges is not None else "file"
        options = ["columns"] if source == "file" else []
        _refuse_others(given, [source, *options], f"a graph given by `{source}`")
        topology = _from_edges(section, problem) if source == "edges" else _from_file(section, problem)
    else:
        topology = _from_kind(section, given, problem, seed)
    size = topology.graph.size
    if section.agents not in (None, size):
        raise SettingError(("graph", "agents"), f"is {section.agents}, but this graph has {size} agents")
    if problem.agents not in (None, size):
        raise SettingError(("graph",), f"has {size} agents, but the problem has {problem.agents}")
    required = problem.graph if problem.needs_own_graph else None
    if required and required is not topology.graph and topology.graph.edges != required.edges:
        raise SettingError(("graph",), "this problem has a graph of its own; leave the section out")
    if section.labels is None:
        return topology
    if len(section.labels) != size:
        raise SettingError(
            ("graph", "labels"), f"has {len(section.labels)} names, but the graph has {size} agents"
        )
    return topology._replace(labels=section.labels)


def section_of(graph: Any) -> object:
    """Convert a NetworkX graph to the config's `graph` section. Anything else is returned as it is."""
    if not hasattr(graph, "is_directed"):
        return graph
    if graph.is_directed() and not all(graph.has_edge(b, a) for a, b in graph.edges()):
        raise SettingError(("graph",), "links carry messages both ways; pass graph.to_undirected()")
    nodes = list(graph.nodes)
    if all(isinstance(node, numbers.Integral) for node in nodes):
        nodes.sort()
    number = {node: i for i, node in enumerate(nodes)}
    edges = {tuple(sorted((number[a], number[b]))) for a, b in graph.edges() if a != b}
    labels = {} if nodes == list(range(len(nodes))) else {"labels": nodes}
    return {"agents": len(nodes), "edges": sorted(edges), **labels}


def _refuse_others(given: list[str], allowed: list[str], what: str) -> None:
    for key in given:
        if key not in allowed:
            owners = [name for name, kind in GRAPH_KINDS.items() if key in kind.options]
            advice = f"it belongs to kind {owners[0]}" if owners else "give one of kind, edges and file"
            raise SettingError(("graph", key), f"does not go with {what}; {advice}")


def _from_edges(section: GraphSection, problem: ProblemKind) -> Topology:
    edges = section.edges or ()
    size = section.agents or problem.agents or 1 + max(map(max, edges), default=0)
    for index, edge in enumerate(edges):
        if max(edge) >= size:
            cause = f"there is no agent {max(edge)}: the {size} agents are numbered from 0 to {size - 1}"
            raise SettingError(("graph", "edges", index), cause)
    graph = Graph(size, edges)
    dropped = len(edges) - len(graph.edges)
    notes = [f"graph.edges: self-loops and repeated edges were left out: {dropped}"] if dropped else []
    return Topology(graph, {"agents": size}, notes)


def _from_file(section: GraphSection, problem: ProblemKind) -> Topology:
    from dadmm_mpi.readers.graphs.end_columns import EdgeColumns
    from dadmm_mpi.readers.graphs.read import read_graph

    assert section.file is not None
    if isinstance(section.columns, int):
        raise SettingError(("graph", "columns"), "with a file, name its columns: {source: ..., target: ...}")
    columns = EdgeColumns(section.columns.source, section.columns.target) if section.columns else None
    names, edges, notes = read_graph(section.file, problem.agent_names, columns)
    _check_size(len(names))
    notes = [f"{section.file.name}: {note}" for note in notes]
    are_numbers = all(_WHOLE_NUMBER.fullmatch(name) for name in names)
    labels: list[Hashable] = [int(name) if are_numbers else name for name in names]
    return Topology(Graph(len(names), edges), {"agents": len(names)}, notes, labels)


def _from_kind(section: GraphSection, given: list[str], problem: ProblemKind, seed: int) -> Topology:
    name = "small-world" if section.kind is None else section.kind
    if name not in GRAPH_KINDS:
        raise SettingError(("graph", "kind"), f"unknown kind '{name}'; {suggest(name.lower(), GRAPH_KINDS)}")
    kind = GRAPH_KINDS[name]
    _refuse_others(given, ["kind", *kind.options], f"kind {name}")
    size = section.agents or problem.agents or problem.default_agents or 0
    if not size and section.positions is None:
        cause = "is required, as this problem does not fix the number of agents"
        raise SettingError(("graph", "agents"), cause)
    _check_size(size)
    built = kind.build(section, size, seed)
    defaults = {"kind": name, "agents": built.graph.size} | built.defaults
    return Topology(built.graph, defaults, built.notes)


def _check_size(size: int) -> None:
    if size > MAX_AGENTS:
        raise SettingError(("graph",), f"{size:,} agents are more than the limit of {MAX_AGENTS:,}")


def _without_options(make: Callable[[int], Graph]) -> Callable[[GraphSection, int, int], Topology]:
    return lambda section, size, seed: Topology(make(size), {})


def _grid(section: GraphSection, size: int, seed: int) -> Topology:
    if isinstance(section.columns, EdgeColumnsSection):
        raise SettingError(("graph", "columns"), "a grid needs their number; names go with a `file`")
    columns = section.columns or math.ceil(math.sqrt(size))
    return Topology(kinds.grid(size, columns), {"columns": columns})


def _small_world(section: GraphSection, size: int, seed: int) -> Topology:
    room = max(kinds.pair_count(size) - size, 0)
    links = min(size, room) if section.links is None else section.links
    if links > room:
        cause = f"a ring of {size} has room for {room} more links, not {links}"
        raise SettingError(("graph", "links"), cause)
    return Topology(kinds.small_world(size, links, seed), {"links": links})


def _random(section: GraphSection, size: int, seed: int) -> Topology:
    if section.probability is None:
        degree = section.degree or min(4, size - 1)
    elif section.degree is None:
        degree = section.probability * (size - 1)
    else:
        raise SettingError(("graph", "degree"), "give `degree` or `probability`, not both")
    if degree > size - 1:
        raise SettingError(("graph", "degree"), f"can be at most {size - 1} with {size} agents")
    edges = round(degree * size / 2)
    note = f"the random graph got {size - 1} edges, not {edges}, to be connected"
    notes = [note] if edges < size - 1 else []
    defaults: dict[str, object] = {"degree": degree} if degree and section.probability is None else {}
    return Topology(kinds.random_graph(size, max(edges, size - 1), seed), defaults, notes)


def _geometric(section: GraphSection, size: int, seed: int) -> Topology:
    notes: list[str] = []
    if section.positions is None:
        points = kinds.random_points(size, seed)
    else:
        from dadmm_mpi.readers.graphs.read import read_positions

        points = read_positions(section.positions, notes.append).tolist()
        _check_size(len(points))
    is_exact = section.positions is not None and section.radius is not None  # the user's own radio range
    radius = section.radius or kinds.usual_radius(points)
    defaults: dict[str, object] = {"radius": radius} if section.positions is None else {}
    return Topology(kinds.geometric(points, radius, connect=not is_exact), defaults, notes)


def _one_common_tie(section: GraphSection, size: int, seed: int) -> Topology:
    """The graph for a ready problem, whose one tie all agents use. `ties_graph.py` serves users' models."""
    return Topology(connecting(size, [range(size)], seed), {})


GRAPH_KINDS = {
    "ring": GraphKind(
        _without_options(kinds.ring), (), "each agent linked to the next, and the last to the first"
    ),
    "line": GraphKind(_without_options(kinds.line), (), "each agent linked to the next"),
    "star": GraphKind(_without_options(kinds.star), (), "agent 0 linked to all others"),
    "complete": GraphKind(_without_options(kinds.complete), (), "every pair linked"),
    "grid": GraphKind(_grid, ("columns",), "a square lattice, numbered row by row"),
    "random": GraphKind(_random, ("degree", "probability"), "a random tree plus random edges"),
    "small-world": GraphKind(_small_world, ("links",), "a ring plus random edges; the default"),
    "geometric": GraphKind(_geometric, ("radius", "positions"), "points in a plane, linked when close"),
    "ties": GraphKind(_one_common_tie, (), "a sparse graph in which the users of each name are connected"),
}
