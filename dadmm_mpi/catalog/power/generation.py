"""Generating units' costs and limits as a program."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.generating_units import Unit
from dadmm_mpi.program.matrices import identity, scaled
from dadmm_mpi.program.program import Cone, Loss, Program


def generation(units: Sequence[Unit], size: int, base: float = 1.0) -> Program:
    """The units' costs and limits, over an x that starts with their outputs in multiples of `base` MW.

    The entries after those, up to `size`, are left free. Costs of degree 3 or more add private ones.
    """
    curved = [k for k, unit in enumerate(units) if not unit.is_quadratic and unit.pmin < unit.pmax]
    moment_counts = [len(units[k].coefficients) // 2 * 2 - 1 for k in curved]
    starts = np.cumsum([size, *moment_counts]).tolist()
    total = starts[-1]
    diagonal = np.zeros(total)
    q = np.zeros(total)
    constant = 0.0
    lower = np.full(total, -np.inf)
    upper = np.full(total, np.inf)
    hinges: list[tuple[int, float, float]] = []
    cones: list[Cone] = []
    for k, unit in enumerate(units):
        lower[k] = unit.pmin / base
        upper[k] = unit.pmax / base
        if unit.pmin == unit.pmax:
            constant += unit.cost(unit.pmin)
        elif unit.is_quadratic:
            c0, c1, c2 = (*unit.coefficients, 0.0, 0.0)[:3]
            constant = constant + c0
            q[k] = c1 * base
            diagonal[k] = 2 * c2 * base**2
            hinges += [(k, knee, rise) for knee, rise in unit.knees]
    for k, start, stop in zip(curved, starts, starts[1:], strict=False):
        cost, moment_cones = _by_moments(units[k], base, k, range(start, stop), total)
        q = q + cost[:-1]
        constant = constant + cost[-1]
        cones = cones + moment_cones
    slopes = np.zeros((len(hinges), total))
    for row, (k, _, rise) in enumerate(hinges):
        slopes[row, k] = rise * base
    offsets = np.array([-knee * rise for _, knee, rise in hinges])
    losses = (Loss("hinge", slopes, offsets),) if hinges else ()
    P = scaled(identity(total), diagonal) if diagonal.any() else None
    return Program(
        total, P=P, q=q, constant=float(constant), losses=losses, lower=lower, upper=upper, cones=tuple(cones)
    )


def _by_moments(unit: Unit, base: float, output: int, private: range, size: int) -> tuple[Array, list[Cone]]:
    """A polynomial as its least mean over all distributions on the unit's range whose mean is the output.

    By Jensen's inequality that is the polynomial itself where it is convex. With the range mapped to [0, 1],
    the mean is linear in the moments y_k, and those are the sequences for which the matrices [y_(i+j)] and
    [y_(i+j+1) − y_(i+j+2)] are semidefinite. Affine functions of x are rows here, with their constant last.
    """
    width = unit.pmax - unit.pmin
    y = np.zeros((len(private) + 2, size + 1))
    y[0, -1] = 1
    y[1, output] = base / width
    y[1, -1] = -unit.pmin / width
    y[range(2, len(y)), private] = 1
    cones = []
    for sequence in (y, y[1:-1] - y[2:]):
        j, i = np.tril_indices(len(sequence) // 2 + 1)  # the upper triangle, by columns
        rows = sequence[i + j] * np.where(i == j, 1, np.sqrt(2))[:, None]
        cones.append(Cone("semidefinite", -rows[:, :-1], rows[:, -1]))
    mapped: Array = Polynomial(unit.coefficients)(Polynomial([unit.pmin, width])).coef
    return mapped @ y[: len(mapped)], cones
