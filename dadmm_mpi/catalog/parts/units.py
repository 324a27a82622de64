"""Generating units and their costs, as parts of a program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers import matpower as mp
from dadmm_mpi.readers.text import refusal
from dadmm_mpi.solvers.matrices import identity, scaled
from dadmm_mpi.solvers.program import Cone, Loss, Program


@dataclass(frozen=True)
class Unit:
    """Output p in MW costs Σ coefficients[k]·pᵏ, plus rise·max(p − knee, 0) for each (knee, rise)."""

    name: str | int
    pmin: float
    pmax: float
    coefficients: tuple[float, ...]
    knees: tuple[tuple[float, float], ...] = ()
    bus: int | None = None

    def cost(self, power: float) -> float:
        kinks = sum(rise * max(power - knee, 0) for knee, rise in self.knees)
        return float(Polynomial(self.coefficients)(power) + kinks)

    @property
    def is_quadratic(self) -> bool:
        return not any(self.coefficients[3:])

    def fault(self) -> str | None:
        """Why this unit cannot be part of a convex problem."""
        if self.pmin > self.pmax or self.pmin == np.inf or self.pmax == -np.inf:
            return (
                f"has no output between its minimum of {self.pmin:g} MW and its maximum of {self.pmax:g} MW"
            )
        if self.pmin == self.pmax:
            return None
        if not self.is_quadratic and np.isinf(self.pmax - self.pmin):
            return "has a cost of degree 3 or more, and so needs finite limits"
        bend = Polynomial(self.coefficients).deriv(2)
        turns = np.clip(bend.deriv().roots().real, self.pmin, self.pmax)
        bends = bend(np.array([0.0] if self.is_quadratic else [self.pmin, self.pmax, *turns]))
        if bends.min() < -1e-12 * bends.max() or any(rise < 0 for _, rise in self.knees):
            return "has a cost that is not convex: its marginal cost falls as its output rises"
        return None


def live_buses(case: mp.Case) -> Array:
    return case.bus[case.bus[:, mp.BUS_TYPE] != mp.NONE]


def loads(buses: Array) -> Array:
    """In MW. At the nominal voltage, a shunt's conductance is a load."""
    return buses[:, mp.PD] + buses[:, mp.GS]


def units_in_service(case: mp.Case) -> list[Unit]:
    """Each is named by its row in the case, from 1."""
    on = (case.gen[:, mp.GEN_STATUS] > 0) & np.isin(case.gen[:, mp.GEN_BUS], live_buses(case)[:, mp.BUS_I])
    if not on.any():
        raise refusal(case.path, None, "no generating unit is in service")
    if not len(case.gencost):
        raise refusal(case.path, None, "the case has no `gencost`, so there is no cost to minimize")
    return [_unit(case, row) for row in np.flatnonzero(on).tolist()]


def _unit(case: mp.Case, row: int) -> Unit:
    gen, cost = case.gen[row].tolist(), case.gencost[row]
    pmin, pmax, count = gen[mp.PMIN], gen[mp.PMAX], int(cost[mp.NCOST])
    knees: tuple[tuple[float, float], ...] = ()
    if cost[mp.MODEL] == mp.POLYNOMIAL:
        coefficients = tuple(cost[mp.COST : mp.COST + count][::-1].tolist()) or (0.0,)
    else:
        points = cost[mp.COST : mp.COST + 2 * count].reshape(count, 2)
        points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]  # padding repeats a point
        if (np.diff(points[:, 0]) <= 0).any() or (len(points) < 2 and (pmin < pmax or not count)):
            cause = f"row {row + 1} of `gencost` needs two or more points, in rising order of output"
            raise refusal(case.path, None, cause)
        coefficients, knees = _through(points, pmin, pmax)
    unit = Unit(row + 1, pmin, pmax, coefficients, knees, int(gen[mp.GEN_BUS]))
    if fault := unit.fault():
        raise refusal(case.path, None, f"the unit in row {row + 1} of `gen`, at bus {unit.bus}, {fault}")
    return unit


def _through(
    points: Array, pmin: float, pmax: float
) -> tuple[tuple[float, ...], tuple[tuple[float, float], ...]]:
    """The first line and the knees of a piecewise-linear cost. The end pieces go on beyond the points."""
    power, cost = points.T
    if len(points) == 1:
        return (cost[0],), ()
    slopes = np.diff(cost) / np.diff(power)
    first = int(np.searchsorted(power[1:-1], pmin, side="right"))
    rounding = 1e-4 * np.abs(slopes).max()  # printed points of one straight line do not lie quite on it
    knees = [
        (knee, rise)
        for knee, rise in zip(power[1:-1].tolist(), np.diff(slopes).tolist(), strict=True)
        if pmin < knee < pmax and not -rounding <= rise <= 0
    ]
    return (cost[first] - slopes[first] * power[first], slopes[first]), tuple(knees)


def unit_picture(units: Sequence[Unit], output: Array) -> dict[str, Array]:
    return {
        "names": np.array([str(unit.name) for unit in units]),
        "output": output,
        "pmin": np.array([unit.pmin for unit in units]),
        "pmax": np.array([unit.pmax for unit in units]),
    }


def generation(units: Sequence[Unit], size: int, base: float = 1.0) -> Program:
    """The units' costs and limits, over an x that starts with their outputs in multiples of `base` MW.

    The entries after those, up to `size`, are left free. Costs of degree 3 or more add private ones.
    """
    curved = [k for k, unit in enumerate(units) if not unit.is_quadratic and unit.pmin < unit.pmax]
    starts = np.cumsum([size, *(len(units[k].coefficients) // 2 * 2 - 1 for k in curved)]).tolist()
    total = starts[-1]
    diagonal, q, constant = np.zeros(total), np.zeros(total), 0.0
    lower, upper = np.full(total, -np.inf), np.full(total, np.inf)
    hinges: list[tuple[int, float, float]] = []
    cones: list[Cone] = []
    for k, unit in enumerate(units):
        lower[k], upper[k] = unit.pmin / base, unit.pmax / base
        if unit.pmin == unit.pmax:
            constant += unit.cost(unit.pmin)
        elif unit.is_quadratic:
            c0, c1, c2 = (*unit.coefficients, 0.0, 0.0)[:3]
            constant, q[k], diagonal[k] = constant + c0, c1 * base, 2 * c2 * base**2
            hinges += [(k, knee, rise) for knee, rise in unit.knees]
    for k, start, stop in zip(curved, starts, starts[1:], strict=False):
        cost, moment_cones = _by_moments(units[k], base, k, range(start, stop), total)
        q, constant, cones = q + cost[:-1], constant + cost[-1], cones + moment_cones
    slopes = np.zeros((len(hinges), total))
    for row, (k, _, rise) in enumerate(hinges):
        slopes[row, k] = rise * base
    return Program(
        total,
        P=scaled(identity(total), diagonal) if diagonal.any() else None,
        q=q,
        constant=float(constant),
        losses=(Loss("hinge", slopes, np.array([-knee * rise for _, knee, rise in hinges])),)
        if hinges
        else (),
        lower=lower,
        upper=upper,
        cones=tuple(cones),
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
    y[1, output], y[1, -1] = base / width, -unit.pmin / width
    y[range(2, len(y)), private] = 1
    cones = []
    for sequence in (y, y[1:-1] - y[2:]):
        j, i = np.tril_indices(len(sequence) // 2 + 1)  # the upper triangle, by columns
        rows = sequence[i + j] * np.where(i == j, 1, np.sqrt(2))[:, None]
        cones.append(Cone("semidefinite", -rows[:, :-1], rows[:, -1]))
    mapped: Array = Polynomial(unit.coefficients)(Polynomial([unit.pmin, width])).coef
    return mapped @ y[: len(mapped)], cones
