"""An agent's multipliers and prices, in the user's names, shapes and signs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem, Origin
from dadmm_mpi.problems.ties.lone_prices import lone_prices
from dadmm_mpi.problems.ties.records import UNNAMED, Key, Slot, by_name

Multipliers: TypeAlias = Array | dict[Any, Array]
"""By the keys of `shared`. In the consensus form, like the variable: one array, or one per name."""


class Answer(NamedTuple):
    """With these λ, the agent's x minimizes its cost plus λᵀ(shared value) and λᵀ(left − right side)."""

    variables: Mapping[str, Slot] | None
    multipliers: Multipliers
    prices: dict[str, Array]
    """Its own view of the price of each coupling that it uses."""


def answer_of(problem: LocalProblem, partners: Sequence[int], x: Array, subgradient: Array) -> Answer:
    """From an agent's last point. In the shared form, the `subgradient` has a row for each of `partners`."""
    if (origin := problem.origin) is None:
        duals = 0.0 - subgradient
        prices = {} if problem.coupling is None else {UNNAMED: duals}
        return Answer(problem.variables, _plain_multipliers(problem, partners, duals), prices)
    problem = origin.problem
    duals = _of_own_rows(origin, 0.0 - subgradient)
    found = {key: duals[span] for key, span in origin.spans.items()}
    if lone := [name for name in problem.all_couplings if name not in found]:
        found |= lone_prices(origin, lone, x[origin.place], duals)

    def shaped(key: Key) -> Array:
        return (
            found[key].reshape(problem.tie_shape(key)) if key in found else np.zeros(problem.tie_shape(key))
        )

    keys: list[Key] = [*(problem.shared or ()), *(problem.values or ())]
    prices = {name: shaped(name) for name in problem.all_couplings}
    return Answer(problem.variables, {key: shaped(key) for key in keys}, prices)


def no_answer(problem: LocalProblem) -> Answer:
    """Of an agent that is absent."""
    if problem.form != "consensus":
        return Answer((problem.origin.problem if problem.origin else problem).variables, {}, {})
    return answer_of(problem, (), np.full(problem.program.size, np.nan), np.full(problem.public, np.nan))


def answers_of_stack(stack: LocalProblem, subgradients: Array) -> Answer:
    """Of plain problems. Its arrays have a flat row per agent."""
    duals = 0.0 - subgradients
    return Answer(
        None, duals if stack.form == "consensus" else {}, {UNNAMED: duals} if stack.coupling else {}
    )


def mean_prices(prices: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    """Each coupling's price, as the mean over its users' views."""
    views: dict[str, list[Array]] = {}
    for own in prices:
        for name, price in own.items():
            views.setdefault(name, []).append(price)
    return {name: np.asarray(np.mean(own, axis=0)) for name, own in views.items()}


def _plain_multipliers(problem: LocalProblem, partners: Sequence[int], duals: Array) -> Multipliers:
    if problem.form == "consensus":
        return by_name(duals, problem.variables) if problem.variables else problem.variable(duals)
    shared = problem.shared or {}
    rows = dict(zip(partners, duals, strict=False)) if shared else {}
    return {
        j: rows[j][: part.shape[0]].reshape(problem.tie_shape(j)) for j, part in shared.items() if j in rows
    }


def _of_own_rows(origin: Origin, duals: Array) -> Array:
    """The multipliers of an entry's copies add up, and each of its flows has the whole price."""
    if (crossing := origin.crossing) is None:
        return duals
    count = len(origin.ties.b)
    source = crossing.source
    is_flow = crossing.sign != 0
    shares = np.where(is_flow, crossing.sign / np.bincount(source)[source], 1.0)
    total = np.bincount(source, shares * duals[crossing.neighbor, crossing.column], count)[:count]
    return np.where(origin.ties.inequality, np.maximum(total, 0.0), total)
