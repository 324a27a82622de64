"""Generating units and their costs, and those of a MATPOWER case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.matpower import case as mp
from dadmm_mpi.readers.text import refusal

_FLAT = 1e-12  # of a polynomial's largest curvature; a smaller negative one is rounding
_STRAIGHT = 1e-4  # of the steepest slope; printed points of one straight line do not lie quite on it

Knees = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Unit:
    """Output p in MW costs Σ coefficients[k]·pᵏ, plus rise·max(p − knee, 0) for each (knee, rise)."""

    name: str | int
    pmin: float
    pmax: float
    coefficients: tuple[float, ...]
    knees: Knees = ()
    bus: int | None = None

    def cost(self, power: float) -> float:
        kinks = sum(rise * max(power - knee, 0) for knee, rise in self.knees)
        return float(Polynomial(self.coefficients)(power) + kinks)

    @property
    def is_quadratic(self) -> bool:
        return not any(self.coefficients[3:])

    def defect(self) -> str | None:
        """Why this unit cannot be part of a convex problem, or None if it can."""
        if self.pmin > self.pmax or self.pmin == np.inf or self.pmax == -np.inf:
            limits = f"its minimum of {self.pmin:g} MW and its maximum of {self.pmax:g} MW"
            return f"has no output between {limits}"
        if self.pmin == self.pmax:
            return None
        if not self.is_quadratic and np.isinf(self.pmax - self.pmin):
            return "has a cost of degree 3 or more, and so needs finite limits"
        curvatures = [*self.coefficients[2:3], 0.0]
        if not self.is_quadratic:
            second_derivative = Polynomial(self.coefficients).deriv(2)
            extrema = np.clip(second_derivative.deriv().roots().real, self.pmin, self.pmax)
            curvatures = second_derivative(np.array([self.pmin, self.pmax, *extrema])).tolist()
        if min(curvatures) < -_FLAT * max(curvatures) or any(rise < 0 for _, rise in self.knees):
            return "has a cost that is not convex: its marginal cost falls as its output rises"
        return None


def live_buses(case: mp.Case) -> Array:
    """The rows of `bus` that are not isolated."""
    return case.bus[case.bus[:, mp.BUS_TYPE] != mp.NONE]


def loads(buses: Array) -> Array:
    """Each bus's load in MW, with its shunt's conductance at the nominal voltage."""
    return buses[:, mp.PD] + buses[:, mp.GS]


def units_in_service(case: mp.Case) -> list[Unit]:
    """The generating units in service, each named by its row in the case from 1."""
    is_on = (case.gen[:, mp.GEN_STATUS] > 0) & np.isin(case.gen[:, mp.GEN_BUS], live_buses(case)[:, mp.BUS_I])
    if not is_on.any():
        raise refusal(case.path, "no generating unit is in service")
    if not len(case.gencost):
        raise refusal(case.path, "the case has no `gencost`, so there is no cost to minimize")
    return [_unit(case, row) for row in np.flatnonzero(is_on).tolist()]


def _unit(case: mp.Case, row: int) -> Unit:
    gen = case.gen[row].tolist()
    unit = replace(costed_unit(case, "gencost", row, gen[mp.PMIN], gen[mp.PMAX]), bus=int(gen[mp.GEN_BUS]))
    if defect := unit.defect():
        raise refusal(case.path, f"the unit in row {row + 1} of `gen`, at bus {unit.bus}, {defect}")
    return unit


def costed_unit(case: mp.Case, costs: str, row: int, pmin: float, pmax: float) -> Unit:
    """A unit with the cost in this row of the case's matrix `costs`, or with none if that is empty."""
    if not len(getattr(case, costs)):
        return Unit(row + 1, pmin, pmax, (0.0,))
    cost = getattr(case, costs)[row]
    count = int(cost[mp.NCOST])
    if cost[mp.MODEL] == mp.POLYNOMIAL:
        highest_first = cost[mp.COST : mp.COST + count]
        return Unit(row + 1, pmin, pmax, tuple(highest_first[::-1].tolist()) or (0.0,))
    points = cost[mp.COST : mp.COST + 2 * count].reshape(count, 2)
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]  # padding repeats a point
    if (np.diff(points[:, 0]) <= 0).any() or (len(points) < 2 and (pmin < pmax or not count)):
        place = f"{len(case.gen) + row + 1} of `gencost`" if costs == "qcost" else f"{row + 1} of `{costs}`"
        raise refusal(case.path, f"row {place} needs two or more points, in rising order of output")
    return Unit(row + 1, pmin, pmax, *_piecewise_linear(points, pmin, pmax))


def _piecewise_linear(points: Array, pmin: float, pmax: float) -> tuple[tuple[float, ...], Knees]:
    """The first line and the knees of a piecewise-linear cost. The end pieces go on beyond the points."""
    power, cost = points.T
    if len(points) == 1:
        return (cost[0],), ()
    slopes = np.diff(cost) / np.diff(power)
    first = int(np.searchsorted(power[1:-1], pmin, side="right"))
    rounding = _STRAIGHT * np.abs(slopes).max()
    kinks = zip(power[1:-1].tolist(), np.diff(slopes).tolist(), strict=True)
    knees = [(knee, rise) for knee, rise in kinks if pmin < knee < pmax and not -rounding <= rise <= 0]
    return (cost[first] - slopes[first] * power[first], slopes[first]), tuple(knees)


def unit_picture(units: Sequence[Unit], output: Array) -> dict[str, Array]:
    """The units' part of a picture: `names`, `output`, `pmin` and `pmax`."""
    return {
        "names": np.array([str(unit.name) for unit in units]),
        "output": output,
        "pmin": np.array([unit.pmin for unit in units]),
        "pmax": np.array([unit.pmax for unit in units]),
    }
