"""Fits a checkpoint of a run that began in format 1 to today's settings and programs.

Such a checkpoint knows a model only by a hash of its program, and today's compiler may give the same model
another. So the model is compared with the stored iterate itself: a proximal step must lead back to it.
"""

import hashlib
import json
from dataclasses import asdict

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.identity import CANNOT_RESUME, Identity
from dadmm_mpi.runtime.checkpoint.upgrade.keys import began_in_format_1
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
_SAME_POINT = 1e-3  # of the values' size: the first steps of a run are solved ten times as exactly
_SAME_SUM = 1e-9  # of its terms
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
    if groups[0].layout == "coupled":  # whose graph is connected, so that every rank has one group
        _require_same_sides(*old[0], world)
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
        digests = per_agent(agent, list(member.digests))
        is_compiled = (member.originals or [member.problem])[0].stated.source is not None
        if entry["digest"] != digests and is_compiled and _adopt_point(member, entry):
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


def _adopt_point(member: Member, entry: Saved) -> bool:
    """Gives the entry the x of today's program, if its point is one of this model."""
    agent = member.agent
    point = Point(*entry["point"])
    if point.value.shape != agent.shape:
        return False
    try:
        x = _x_at(agent, point) if np.isfinite(point.subgradient_error).all() else agent.x
        if x is None or not _has_same_link_costs(agent, entry["link_point"]):
            return False
    except SolverError:
        return False
    entry["point"] = point._replace(x=x)
    if entry["ergodic"] is not None:
        public = member.problem.public
        entry["ergodic"] = np.concatenate([entry["ergodic"][..., :public], x[..., public:]], axis=-1)
    return True


def _x_at(agent: Agent, point: Point) -> Array | None:
    """The x that has the point's value and subgradient, if there is one."""
    weight = _balancing_weight(point.value, point.subgradient)
    target = point.value + point.subgradient / weight
    x = make_solver(agent.program, agent.interface.A, agent.inequality).solve(weight, agent.flat(target))
    value = agent.expose(x)
    if agent.inequality is not None:
        value = np.where(agent.inequality, np.maximum(value, target), value)
    known_error = point.subgradient_error.max(initial=0) / weight + np.sqrt(abs(point.shortfall) / weight)
    return x if _is_near(value, point.value, target, 2 * known_error) else None


def _has_same_link_costs(agent: Agent, link_point: list[Array] | None) -> bool:
    if link_point is None:
        return True
    rows, slopes = link_point
    weight = _balancing_weight(rows, slopes)
    targets = rows + slopes / weight
    return _is_near(agent.link_costs.solve(weight, targets)[0], rows, targets)


def _balancing_weight(values: Array, slopes: Array) -> float:
    """The weight under which a step is about as long as the values, and never far longer than 1 allows."""
    return float(max(np.abs(slopes).max(initial=0), _SAME_POINT) / (np.abs(values).max(initial=0) or 1.0))


def _is_near(computed: Array, stored: Array, target: Array, allowance: float = 0.0) -> bool:
    size = np.abs([stored, target]).max(initial=0)
    return bool(np.abs(computed - stored).max(initial=0) <= _SAME_POINT * size + allowance)


def _require_same_sides(state: Saved, group: AgentGroup, world: World) -> None:
    """Refuses changed right-hand sides, which show in the history's violation but in no agent's point."""
    values = np.vstack([entry["point"][1] for entry in state["members"]])
    sides = np.vstack([agent.b for agent in group.agents])
    sums = (values - sides).sum(axis=0), np.abs(values).sum(axis=0)
    excess, terms = np.sum(world.gather(sums), axis=0)
    rows = state["log"]["rows"]
    if not rows or rows[-1]["iteration"] != state["iteration"]:
        return
    least = np.abs(excess[~group.agents[0].inequality]).max(initial=0)
    most = max(least, excess.max())  # a value includes the slack of its row
    rounding = _SAME_SUM * terms.max()
    if not least - rounding <= rows[-1]["violation"] <= most + rounding:
        raise InputError(f"the right-hand side of the coupling has changed, {CANNOT_RESUME}")
