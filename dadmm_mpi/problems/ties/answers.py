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
    found = multipliers_by_tie(origin, x, subgradient)
    shaped: dict[str, dict[Any, Array]] = {"shared": {}, "coupling": {}}
    for key, end in problem.stated.ties.items():
        shaped[end.kind][key] = found[key].reshape(end.shape) if key in found else np.zeros(end.shape)
    return Answer(problem.stated.variables, shaped["shared"], shaped["coupling"])


def multipliers_by_tie(origin: Origin, x: Array, subgradient: Array) -> dict[Key, Array]:
    """Inverts the lowering: from the lowered agent's point, the flat multiplier of each of its ties."""
    duals = _of_own_rows(origin, 0.0 - subgradient)
    found = {key: duals[span] for key, span in origin.spans.items()}
    if lone := [name for name in origin.problem.all_couplings if name not in found]:
        found |= lone_prices(origin, lone, x[origin.place], duals)
    return found


def no_answer(problem: LocalProblem) -> Answer:
    """Of an agent that is absent."""
    if problem.form != "consensus":
        return Answer(problem.stated.variables, {}, {})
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
    rows: dict[Key, Array] = dict(zip(partners, duals, strict=False)) if problem.shared else {}
    return {j: rows[j][: len(end.b)].reshape(end.shape) for j, end in problem.ties.items() if j in rows}


def _of_own_rows(origin: Origin, duals: Array) -> Array:
    """The multipliers of an entry's copies add up, and each of its flows has the whole price."""
    if (entries := origin.entries) is None:
        return duals
    count = len(origin.ties.b)
    source = entries.source
    is_flow = entries.sign != 0
    shares = np.where(is_flow, entries.sign / np.bincount(source)[source], 1.0)
    total = np.bincount(source, shares * duals[entries.neighbor, entries.column], count)[:count]
    return np.where(origin.ties.inequality, np.maximum(total, 0.0), total)
