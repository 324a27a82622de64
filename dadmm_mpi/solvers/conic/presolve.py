"""Rewrites of a program that keep its solutions, and make Newton's method quicker on it."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import combine, tidy
from dadmm_mpi.program.matrices import entries, stack
from dadmm_mpi.program.program import Program

_WORTH = 0.1  # the share of the variables that must go, to repay the rewrite


def merge_copies(program: Program) -> tuple[Program, Array]:
    """Merges variables that are set equal, such as the mirrored entries of a symmetric matrix.

    Gives a program over a shorter y, and the places for which x = y[places].
    """
    places = np.arange(program.size)
    if program.E is None or program.e is None:
        return program, places
    rows, columns, values = entries(program.E)
    counts, sums = (np.bincount(rows, weights, len(program.e)) for weights in (None, values))
    is_copy = (counts == 2) & (sums == 0) & (program.e == 0)
    if is_copy.sum() < _WORTH * program.size:
        return program, places
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = tuple(columns[is_copy[rows]].reshape(-1, 2).T)
    graph = coo_array((np.ones(len(pairs[0])), pairs), 2 * places.shape)
    size, labels = connected_components(graph, directed=False)
    kept = np.flatnonzero(~is_copy)
    merged = tidy(combine(size, [(replace(program, E=stack([program.E])[kept], e=program.e[kept]), labels)]))
    return merged, labels.astype(np.intp)


def without_implied_bounds(program: Program) -> Program:
    """Leaves the bounds x_k ≥ 0 to losses whose domains say so; |x_k|^p becomes a power with that domain.

    A loss whose curvature is infinite at 0 would share its multiplier with the bound there, and Newton's
    method would converge only linearly.
    """
    if program.lower is None:
        return program
    lower = program.lower.copy()
    losses = []
    for loss in program.losses:
        if loss.traits.has_domain or loss.kind == "absolute-power":
            rows, columns, values = entries(loss.matrix)
            is_plain = (np.bincount(rows)[rows] == 1) & (loss.offset[rows] == 0) & (values > 0)
            bounded = columns[is_plain & (program.lower[columns] == 0)]
            if loss.kind == "absolute-power" and len(bounded) == len(loss.offset):
                loss = replace(loss, kind="power")
            if loss.traits.has_domain:
                lower[bounded] = -np.inf
        losses.append(loss)
    return replace(program, lower=lower, losses=tuple(losses))
