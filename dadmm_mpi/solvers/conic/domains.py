"""Leaves the bounds x_k ≥ 0 to the losses whose domains already say so."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.program.losses import WITH_DOMAIN
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.program import Program


def without_implied_bounds(program: Program) -> Program:
    """The same program, in which |x_k|^p on x_k ≥ 0 is a power with that domain.

    A loss whose curvature is infinite at 0 would share its multiplier with the bound there, and Newton's
    method would converge only linearly.
    """
    if program.lower is None:
        return program
    lower, losses = program.lower.copy(), []
    for loss in program.losses:
        if loss.kind in WITH_DOMAIN or loss.kind == "absolute-power":
            rows, columns, values = entries(loss.matrix)
            is_plain = (np.bincount(rows)[rows] == 1) & (loss.offset[rows] == 0) & (values > 0)
            bounded = columns[is_plain & (program.lower[columns] == 0)]
            if loss.kind == "absolute-power" and len(bounded) == len(loss.offset):
                loss = replace(loss, kind="power")
            if loss.kind in WITH_DOMAIN:
                lower[bounded] = -np.inf
        losses.append(loss)
    return replace(program, lower=lower, losses=tuple(losses))
