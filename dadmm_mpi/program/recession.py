"""A program as seen from infinitely far: the directions that never leave its set, and their slopes."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, with_domains
from dadmm_mpi.program.evaluate import cost, violation
from dadmm_mpi.program.matrices import entries, stack
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.constraints import Linear


def recession(program: Program) -> Program:
    """The recession program.

    For d in its set, x + t·d stays in the program's set, and the cost rises by at most t·(its cost at d).
    A smooth function is known only where it is asked, so it is left out.
    """
    program = with_domains(without_bounds_from(INFINITE, program))
    size = program.size
    terms = [far for term in program.terms for far in term.recession(size)]
    if program.P is not None:
        terms.append(Linear("equal", program.P, np.zeros(size)))
    far = Program(size, q=program.q, l1=program.l1).with_terms(terms)

    lower, upper = (np.where(np.isfinite(bound), 0.0, bound) for bound in box(program))
    E, columns, _ = _split_off_bounds(far.E, size)
    lower[columns] = upper[columns] = 0
    G, columns, values = _split_off_bounds(far.G, size)
    upper[columns[values > 0]] = 0
    lower[columns[values < 0]] = 0
    e = None if E is None else np.zeros(E.shape[0])
    h = None if G is None else np.zeros(G.shape[0])
    return replace(far, lower=lower, upper=upper, E=E, e=e, G=G, h=h)


def separates_classes(program: Program, extra_q: Array, x: Array) -> bool:
    """Whether x classifies every logistic row correctly, and nothing stops the cost from falling along x.

    Then  cost + extra_qᵀx  has no minimizer, though a solver stops once the loss is lost in rounding.
    """
    matrices = [loss.matrix for loss in program.losses if loss.kind == "logistic"]

    def separates(direction: Array) -> bool:
        return all((matrix @ direction < 0).all() for matrix in matrices)

    if not matrices or program.smooth or not separates(x):
        return False
    far = recession(program)
    ray = np.clip(x, *box(far))
    return separates(ray) and violation(far, ray) <= 0 and cost(far, ray) + extra_q @ ray <= 0


def _split_off_bounds(matrix: Matrix | None, size: int) -> tuple[Matrix | None, Array, Array]:
    """The rows with several entries; and the column and value of each row with one, which is a bound."""
    matrix = np.empty((0, size)) if matrix is None else stack([matrix])
    rows, columns, values = entries(matrix)
    counts = np.bincount(rows, minlength=matrix.shape[0])
    several = np.flatnonzero(counts > 1)
    is_lone = counts[rows] == 1
    return matrix[several] if len(several) else None, columns[is_lone], values[is_lone]
