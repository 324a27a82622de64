"""From a problem with names to one of the plain forms, which is all that the rules and the runtime know.

Names that all agents use, all of one kind, give the coupled or the consensus form. Anything else gives the
shared form with equal ends. There a shared name is copied onto each link of its route, and a relay holds a
free copy. A coupling becomes  A x − b = Σ ± flows  (or ≤) at each carrier, with a flow on each link that both
ends agree on. Summed over the carriers the flows cancel, and their multiplier is the coupling's price.
"""

import math
from dataclasses import replace
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Link, with_equal_tail
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node, Origin, Scale
from dadmm_mpi.problems.ties.records import Key, LinkEntries
from dadmm_mpi.problems.ties.routes import Routes
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import Entries, compact, entries, from_pieces, stack, thinned
from dadmm_mpi.program.program import Program

_EMPTY = np.zeros(0, dtype=np.intp)


def lower(problem: LocalProblem, node: Node, routes: Routes) -> LocalProblem:
    """The same agent without names. Its `origin` leads back to `problem`."""
    problem = replace(problem, maximize=routes.maximize)
    if routes.form is None:
        return problem
    keys: list[Key] = [
        *sorted(problem.shared or ()),
        *(name for name in routes.names if _is_tied(problem, name, routes)),
    ]
    ties, spans = own_rows(problem, keys)
    origin = Origin(problem, np.arange(problem.program.size), problem.program, ties, spans)
    if routes.form == "coupled":
        lowered = LocalProblem(problem.program, problem.shape, ties, origin=origin)
    elif routes.form == "consensus":
        lowered = _as_consensus(origin)
    else:
        lowered = _as_shared(origin, node, routes)
    return replace(lowered, maximize=routes.maximize)


def own_rows(problem: LocalProblem, keys: list[Key]) -> tuple[Coupling, dict[Key, slice]]:
    """The agent's ends of these ties one below the other, and the rows of each."""
    ends = [problem.ties[key] for key in keys]
    A = compact(stack([np.zeros((0, problem.program.size)), *(end.A for end in ends)]))
    b = np.concatenate([np.zeros(0), *(end.b for end in ends)])
    inequality = np.concatenate([np.zeros(0, bool), *(end.inequality for end in ends)])
    starts = accumulate((len(end.b) for end in ends), initial=0)
    return Coupling(A, b, inequality), dict(zip(keys, starmap(slice, pairwise(starts)), strict=True))


def _is_tied(problem: LocalProblem, name: str, routes: Routes) -> bool:
    return name in problem.ties and (routes.form != "shared" or bool(routes.names[name].neighbors))


def _carried(problem: LocalProblem, routes: Routes, j: int) -> list[list[Any]]:
    """The ties in the row for neighbour j, with their sizes."""
    numbered: list[list[Any]] = [[j, len(problem.ties[j].b)]] if j in problem.ties else []
    named = [
        [name, math.prod(route.use.shape)] for name, route in routes.names.items() if j in route.neighbors
    ]
    return numbered + named


def _as_consensus(origin: Origin) -> LocalProblem:
    """The shared values become the first variables. One that is a variable already only moves there."""
    program = origin.program
    width = len(origin.ties.b)
    rows, columns, values = entries(origin.ties.A)
    is_plain = (np.bincount(rows, minlength=width)[rows] == 1) & (values == 1)
    moved, first = np.unique(columns[is_plain], return_index=True)
    others = np.setdiff1d(np.arange(program.size), moved)
    place = np.empty(program.size, dtype=np.intp)
    place[moved] = rows[is_plain][first]
    place[others] = width + np.arange(len(others))
    size = width + len(others)
    parts = [(program, place)]
    derived = np.setdiff1d(np.arange(width), place[moved])
    if len(derived):
        i, j, factors = entries(origin.ties.A[derived])
        pieces = [(i, place[j], factors), (np.arange(len(derived)), derived, -np.ones(len(derived)))]
        E = from_pieces(pieces, (len(derived), size))
        parts.append((Program(size, E=E, e=np.zeros(len(derived))), np.arange(size)))
    is_in_place = size == program.size and (place == origin.place).all()
    program = program if is_in_place else combine(size, parts)
    return LocalProblem(program, (width,), origin=origin._replace(place=place))


def _as_shared(origin: Origin, node: Node, routes: Routes) -> LocalProblem:
    problem = origin.problem
    place = origin.place
    lone = [name for name in problem.all_couplings if name not in origin.spans]
    program = origin.program
    if lone:  # with no other user, a coupling is one of the agent's own constraints
        lone_rows, _ = own_rows(problem, [*lone])
        program = combine(len(place), [(program, place), (_constraint(lone_rows), place)])
    origin = origin._replace(relayed=_relayed(origin, routes))
    on_links, by_neighbor = _link_entries(origin, node, routes)
    spans: dict[Any, slice] = {**origin.spans, **origin.relayed}
    terms = [np.broadcast_to(routes.terms.get(key, np.inf), at.stop - at.start) for key, at in spans.items()]
    origin = origin._replace(
        program=program,
        entries=on_links,
        terms=np.concatenate([_EMPTY, *terms]),
        carried=[_carried(problem, routes, j) for j in node.neighbors],
    )
    size = max(len(place), int(on_links.variable.max(initial=0)) + 1)
    if size > len(place):
        parts = [(program, place)]
        if on_links.sign.any():
            balance = _constraint(_balance(origin, on_links, size))
            parts.append((balance, np.arange(size)))
        program = combine(size, parts)
    shared_map = _shared_map(origin.ties.A, on_links, size)
    shared = {j: thinned(shared_map[rows]) for j, rows in by_neighbor.items()}
    for j in (problem.shared or {}).keys() - shared.keys():  # not neighbours; the start-up check says so
        shared[j] = origin.ties.A[origin.spans[j]]
    links: dict[int, Link] = {
        j: with_equal_tail(end.link, len(end.b), shared[j].shape[0])
        for j, end in problem.ties.items()
        if isinstance(j, int) and end.link is not None
    }
    scales = _scales(routes, node.neighbors)
    return LocalProblem(program, problem.shape, shared=shared, links=links, scales=scales, origin=origin)


def _relayed(origin: Origin, routes: Routes) -> dict[str, slice]:
    names = [name for name, route in routes.names.items() if route.neighbors and name not in origin.spans]
    sizes = (math.prod(routes.names[name].use.shape) for name in names)
    ends = accumulate(sizes, initial=len(origin.ties.b))
    return {name: slice(*span) for name, span in zip(names, pairwise(ends), strict=True)}


def _link_entries(origin: Origin, node: Node, routes: Routes) -> tuple[LinkEntries, dict[int, slice]]:
    """The entries on the links, and each neighbour's span of them: its numbered tie, then its names."""
    carried: dict[int, list[Array]] = {j: [] for j in node.neighbors}
    size = len(origin.place)

    def carry(j: int, span: slice, sign: int, first_variable: int | None) -> None:
        count = np.arange(span.stop - span.start)
        variables = np.full(len(count), -1) if first_variable is None else first_variable + count
        carried[j].append(np.array([span.start + count, np.full(len(count), sign), variables]))

    for j in carried.keys() & origin.spans.keys():
        carry(j, origin.spans[j], 0, None)
    for name, route in routes.names.items():
        is_relayed = name in origin.relayed
        count = math.prod(route.use.shape)
        for j in route.neighbors:
            span = origin.relayed[name] if is_relayed else origin.spans[name]
            if route.use.kind == "coupling":
                carry(j, span, 1 if node.index < j else -1, size)
                size += count
            else:
                carry(j, span, 0, size if is_relayed else None)
        if route.use.kind == "shared" and is_relayed:
            size += count

    widths = [sum(part.shape[1] for part in parts) for parts in carried.values()]
    ends = np.cumsum([0, *widths])
    position = np.repeat(np.arange(len(widths)), widths)
    details = np.hstack([np.zeros((3, 0), np.intp), *(part for parts in carried.values() for part in parts)])
    rows = {j: slice(a, b) for j, a, b in zip(carried, ends, ends[1:], strict=False) if b > a}
    return LinkEntries(position, np.arange(ends[-1]) - ends[position], *details), rows


def _shared_map(A: Matrix, on_links: LinkEntries, size: int) -> Matrix:
    """The map from the lowered x to all that the agent shares."""
    copies = np.flatnonzero(on_links.variable < 0)
    added = np.flatnonzero(on_links.variable >= 0)
    i, j, values = entries(A[on_links.source[copies]])
    pieces = [(copies[i], j, values), (added, on_links.variable[added], np.ones(len(added)))]
    return from_pieces(pieces, (len(on_links.source), size))


def _balance(origin: Origin, on_links: LinkEntries, size: int) -> Coupling:
    """A x − Σ ± flows against b, for each entry of a coupling. A relay passes on exactly what it gets."""
    ties = origin.ties
    is_flow = on_links.sign != 0
    sources, row = np.unique(on_links.source[is_flow], return_inverse=True)
    own_sources = sources[sources < len(ties.b)]
    flows: Entries = row, on_links.variable[is_flow], -on_links.sign[is_flow].astype(float)
    A = from_pieces([entries(ties.A[own_sources]), flows], (len(sources), size))
    relayed = (0, len(sources) - len(own_sources))
    return Coupling(A, np.pad(ties.b[own_sources], relayed), np.pad(ties.inequality[own_sources], relayed))


def _constraint(rows: Coupling) -> Program:
    program = Program(rows.A.shape[1])
    below = np.flatnonzero(rows.inequality)
    equal = np.flatnonzero(~rows.inequality)
    if len(below):
        program = replace(program, G=rows.A[below], h=rows.b[below])
    if len(equal):
        program = replace(program, E=rows.A[equal], e=rows.b[equal])
    return program


def _scales(routes: Routes, neighbors: tuple[int, ...]) -> dict[int, Scale] | None:
    if (scales := routes.scales) is None:
        return None
    parts = {j: [scales[j]] if j in scales else [] for j in neighbors}
    for name, route in routes.names.items():
        for j in route.neighbors:
            parts[j].append(scales[name])
    return {j: _concatenated(on_link) for j, on_link in parts.items() if on_link}


def _concatenated(scales: list[Scale]) -> Scale:
    curvatures, sizes = zip(*scales, strict=True)
    return Scale(np.concatenate(curvatures), np.concatenate(sizes))
