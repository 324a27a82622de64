"""An agent's problem as its update rule meets it: a program, and the linear map to what it shares."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Equal, Link, OwnCost, SquaredDifference
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.ties.crossings import sizes_of
from dadmm_mpi.problems.ties.solver import WithoutFlows
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import selection, stack
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import part_of
from dadmm_mpi.solvers.base import Solver
from dadmm_mpi.solvers.published_inner.method import InnerMethod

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
    own_solver: Callable[[InnerMethod | str | None, Solver | None], Solver] | None = None
    """Given the inner method and an earlier solver, makes a quicker one than is chosen for `program`."""
    own_sizes: Callable[[Array, Array], Array] | None = None

    def sizes(self, point: Point) -> Array:
        """What an error in each entry of the point's value is measured against: mostly, the entry."""
        return np.abs(point.value) if self.own_sizes is None else self.own_sizes(point.x, point.value)


def variable_interface(problem: LocalProblem, links: Sequence[Link]) -> Interface:
    """For the consensus and network forms, where the user's variable itself is shared."""
    program = problem.program
    width = problem.public
    A = None if width == program.size else selection(np.arange(width), program.size)
    return Interface(problem.form, program, A, (*program.batch, width), links=links)


def coupled_interface(problem: LocalProblem) -> Interface:
    """For the coupled form, where the agent shares its part of the coupling rows."""
    coupling = problem.coupling
    assert coupling is not None
    inequality = np.broadcast_to(coupling.inequality, coupling.b.shape[-1:]).astype(bool)
    return Interface("coupled", problem.program, coupling.A, coupling.b.shape, coupling.b, inequality)


def shared_interface(problem: LocalProblem, node: Node, links: Sequence[Link], width: int) -> Interface:
    """For the shared form, with a row for each neighbour."""
    parts = [(problem.shared or {}).get(j) for j in node.neighbors]
    rows = _in_rows("shared", problem.program, parts, links, width)
    if problem.origin is not None and problem.program.size > problem.origin.program.size:
        solver = partial(WithoutFlows, problem.origin, rows.shape)
        return rows._replace(own_solver=solver, own_sizes=partial(sizes_of, problem.origin))
    return rows


def block_interface(problem: LocalProblem, node: Node, members: Sequence[int], width: int) -> Interface:
    """For the shared form in blocks, with a last row for the agent's own block."""
    parts = [(problem.shared or {}).get(j) for j in (*node.neighbors, node.index)]
    rows = _in_rows("blocks", problem.program, parts, [problem.block or Equal()] * len(parts), width)
    return rows._replace(block_members=members)


def edgewise_interface(
    problem: LocalProblem, node: Node, links: Sequence[Link], has_own_costs: bool
) -> Interface:
    """A network problem in the shared layout, for rules that work edge by edge."""
    program = problem.program
    width = problem.public
    mine = np.arange(width)
    if not has_own_costs:
        return _in_rows("shared", program, [selection(mine, program.size)] * len(links), links, width)

    # Neither end knows the whole cost, so each takes on its own term with a copy of the other's variable.
    terms = [(program, np.arange(program.size))]
    pairs = []
    size = program.size
    for j, link in zip(node.neighbors, links, strict=True):
        assert isinstance(link, OwnCost)
        added = np.arange(size, size + link.program.size - width)
        terms.append((link.program, np.concatenate([mine, added])))
        pairs.append(np.concatenate([mine, added[:width]] if node.index < j else [added[:width], mine]))
        size += len(added)
    parts = [selection(pair, size) for pair in pairs]
    return _in_rows("shared", combine(size, terms), parts, [Equal()] * len(parts), 2 * width)


def interface_of(batch: Interface, position: int) -> Interface:
    """That of one agent of a batch."""
    shape = (*batch.shape[:-2], batch.shape[-1])
    b = None if batch.b is None else batch.b[position]
    return batch._replace(program=part_of(batch.program, position), shape=shape, b=b)


def links_of(problem: LocalProblem, node: Node) -> list[Link]:
    """The link to each neighbour. One that is not given ties equal ends, or costs nothing."""
    if problem.form in ("consensus", "coupled"):
        return []
    default = Equal() if problem.form == "shared" else SquaredDifference(0.0)
    return [default if problem.links is None else problem.links.get(j, default) for j in node.neighbors]


def _in_rows(
    layout: Layout, program: Program, parts: Sequence[Matrix | None], links: Sequence[Link], width: int
) -> Interface:
    widths = [0 if part is None else part.shape[0] for part in parts]
    blocks: list[Matrix] = [np.zeros((0, program.size))]
    for part, used in zip(parts, widths, strict=True):
        blocks += [*([part] if used else []), np.zeros((width - used, program.size))]
    return Interface(
        layout, program, stack(blocks), (len(parts), *program.batch, width), links=links, widths=widths
    )
