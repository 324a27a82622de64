"""An agent's problem as its update rule meets it: a program, and the linear map to what it shares."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Equal, Link
from dadmm_mpi.problems.local import LocalProblem, Node, Origin
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.ties.link_copies import NO_COST, with_copies
from dadmm_mpi.problems.ties.link_entries import own_variables, sizes_of
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.matrices import selection, stack
from dadmm_mpi.program.program import Program

Layout: TypeAlias = Literal["consensus", "coupled", "network", "shared", "blocks"]


class Interface(NamedTuple):
    """The agent shares the value `A @ x`, reshaped to `shape`.

    In the shared layout that has a row per neighbour, and in blocks one more for the agent's own block. Row k
    is tied by `links[k]` and uses its first `widths[k]` entries; zeros fill it to the network's widest.
    """

    layout: Layout
    program: Program
    A: Matrix | None
    shape: tuple[int, ...]
    b: Array | None = None
    inequality: Array | None = None
    links: Sequence[Link] = ()
    widths: Sequence[int] = ()
    block_members: Sequence[int] = ()
    """The positions of the neighbours that are in this agent's block."""
    flows: Origin | None = None
    """Where x ends with flows, this leads to the agent's own program, whose step and cost are cheaper."""
    scales: Array | None = None
    """The curvature and the size of each entry of the value, where the model knows them; else NaN."""

    def sizes(self, point: Point) -> Array:
        """What an error in each entry of the point's value is measured against: mostly, the entry."""
        return np.abs(point.value) if self.flows is None else sizes_of(self.flows, point.x, point.value)

    def cost(self, x: Array) -> Any:
        """The agent's cost at x."""
        if self.flows is None:
            return evaluate.cost(self.program, x)
        return evaluate.cost(self.flows.program, own_variables(self.flows, x))


def variable_interface(problem: LocalProblem, links: Sequence[Link]) -> Interface:
    """The interface of the consensus and network forms, where the user's variable itself is shared."""
    program = problem.program
    width = problem.public
    A = None if width == program.size else selection(np.arange(width), program.size)
    return Interface(problem.form, program, A, (*program.batch, width), links=links)


def coupled_interface(problem: LocalProblem) -> Interface:
    """The interface of the coupled form, where the agent shares its part of the coupling rows."""
    coupling = problem.coupling
    assert coupling is not None
    inequality = np.broadcast_to(coupling.inequality, coupling.b.shape[-1:]).astype(bool)
    return Interface("coupled", problem.program, coupling.A, coupling.b.shape, coupling.b, inequality)


def shared_interface(problem: LocalProblem, node: Node, links: Sequence[Link], width: int) -> Interface:
    """The interface of the shared form, with a row for each neighbour."""
    parts = [(problem.shared or {}).get(j) for j in node.neighbors]
    rows = _in_rows("shared", problem.program, parts, links, width)
    if problem.scales is not None:
        scales = np.full((2, *rows.shape), np.nan)
        for k, j in enumerate(node.neighbors):
            if j in problem.scales:
                scales[:, k, ..., : problem.scales[j].size.shape[-1]] = problem.scales[j]
        rows = rows._replace(scales=scales)
    return rows._replace(flows=problem.origin) if problem.has_flows else rows


def block_interface(problem: LocalProblem, node: Node, members: Sequence[int], width: int) -> Interface:
    """The interface of the shared form in blocks, with a last row for the agent's own block."""
    parts = [(problem.shared or {}).get(j) for j in (*node.neighbors, node.index)]
    rows = _in_rows("blocks", problem.program, parts, [problem.block or Equal()] * len(parts), width)
    return rows._replace(block_members=members)


def edgewise_interface(
    problem: LocalProblem, node: Node, links: Sequence[Link], has_own_costs: bool
) -> Interface:
    """A network problem in the shared layout, for rules that work edge by edge."""
    width = problem.public
    if not has_own_costs:
        mine = selection(np.arange(width), problem.program.size)
        return _in_rows("shared", problem.program, [mine] * len(links), links, width)
    program, pairs = with_copies(problem, node.index, dict(zip(node.neighbors, links, strict=True)))
    return _in_rows("shared", program, list(pairs.values()), [Equal()] * len(links), 2 * width)


def links_of(problem: LocalProblem, node: Node) -> list[Link]:
    """The link to each neighbour. One that is not given ties equal ends, or costs nothing."""
    if problem.form in ("consensus", "coupled"):
        return []
    default = Equal() if problem.form == "shared" else NO_COST
    return [default if problem.links is None else problem.links.get(j, default) for j in node.neighbors]


def _in_rows(
    layout: Layout, program: Program, parts: Sequence[Matrix | None], links: Sequence[Link], width: int
) -> Interface:
    widths = [0 if part is None else part.shape[0] for part in parts]
    blocks: list[Matrix] = [np.zeros((0, program.size))]
    for part, used in zip(parts, widths, strict=True):
        if used:
            blocks.append(part)
        blocks.append(np.zeros((width - used, program.size)))
    return Interface(
        layout, program, stack(blocks), (len(parts), *program.batch, width), links=links, widths=widths
    )
