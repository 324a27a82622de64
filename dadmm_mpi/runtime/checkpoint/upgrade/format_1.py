"""Fits a checkpoint of a run that began in format 1 to today's settings and programs.

Such a checkpoint knows a model by the fingerprint of its program without the later simplifications. So the
model is compiled that way too, for the comparison alone, and the stored iterate moves to today's program.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from types import FunctionType

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.interface import links_of
from dadmm_mpi.problems.links import Link, OwnCost, Projection
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.identity import CANNOT_RESUME, Identity
from dadmm_mpi.runtime.checkpoint.upgrade.keys import began_in_format_1
from dadmm_mpi.runtime.setup.parts import digested_data
from dadmm_mpi.runtime.state.regroup import entries_for, per_agent
from dadmm_mpi.runtime.state.saved_fields import Saved
from dadmm_mpi.solvers.base import SolverError
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.transport.world import World

_FAULTS = (
    "Faults(agent_activity={agent_activity!r}, link_failure={link_failure!r}, message_loss={message_loss!r}, "
    "burst={burst!r}, delay={delay!r}, noise={noise!r}, quantize={quantize!r}, slow={slow!r}, "
    "script=({script}), force={force!r})"
)
_SCRIPT_STEP = "Scene(agents_off={agents_off!r}, links_down={links_down!r}, messages_lost={messages_lost!r})"
_LEAST_SLOPE = 1e-3
_NOTES_ON_X = ("look", "x at look", "nearest")


def fitted_to_models(
    states: list[Saved], groups: list[AgentGroup], identity: Identity, world: World
) -> list[Saved]:
    """Fits the states on every rank. One of another problem keeps its fingerprints, and is then refused."""
    old = [pair for pair in zip(states, groups, strict=True) if began_in_format_1(pair[0])]
    if not any(world.gather(bool(old))):
        return states

    def fit_all() -> None:
        for state, group in old:
            _fit(state, group, identity)

    world.together(fit_all)
    return states


def _fit(state: Saved, group: AgentGroup, identity: Identity) -> None:
    if isinstance(state["identity"], str):
        if not _has_same_settings(state["identity"], identity):
            raise InputError(
                f"the seed, graph, faults or algorithm changed since the checkpoint, {CANNOT_RESUME}"
            )
        state["identity"] = identity.settings | {"the acceleration": "none"}
    state["members"] = entries_for(group.agents, state["members"])
    state["notes"].pop("look", None)
    for member, entry in zip(group.members, state["members"], strict=True):
        agent = member.agent
        entry["notes"] = {key: note for key, note in entry["notes"].items() if key not in _NOTES_ON_X}
        entry["solvers"] = {}
        if identity.rule.needs == "soft step" and agent.degree and len(entry["state"][-1]) != agent.soft_rows:
            entry["state"][-1] = np.zeros(agent.soft_rows)  # the multipliers of other rows
        if np.ravel(entry["digest"]).tolist() == _digests(member, identity.job.graph):
            digests = per_agent(agent, list(member.digests))
            if entry["digest"] != digests:
                _adopt_point(member, entry)
            entry["digest"] = digests


def _has_same_settings(stored: str, identity: Identity) -> bool:
    """Format 1 has a hash of the settings as Python printed them, the rule's name and its options."""
    job, rule = identity.job, identity.rule
    faults = asdict(job.faults)
    steps = [_SCRIPT_STEP.format(**step) for step in faults["script"]]
    script = f"{steps[0]}," if len(steps) == 1 else ", ".join(steps)
    printed = _FAULTS.format(**faults | {"script": script})
    text = f"({job.seed}, {printed}, {job.graph.edges!r}, {job.rule_digest!r}, {job.ergodic})"
    hashed, name, options = json.loads(stored)
    present_options = json.loads(json.dumps(rule.options(), default=repr))
    return (
        not (job.faults.has_events or rule.compress)
        and name == rule.name
        and options.items() <= present_options.items()
        and hashed == hashlib.sha256(text.encode()).hexdigest()
    )


def _digests(member: Member, graph: Graph) -> list[str]:
    """The fingerprint that format 1 has of each of the member's agents."""
    if member.agent.batch and not member.originals:  # plain data, whose fingerprints are still the same
        return list(member.digests)
    pairs = zip(member.originals or [member.problem], np.ravel(member.agent.index).tolist(), strict=True)
    return [_digest(problem, Node(i, graph.size, graph.neighbors[i])) for problem, i in pairs]


def _digest(problem: LocalProblem, node: Node) -> str:
    if problem.source is not None:
        problem = problem.source.unsimplified(problem)
    return digest(digested_data(problem, list(map(_as_digested, links_of(problem, node)))))


def _as_digested(link: Link) -> object:
    if isinstance(link, OwnCost):
        return replace(link, program=link.unsimplified or link.program)
    if isinstance(link, Projection):
        return link.stored_as, "project", _bytecode(link.project)
    return link


def _bytecode(function: object) -> list[object]:
    """Format 1 knew a function by its code, and by the numbers that it holds."""
    if not isinstance(function, FunctionType):
        return []
    held = [*function.__code__.co_consts, *(cell.cell_contents for cell in function.__closure__ or ())]
    return [function.__code__.co_code, [one for one in held if isinstance(one, np.ndarray | int | float)]]


def _adopt_point(member: Member, entry: Saved) -> None:
    """Gives the entry the x of today's program."""
    point = Point(*entry["point"])
    x = member.agent.x
    if np.isfinite(point.subgradient_error).all():
        with suppress(SolverError):  # the next step gives x anew, or reports the failure
            x = _x_at(member.agent, point)
    entry["point"] = point._replace(x=x)
    if entry["ergodic"] is not None:
        public = member.problem.public
        entry["ergodic"] = np.concatenate([entry["ergodic"][..., :public], x[..., public:]], axis=-1)


def _x_at(agent: Agent, point: Point) -> Array:
    """The x that has the point's value and subgradient, by a step that is about as long as the value."""
    slope = max(np.abs(point.subgradient).max(initial=0), _LEAST_SLOPE)
    weight = float(slope / (np.abs(point.value).max(initial=0) or 1.0))
    target = point.value + point.subgradient / weight
    return make_solver(agent.program, agent.interface.A, agent.inequality).solve(weight, agent.flat(target))
