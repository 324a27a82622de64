"""Collecting the ranks' results, and merging the components', once the loop is over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.ties.answers import Answer, answer_of, mean_prices
from dadmm_mpi.problems.ties.records import UNNAMED
from dadmm_mpi.runtime.agents.member import Member, add_uses
from dadmm_mpi.runtime.job import Outcome, Row, Verdict
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.solvers.base import MethodUse
from dadmm_mpi.transport.world import World

_WORST_FIRST = [
    "failed",
    "infeasible",
    "unbounded",
    "diverged",
    "interrupted",
    "time_limit",
    "max_iterations",
    "completed",
    "converged",
]
_TRAFFIC = ("messages", "bytes", "messages_lost", "control_messages", "control_bytes")
_ADDED = ("objective", "ergodic_objective", "messages", "bytes")  # of other columns, the largest counts


class _AgentResult(NamedTuple):
    x: Array
    answer: Answer
    steps: int
    iterates: list[Array]
    local_methods: dict[str, MethodUse]
    step_seconds: float


class _GroupResult(NamedTuple):
    component: int
    verdict: Verdict
    residual: float
    agents: dict[int, _AgentResult]
    rows: list[Row]
    traffic: Array
    acceleration: str


def collect(loops: Sequence[Loop], setup: Setup, world: World) -> Outcome:
    """Called on every rank, and gives each the whole result."""
    groups = [group for part in world.gather(list(map(_group_result, loops))) for group in part]
    leaders = {group.component: group for group in groups if group.rows}
    history, picks = _merge_histories({component: group.rows for component, group in leaders.items()})
    by_index = {i: (agent, picks[group.component]) for group in groups for i, agent in group.agents.items()}
    agents, rows = zip(*(by_index[i] for i in range(len(by_index))), strict=True)
    ending = min(groups, key=_worst_first)
    status, message = ending.verdict
    if len(leaders) > 1 and status not in ("converged", "completed", "interrupted"):
        message = f"in the component of agent {ending.component}, {message}"
    last, traffic = history[-1], np.sum([group.traffic for group in leaders.values()], axis=0)
    prices = mean_prices([agent.answer for agent in agents])
    return Outcome(
        status=status,
        message=f"{message[0].upper()}{message[1:]}.",
        form=setup.form,
        algorithm=setup.rule.name,
        acceleration=next((group.acceleration for group in groups if group.acceleration != "none"), "none"),
        iterations=int(last["iteration"]),
        rounds=int(last["rounds"]),
        objective=last["objective"],
        primal_residual=last["primal_residual"],
        dual_residual=last["dual_residual"],
        x=[agent.x for agent in agents],
        variables=[agent.answer.variables for agent in agents],
        multipliers=[agent.answer.multipliers for agent in agents],
        price=prices.pop(UNNAMED, None),
        prices=prices,
        notes=setup.notes,
        history=history,
        iterates=[np.array(a.iterates)[own] for a, own in zip(agents, rows, strict=True) if a.iterates],
        traffic=dict(zip(_TRAFFIC, map(int, traffic), strict=True)),
        steps=[agent.steps for agent in agents],
        local_methods=add_uses(agent.local_methods for agent in agents),
        step_seconds=[agent.step_seconds for agent in agents],
        seconds=last["seconds"],
    )


def _worst_first(group: _GroupResult) -> tuple[int, float, int]:
    """Of a component's ranks, the one that knows most about the ending has the longest message."""
    return _WORST_FIRST.index(group.verdict.status), -group.residual, -len(group.verdict.message)


def _group_result(loop: Loop) -> _GroupResult:
    assert loop.verdict is not None
    group = loop.group
    agents = {
        m.agent.index: _agent_result(m, point) for m, point in zip(group.members, loop.points, strict=True)
    }
    traffic = np.concatenate([loop.log.traffic, group.control])
    residual = float(np.nan_to_num(max(loop.residuals.primal, loop.residuals.dual), nan=np.inf))
    first, method = group.component.agents[0], loop.accelerator.name
    return _GroupResult(first, loop.verdict, residual, agents, loop.log.rows, traffic, method)


def _agent_result(member: Member, point: Point) -> _AgentResult:
    agent = member.agent
    answer = answer_of(member.problem, (*agent.neighbors, agent.index), point.x, point.subgradient)
    x = np.array(member.problem.variable(point.x))
    work = member.local_methods(), agent.step_seconds
    return _AgentResult(x, answer, member.steps, member.iterates, *work)


def _merge_histories(histories: dict[int, list[Row]]) -> tuple[list[Row], dict[int, Array]]:
    """One history, in which a component that has stopped keeps its last figures, and the rows used."""
    own = {component: [row["iteration"] for row in rows] for component, rows in histories.items()}
    iterations = sorted(set().union(*own.values()))
    picks = {c: np.maximum(np.searchsorted(own[c], iterations, "right") - 1, 0) for c in histories}
    if len(histories) == 1:
        return histories[0], picks
    columns = {"iteration": np.array(iterations)}
    for name in dict.fromkeys(name for rows in histories.values() for name in rows[0] if name != "iteration"):
        values = [
            np.array([row.get(name, 0.0) for row in rows])[picks[c]] for c, rows in sorted(histories.items())
        ]
        merge = np.add if name in _ADDED else np.fmax if name == "penalty" else np.maximum
        columns[name] = merge.reduce(values)
    merged = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in merged], picks
