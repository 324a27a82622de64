"""What one agent's entry states: its program, what it shares, and its block."""

import numpy as np
from pydantic import ValidationError

from dadmm_mpi.arrays import Matrix
from dadmm_mpi.catalog.common.link_keys import AnyLink
from dadmm_mpi.catalog.custom.qp_entries import AgentArrays
from dadmm_mpi.problems.cvxpy.reductions.presolve import Presolve
from dadmm_mpi.problems.links import Link
from dadmm_mpi.problems.local import Node
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.program import Program


def program_of(entry: AgentArrays, size: int) -> Program:
    """The agent's own cost and set, over an x of this size."""
    l1 = entry.vector("l1", size)
    G = entry.matrix("G", size)
    h = None
    if l1 is not None and (l1 < 0).any():
        raise entry.refusal_of("l1", "is negative, so the cost is not convex")
    if ("G" in entry.arrays) != ("h" in entry.arrays):
        raise entry.refusal_of("G" if "G" in entry.arrays else "h", "Gx ≤ h needs both `G` and `h`")
    if G is not None and (h := entry.vector("h", G.shape[0])) is not None:
        limited = np.flatnonzero(np.isfinite(h))
        G, h = (G[limited], h[limited]) if limited.size else (None, None)
    constant = entry.vector("constant", 1)
    program = Program(
        size,
        P=entry.curvature(size),
        q=entry.vector("q", size),
        constant=0.0 if constant is None else constant.item(),
        l1=l1 if l1 is not None and l1.any() else None,
        lower=entry.vector("lower", size),
        upper=entry.vector("upper", size),
        G=G,
        h=h,
    )
    if G is not None:  # a row on one variable may cross that variable's bound by rounding
        with_rows_as_bounds, _ = Presolve(program, size).apply(program)
        lower, upper = box(with_rows_as_bounds)
        if (lower > upper).any():
            program = with_rows_as_bounds
    return without_near_misses(program)


def shared_of(entry: AgentArrays, node: Node, size: int) -> dict[int, Matrix]:
    """The matrices S_ij, by neighbour j."""
    for j, key in entry.shared.items():
        if j == node.index and entry.block is None:
            raise entry.refusal_of(key, "an agent lists itself only for its own `block`")
        if j != node.index and j not in node.neighbors:
            raise entry.refusal_of(key, f"agent {j} is not a neighbour of agent {node.index} in the graph")
    return {j: entry.matrix(key, size) for j, key in sorted(entry.shared.items())}


def block_of(entry: AgentArrays, owner_part: Matrix | None) -> Link | None:
    """The set on the agent's block, if it owns one. `owner_part` is its own matrix in the block."""
    if entry.block is None:
        return None
    try:
        block = AnyLink.model_validate(entry.block)
    except ValidationError:
        block = None
    if block is None or block.is_cost or block.has_two_ends:
        raise entry.refusal_of("block", "expected {kind: equal}, or {kind: sum or sum-at-most, value: ...}")
    if owner_part is None:
        raise entry.refusal_of("block", "the owner's part is missing; list the agent itself under `shared`")
    if misfit := block.misfit(owner_part.shape[0]):
        name, count = misfit
        raise entry.refusal_of("block", f"the {name} has {count} numbers for {owner_part.shape[0]} rows")
    return block.build()
