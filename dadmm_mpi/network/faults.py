"""Which faults an experiment simulates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.graph import Graph

_ROUNDING = 1e-12  # so that the shortest possible burst is allowed


@dataclass(frozen=True)
class ScriptStep:
    """The faults of one iteration of a script."""

    agents_off: tuple[int, ...] = ()
    links_down: tuple[tuple[int, int], ...] = ()
    messages_lost: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Faults:
    """The config's `faults`: chances of outages, what happens to a message, and a script that repeats."""

    agent_activity: float | tuple[float, ...] = 1.0
    link_failure: float = 0.0
    message_loss: float = 0.0
    burst: float | None = None
    delay: int = 0
    noise: float = 0.0
    quantize: float = 0.0
    slow: Mapping[int, float] = field(default_factory=dict)
    script: tuple[ScriptStep, ...] = ()
    force: bool = False
    leave: Mapping[int, int] = field(default_factory=dict)
    join: Mapping[int, int] = field(default_factory=dict)
    """`leave` and `join` map agents to the iteration of their event; see `presence.py`."""

    @property
    def has_events(self) -> bool:
        """Whether any agent leaves or joins."""
        return bool(self.leave or self.join)

    @property
    def outages(self) -> dict[str, float]:
        """The largest probability of each kind of random outage."""
        return {
            "agent_activity": 1 - float(np.min(self.agent_activity)),
            "link_failure": self.link_failure,
            "message_loss": self.message_loss,
        }

    @property
    def disruptions(self) -> list[str]:
        """The faults in use that a rule must tolerate."""
        scripted = {
            "agent_activity": any(step.agents_off for step in self.script),
            "link_failure": any(step.links_down for step in self.script),
            "message_loss": any(step.messages_lost for step in self.script),
        }
        kinds = [kind for kind, chance in self.outages.items() if chance > 0 or scripted[kind]]
        if self.delay > 0:
            kinds.append("delay")
        return kinds

    def check(self, graph: Graph) -> None:
        """Refuse faults that this graph cannot have."""
        if np.ndim(self.agent_activity) and np.size(self.agent_activity) != graph.size:
            cause = f"has {np.size(self.agent_activity)} values for {graph.size} agents"
            raise SettingError(("faults", "agent_activity"), cause)
        for kind, chance in self.outages.items():
            if self.burst is not None and chance < 1 and self.burst * (1 - chance) < chance * (1 - _ROUNDING):
                shortest = chance / (1 - chance)
                cause = f"is too short for {kind}: outages that common last {shortest:.3g} iterations or more"
                raise SettingError(("faults", "burst"), cause)
        for key in ("slow", "leave", "join"):
            _check_agents(("faults", key), tuple(getattr(self, key)), graph)
        for i, when in self.leave.items():
            if i in self.join and max(self.join[i], 1) == max(when, 1):
                raise SettingError(("faults", "join", i), f"agent {i} also leaves at iteration {when}")
        if sum(when > self.join.get(i, -1) for i, when in self.leave.items()) == graph.size:
            raise SettingError(
                ("faults", "leave"), "every agent leaves; at least one must be there at the end"
            )
        edges = set(graph.edges) if self.script else set()
        for position, step in enumerate(self.script):
            _check_agents(("faults", "script", position, "agents_off"), step.agents_off, graph)
            for key, pairs in ("links_down", step.links_down), ("messages_lost", step.messages_lost):
                for i, j in pairs:
                    if (min(i, j), max(i, j)) not in edges:
                        raise SettingError(("faults", "script", position, key), f"[{i}, {j}] is not an edge")


def _check_agents(keys: tuple[str | int, ...], agents: tuple[int, ...], graph: Graph) -> None:
    for i in agents:
        if not 0 <= i < graph.size:
            raise SettingError(keys, f"there is no agent {i}; they are numbered 0 to {graph.size - 1}")
