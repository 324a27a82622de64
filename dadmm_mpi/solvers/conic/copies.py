"""Merges variables that a program sets equal, such as the mirrored entries of a symmetric matrix."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import combine, tidy
from dadmm_mpi.program.matrices import entries, stack
from dadmm_mpi.program.program import Program

_WORTH = 0.1  # the share of the variables that must go


def merge_copies(program: Program) -> tuple[Program, Array]:
    """A program over a shorter y, and the places for which x = y[places]."""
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
    size, labels = connected_components(
        coo_array((np.ones(len(pairs[0])), pairs), 2 * places.shape), directed=False
    )
    kept = np.flatnonzero(~is_copy)
    merged = tidy(combine(size, [(replace(program, E=stack([program.E])[kept], e=program.e[kept]), labels)]))
    return merged, labels.astype(np.intp)
