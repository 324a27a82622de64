"""The optimum of the models as they were written, by CVXPY and Clarabel.

A solver can be wrong on a model in odd units, so a point counts only once the user's expressions confirm it,
and a claim that there is no optimum needs a second solve that agrees.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.centralized.as_written.attempt import Hints, attempt
from dadmm_mpi.centralized.as_written.network import WrittenNetwork
from dadmm_mpi.centralized.as_written.trial import EvaluatedPoint
from dadmm_mpi.centralized.cvxpy_program import Status
from dadmm_mpi.errors import RunError

_SAME = 1e-6  # of the cost's size: two solves that differ by less have found the same optimum
_FAR = 1e3  # in sizes: the box in which an unbounded problem must show a lower cost


class Optimum(NamedTuple):
    """Without an optimum, the `cost` is infinite."""

    status: Status
    cost: float
    is_confirmed: bool = True
    """Otherwise CVXPY could not solve the models as written, and this rests on the compiled ones."""


def optimum_of(network: WrittenNetwork, hints: Hints, compiled: Status | None, allowance: float) -> Optimum:
    """`compiled` is the status of the compiled programs, or None if their solve failed.

    A point is feasible if no relative violation is above the `allowance`.
    """

    def feasible(*points: EvaluatedPoint | None) -> list[EvaluatedPoint]:
        return [
            point
            for point in points
            if point and point.relative_violation <= allowance and np.isfinite(point.cost)
        ]

    known = feasible(hints.point) if compiled == "optimal" else []
    to_reach = min((point.cost for point in known), default=np.inf) + _SAME * hints.cost_size
    answers = []
    for is_scaled in True, False:
        answer = attempt(network, hints, is_scaled)
        answers.append(answer)
        if compiled != "optimal" and answer.status and answer.status == compiled:
            return _without_optimum(answer.status)
        if compiled == "optimal" and any(point.cost <= to_reach for point in feasible(answer.point)):
            break
    found = feasible(*(answer.point for answer in answers))
    claims = [answer.status for answer in answers if answer.status not in (None, "optimal")]
    if "unbounded" in claims and not found:  # said of any falling direction, and of limits that are far away
        boxed = feasible(attempt(network, hints, reach=_FAR).point)
        if any(point.cost < to_reach - 2 * _SAME * hints.cost_size for point in boxed):
            return _without_optimum("unbounded")
        found = boxed
    if found or known:
        return Optimum("optimal", min(found + known, key=hints.merit).cost, bool(found))
    if "infeasible" in claims:
        return _without_optimum("infeasible")
    if compiled is None:
        raise RunError("the centralized solve failed, on the models as written and on what they compile to")
    if compiled == "optimal":
        return Optimum("optimal", hints.point.cost, is_confirmed=False)
    return _without_optimum(compiled)._replace(is_confirmed=False)


def _without_optimum(status: Status) -> Optimum:
    return Optimum(status, np.inf if status == "infeasible" else -np.inf)
