"""From a problem with names to one of the plain forms, which is all that the rules and the runtime know.

Names that all agents use, all of one kind, give the coupled or the consensus form. Anything else gives the
shared form with equal ends. There a shared name is copied onto each link of its route, and a relay holds a
free copy. A coupling becomes  A x − b = Σ ± flows  (or ≤) at each carrier, with a flow on each link that both
ends agree on. Summed over the carriers the flows cancel, and their multiplier is the coupling's price.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Link, with_equal_tail
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node, Origin, Scale
from dadmm_mpi.problems.ties.records import Crossing, Key, Shape
from dadmm_mpi.problems.ties.routes import Routes
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import Entries, compact, entries, from_pieces, stack, thinned
from dadmm_mpi.program.program import Program

_NONE = np.zeros(0, dtype=np.intp)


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
    """These ties of the agent one below the other, and the rows of each. A shared value has b = 0."""
    couplings: Mapping[Any, Coupling] = problem.all_couplings
    maps: dict[Key, Matrix] = dict([*(problem.shared or {}).items(), *(problem.values or {}).items()])
    parts = [
        couplings.get(key) or Coupling(maps[key], np.zeros(maps[key].shape[0]), np.zeros((), dtype=bool))
        for key in keys
    ]
    A = compact(stack([np.zeros((0, problem.program.size)), *(part.A for part in parts)]))
    b = np.concatenate([np.zeros(0), *(part.b for part in parts)])
    inequality = np.concatenate([_NONE, *(np.broadcast_to(p.inequality, p.b.shape) for p in parts)])
    ends = np.cumsum([0, *(len(part.b) for part in parts)]).tolist()
    return Coupling(A, b, inequality.astype(bool)), dict(zip(keys, map(slice, ends, ends[1:]), strict=True))


def row_spans(problem: LocalProblem, routes: Routes, j: int) -> dict[Key, slice]:
    """In the shared form: where each tie lies within what the agent shares with neighbour j."""
    shapes: dict[Key, Shape] = {j: problem.tie_shape(j)} if j in (problem.shared or ()) else {}
    shapes |= {name: route.use.shape for name, route in routes.names.items() if j in route.neighbors}
    ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    return dict(zip(shapes, map(slice, ends, ends[1:]), strict=True))


def _is_tied(problem: LocalProblem, name: str, routes: Routes) -> bool:
    is_used = name in problem.all_couplings or name in (problem.values or ())
    return is_used and (routes.form != "shared" or bool(routes.names[name].neighbors))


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
    if len(derived := np.setdiff1d(np.arange(width), place[moved])):
        i, j, factors = entries(origin.ties.A[derived])
        pieces = [(i, place[j], factors), (np.arange(len(derived)), derived, -np.ones(len(derived)))]
        E = from_pieces(pieces, (len(derived), size))
        parts.append((Program(size, E=E, e=np.zeros(len(derived))), np.arange(size)))
    is_in_place = size == program.size and (place == origin.place).all()
    program = program if is_in_place else combine(size, parts)
    return LocalProblem(program, (width,), origin=origin._replace(place=place))


def _as_shared(origin: Origin, node: Node, routes: Routes) -> LocalProblem:
    problem = origin.problem
    own = origin.place
    lone = [name for name in problem.all_couplings if name not in origin.spans]
    program = origin.program
    if lone:  # with no other user, a coupling is one of the agent's own constraints
        program = combine(len(own), [(program, own), (_constraint(own_rows(problem, [*lone])[0]), own)])
    origin = origin._replace(relayed=_relayed(origin, routes))
    crossing, by_neighbor = _crossing(origin, node, routes)
    spans: dict[Any, slice] = {**origin.spans, **origin.relayed}
    terms = [np.broadcast_to(routes.terms.get(key, np.inf), at.stop - at.start) for key, at in spans.items()]
    origin = origin._replace(program=program, crossing=crossing, terms=np.concatenate([_NONE, *terms]))
    size = max(len(own), int(crossing.variable.max(initial=0)) + 1)
    if size > len(own):
        flows = (
            [(_constraint(_balance(origin, crossing, size)), np.arange(size))] if crossing.sign.any() else []
        )
        program = combine(size, [(program, own), *flows])
    shown = _shown(origin.ties.A, crossing, size)
    shared = {j: thinned(shown[rows]) for j, rows in by_neighbor.items()}
    for j in (problem.shared or {}).keys() - shared.keys():  # not neighbours; the start-up check says so
        shared[j] = origin.ties.A[origin.spans[j]]
    links: dict[int, Link] = {
        j: with_equal_tail(link, math.prod(problem.tie_shape(j)), shared[j].shape[0])
        for j, link in (problem.links or {}).items()
    }
    scales = _scales(routes, node.neighbors)
    return LocalProblem(program, problem.shape, shared=shared, links=links, scales=scales, origin=origin)


def _relayed(origin: Origin, routes: Routes) -> dict[str, slice]:
    names = [name for name, route in routes.names.items() if route.neighbors and name not in origin.spans]
    sizes = (math.prod(routes.names[name].use.shape) for name in names)
    ends = accumulate(sizes, initial=len(origin.ties.b))
    return {name: slice(*span) for name, span in zip(names, pairwise(ends), strict=True)}


def _crossing(origin: Origin, node: Node, routes: Routes) -> tuple[Crossing, dict[int, slice]]:
    """A link carries what is shared by the neighbour's number, and then its names in order."""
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
    return Crossing(position, np.arange(ends[-1]) - ends[position], *details), rows


def _shown(A: Matrix, crossing: Crossing, size: int) -> Matrix:
    """The map from the lowered x to all that crosses the agent's links."""
    copies = np.flatnonzero(crossing.variable < 0)
    added = np.flatnonzero(crossing.variable >= 0)
    i, j, values = entries(A[crossing.source[copies]])
    pieces = [(copies[i], j, values), (added, crossing.variable[added], np.ones(len(added)))]
    return from_pieces(pieces, (len(crossing.source), size))


def _balance(origin: Origin, crossing: Crossing, size: int) -> Coupling:
    """A x − Σ ± flows against b, for each entry of a coupling. A relay passes on exactly what it gets."""
    ties = origin.ties
    is_flow = crossing.sign != 0
    sources, row = np.unique(crossing.source[is_flow], return_inverse=True)
    own = sources[sources < len(ties.b)]
    flows: Entries = row, crossing.variable[is_flow], -crossing.sign[is_flow].astype(float)
    A = from_pieces([entries(ties.A[own]), flows], (len(sources), size))
    relayed = (0, len(sources) - len(own))
    return Coupling(A, np.pad(ties.b[own], relayed), np.pad(ties.inequality[own], relayed))


def _constraint(rows: Coupling) -> Program:
    program = Program(rows.A.shape[1])
    if len(below := np.flatnonzero(rows.inequality)):
        program = replace(program, G=rows.A[below], h=rows.b[below])
    if len(equal := np.flatnonzero(~rows.inequality)):
        program = replace(program, E=rows.A[equal], e=rows.b[equal])
    return program


def _scales(routes: Routes, neighbors: tuple[int, ...]) -> dict[int, Scale] | None:
    if (scales := routes.scales) is None:
        return None
    parts = {j: [scales[j]] if j in scales else [] for j in neighbors}
    for name, route in routes.names.items():
        for j in route.neighbors:
            parts[j].append(scales[name])
    return {j: Scale(*map(np.concatenate, zip(*own, strict=True))) for j, own in parts.items() if own}
