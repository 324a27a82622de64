"""An agent's multipliers and prices, in the user's names, shapes and signs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem, Origin
from dadmm_mpi.problems.ties.lone_prices import lone_prices
from dadmm_mpi.problems.ties.records import UNNAMED, Key, Slot, by_name

Multipliers: TypeAlias = Array | dict[Any, Array]
"""Multipliers by the keys of `shared`. In the consensus form, one array or one per named variable."""


class Answer(NamedTuple):
    """With these λ, the agent's x minimizes its cost plus λᵀ(shared value) and λᵀ(left − right side)."""

    variables: Mapping[str, Slot] | None
    multipliers: Multipliers
    prices: dict[str, Array]
    """Its own view of the price of each coupling that it uses."""


def answer_of(problem: LocalProblem, partners: Sequence[int], x: Array, subgradient: Array) -> Answer:
    """The answer at an agent's last point. In the shared form, `subgradient` has a row per partner."""
    if (origin := problem.origin) is None:
        duals = 0.0 - subgradient
        prices = {} if problem.coupling is None else {UNNAMED: duals}
        return Answer(problem.variables, _plain_multipliers(problem, partners, duals), prices)
    by_tie = multipliers_by_tie(origin, x, subgradient)
    shaped: dict[str, dict[Any, Array]] = {"shared": {}, "coupling": {}}
    for key, end in problem.stated.ties.items():
        shaped[end.kind][key] = by_tie[key].reshape(end.shape) if key in by_tie else np.zeros(end.shape)
    return Answer(problem.stated.variables, shaped["shared"], shaped["coupling"])


def multipliers_by_tie(origin: Origin, x: Array, subgradient: Array) -> dict[Key, Array]:
    """Inverts the lowering: from the lowered agent's point, the flat multiplier of each of its ties."""
    duals = _of_own_rows(origin, 0.0 - subgradient)
    by_tie = {key: duals[span] for key, span in origin.spans.items()}
    if lone := [name for name in origin.problem.all_couplings if name not in by_tie]:
        by_tie |= lone_prices(origin, lone, x[origin.place], duals)
    return by_tie


def no_answer(problem: LocalProblem) -> Answer:
    """The answer of an absent agent, which is empty or NaN."""
    if problem.form != "consensus":
        return Answer(problem.stated.variables, {}, {})
    return answer_of(problem, (), np.full(problem.program.size, np.nan), np.full(problem.public, np.nan))


def answers_of_stack(stack: LocalProblem, subgradients: Array) -> Answer:
    """The answer of a stack of plain problems, whose arrays have a flat row per agent."""
    duals = 0.0 - subgradients
    multipliers: Multipliers = duals if stack.form == "consensus" else {}
    prices = {UNNAMED: duals} if stack.coupling else {}
    return Answer(None, multipliers, prices)


def mean_prices(prices: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    """Each coupling's price, as the mean over its users' views."""
    views: dict[str, list[Array]] = {}
    for of_agent in prices:
        for name, price in of_agent.items():
            views.setdefault(name, []).append(price)
    return {name: np.asarray(np.mean(of_users, axis=0)) for name, of_users in views.items()}


def _plain_multipliers(problem: LocalProblem, partners: Sequence[int], duals: Array) -> Multipliers:
    if problem.form == "consensus":
        return by_name(duals, problem.variables) if problem.variables else problem.variable(duals)
    rows: dict[Key, Array] = dict(zip(partners, duals, strict=False)) if problem.shared else {}
    return {j: rows[j][: len(end.b)].reshape(end.shape) for j, end in problem.ties.items() if j in rows}


def _of_own_rows(origin: Origin, duals: Array) -> Array:
    """The multiplier of each entry of the agent's ties.

    Those of an entry's copies add up, and each of its flows has the whole price.
    """
    if (entries := origin.entries) is None:
        return duals
    count = len(origin.ties.b)
    source = entries.source
    is_flow = entries.sign != 0
    shares = np.where(is_flow, entries.sign / np.bincount(source)[source], 1.0)
    total = np.bincount(source, shares * duals[entries.neighbor, entries.column], count)[:count]
    return np.where(origin.ties.inequality, np.maximum(total, 0.0), total)
