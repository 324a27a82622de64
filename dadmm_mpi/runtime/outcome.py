"""Collecting the ranks' results, and merging the components', once the loop is over."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial
from itertools import cycle, repeat
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.ties.answers import Answer, answer_of, answers_of_stack, mean_prices, no_answer
from dadmm_mpi.problems.ties.records import UNNAMED
from dadmm_mpi.runtime.agents.member import Member, add_uses
from dadmm_mpi.runtime.job import Outcome, Row, Verdict
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.solvers.base import MethodUse
from dadmm_mpi.transport.world import World

_WORST_FIRST = [
    "failed",
    "disconnected",
    "infeasible",
    "unbounded",
    "diverged",
    "undecided",
    "interrupted",
    "time_limit",
    "max_iterations",
    "completed",
    "converged",
]
_TRAFFIC = ("messages", "bytes", "messages_lost", "control_messages", "control_bytes")
_ADDED = ("objective", "ergodic_objective", "messages", "bytes", "control_bytes")  # else the largest counts


class _MemberResult(NamedTuple):
    """A member's result, in which each array has a row per agent."""

    indices: Array
    x: Array
    answers: list[Answer] | Answer
    """Each agent's; or for a batch of plain problems, one whose arrays have a row per agent."""
    steps: Array
    iterates: list[Array]
    local_methods: dict[str, MethodUse]
    step_seconds: float
    shapes: list[tuple[int, ...]]
    """The shape of each agent's variable, or one shape for all."""


class _GroupResult(NamedTuple):
    component: int
    verdict: Verdict
    residual: float
    members: list[_MemberResult]
    rows: list[Row]
    traffic: Array
    acceleration: str
    notes: list[str]


def collect(loops: Sequence[Loop], setup: Setup, world: World) -> Outcome:
    """Returns the whole network's result. Every rank must call it."""
    groups = [group for part in world.gather(list(map(_group_result, loops))) for group in part]
    leaders = {group.component: group for group in groups if group.rows}
    history, picks = _merge_histories({component: group.rows for component, group in leaders.items()})
    members = [
        member._replace(iterates=[member.iterates[k] for k in picks[group.component]])
        if member.iterates
        else member
        for group in groups
        for member in group.members
    ]
    ending = min(groups, key=_worst_first)
    status, message, _ = ending.verdict
    if len(leaders) > 1 and status not in ("converged", "completed", "interrupted"):
        message = f"in the component of agent {ending.component}, {message}"
    last = history[-1]
    traffic = np.sum([group.traffic for group in leaders.values()], axis=0)
    prices = _prices(members)
    iterates = []
    if members[0].iterates:
        iterates = _in_order(members, lambda member: _shaped(member, np.stack(member.iterates, axis=1)))
    return Outcome(
        status=status,
        message=f"{message[0].upper()}{message[1:]}.",
        form=setup.form,
        algorithm=setup.rule.name,
        acceleration=next((group.acceleration for group in groups if group.acceleration != "none"), "none"),
        is_synchronized=setup.job.synchronize is True,
        iterations=int(last["iteration"]),
        rounds=int(last["rounds"]),
        objective=last["objective"],
        bound=_bound(leaders, loops[0]),
        primal_residual=last["primal_residual"],
        dual_residual=last["dual_residual"],
        x=_in_order(members, lambda member: _shaped(member, member.x)),
        variables=_in_order(members, partial(_each, field="variables")),
        multipliers=_in_order(members, partial(_each, field="multipliers")),
        price=prices.pop(UNNAMED, None),
        prices=prices,
        notes=[*setup.notes, *{note: None for group in leaders.values() for note in group.notes}],
        history=history,
        iterates=iterates,
        traffic=dict(zip(_TRAFFIC, map(round, traffic.tolist()), strict=True)),
        steps=_in_order(members, lambda member: member.steps.tolist()),
        local_methods=add_uses(member.local_methods for member in members),
        step_seconds=_in_order(members, lambda member: repeat(member.step_seconds)),
        seconds=last["seconds"],
    )


def _bound(leaders: dict[int, _GroupResult], loop: Loop) -> float | None:
    """The sum of the components' bounds, if each has one."""
    verdicts = [group.verdict for _, group in sorted(leaders.items())]
    bounds = [verdict.bound for verdict in verdicts if verdict.bound is not None]
    sign = -1 if loop.group.members[0].problem.maximize else 1
    return sign * float(sum(bounds)) if len(bounds) == len(leaders) else None


def _worst_first(group: _GroupResult) -> tuple[int, float, int]:
    """Sorts the worst ending first. On a tie, the rank with the longest message knows most about it."""
    return _WORST_FIRST.index(group.verdict.status), -group.residual, -len(group.verdict.message)


def _group_result(loop: Loop) -> _GroupResult:
    assert loop.verdict is not None
    group = loop.group
    members = list(map(_member_result, group.members, loop.points))
    traffic = np.append(loop.log.traffic, [group.control.tally.messages, group.control.tally.bytes])
    residual = float(np.nan_to_num(loop.residuals.larger, nan=np.inf))
    first = group.component.first
    method = loop.phase.accelerator.name
    notes = [*filter(None, [loop.phase.accelerator.note]), *loop.phases.notes_on_links()]
    return _GroupResult(first, loop.verdict, residual, members, loop.log.rows, traffic, method, notes)


def _member_result(member: Member, point: Point) -> _MemberResult:
    agent = member.agent
    problems = member.originals or [member.problem]
    answers: list[Answer] | Answer
    if not member.is_present:
        answers = [no_answer(member.problem)]
    elif member.originals or not agent.batch:
        points = map(member.point_of, repeat(point), range(agent.size))
        answers = [
            answer_of(problem, (*agent.neighbors_of(k), agent.index), agent_point.x, agent_point.subgradient)
            for k, (problem, agent_point) in enumerate(zip(problems, points, strict=True))
        ]
    else:
        answers = answers_of_stack(member.problem, point.subgradient)
    rows = point.x.reshape(agent.size, -1)
    shapes = [problem.variable(row).shape for problem, row in zip(problems, rows, strict=False)]
    x, *iterates = (
        np.array(values).reshape(agent.size, -1) for values in (member.variable(point.x), *member.iterates)
    )
    steps = np.broadcast_to(member.steps, agent.size)
    seconds = agent.step_seconds / agent.size
    return _MemberResult(
        np.ravel(agent.index), x, answers, steps, iterates, member.local_methods(), seconds, shapes
    )


def _in_order(members: Sequence[_MemberResult], items: Callable[[_MemberResult], Iterable[Any]]) -> list[Any]:
    """Returns an item per agent, in the order of the agents' numbers."""
    ordered: list[Any] = [None] * sum(len(member.indices) for member in members)
    for member in members:
        for i, item in zip(member.indices.tolist(), items(member), strict=False):
            ordered[i] = item
    return ordered


def _shaped(member: _MemberResult, rows: Array) -> Iterable[Array]:
    """Each agent's row in the shape of its variable, which is the last axis."""
    lead = rows.shape[1:-1]
    if len(member.shapes) == 1 and (lead or member.shapes[0]):
        return rows.reshape(len(rows), *lead, *member.shapes[0])
    return (row.reshape((*lead, *shape)) for row, shape in zip(rows, cycle(member.shapes)))


def _each(member: _MemberResult, field: str) -> Iterable[Any]:
    """One field of each agent's answer."""
    if isinstance(member.answers, list):
        return (getattr(answer, field) for answer in member.answers)
    whole = getattr(member.answers, field)
    return _shaped(member, whole) if isinstance(whole, np.ndarray) else (copy(whole) for _ in member.indices)


def _prices(members: Sequence[_MemberResult]) -> dict[str, Array]:
    """Returns each coupling's price, as the mean over its users in the order of their numbers."""

    def views(member: _MemberResult) -> Iterable[dict[str, Array]]:
        if isinstance(member.answers, list):
            return (answer.prices for answer in member.answers)
        return ({name: row} for name, rows in member.answers.prices.items() for row in rows)

    return mean_prices(prices for prices in _in_order(members, views) if prices)


def _merge_histories(histories: dict[int, list[Row]]) -> tuple[list[Row], dict[int, Array]]:
    """One history, in which a component that has stopped keeps its last figures, and the rows used."""
    written = {component: [row["iteration"] for row in rows] for component, rows in histories.items()}
    iterations = sorted(set().union(*written.values()))
    picks = {c: np.maximum(np.searchsorted(written[c], iterations, "right") - 1, 0) for c in histories}
    if len(histories) == 1:
        return histories[0], picks
    columns = {"iteration": np.array(iterations)}
    for name in dict.fromkeys(name for rows in histories.values() for name in rows[0] if name != "iteration"):
        values = [
            np.array([row.get(name, 0.0) for row in rows])[picks[c]] for c, rows in sorted(histories.items())
        ]
        if name in _ADDED:
            merge: np.ufunc = np.add
        else:
            merge = np.fmax if name == "penalty" else np.maximum
        columns[name] = merge.reduce(values)
    merged = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in merged], picks
