"""Which faults an experiment simulates."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.draws import edge_keys
from dadmm_mpi.network.graph import Graph

_ON_LINKS = ("link_failure", "message_loss")
_ROUNDING = 1e-12  # so that the shortest possible burst is allowed


@dataclass(frozen=True)
class ScriptStep:
    """The faults of one iteration of a script."""

    agents_off: tuple[int, ...] = ()
    links_down: tuple[tuple[int, int], ...] = ()
    messages_lost: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class LinkFaults:
    """The rates on one link. Where one is None, the network's own holds."""

    edge: tuple[int, int]
    link_failure: float | None = None
    message_loss: float | None = None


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
    links: tuple[LinkFaults, ...] = ()

    @property
    def has_events(self) -> bool:
        """Whether any agent leaves or joins."""
        return bool(self.leave or self.join)

    @property
    def outages(self) -> dict[str, list[float]]:
        """The probabilities of each kind of random outage."""
        chances = {"agent_activity": [1 - float(np.min(self.agent_activity))]}
        for kind in _ON_LINKS:
            rates = (getattr(source, kind) for source in (self, *self.links))
            chances[kind] = [rate for rate in rates if rate is not None]
        return chances

    @property
    def disruptions(self) -> list[str]:
        """The faults in use that a rule must tolerate."""
        scripted = {
            "agent_activity": any(step.agents_off for step in self.script),
            "link_failure": any(step.links_down for step in self.script),
            "message_loss": any(step.messages_lost for step in self.script),
        }
        kinds = [kind for kind, chances in self.outages.items() if any(chances) or scripted[kind]]
        if self.delay > 0:
            kinds.append("delay")
        return kinds

    def synchronized(self) -> "Faults":
        """The faults that still reach a rule whose messages are resent and waited for."""
        return Faults(
            noise=self.noise, quantize=self.quantize, slow=self.slow, leave=self.leave, join=self.join
        )

    def activity_of(self, agents: Array) -> Array:
        """Each agent's chance of being on."""
        activity = np.asarray(self.agent_activity)
        return activity[agents] if activity.ndim else np.broadcast_to(activity, agents.shape)

    def rates_on(self, kind: str, edges: Array) -> Array:
        """The `link_failure` or the `message_loss` on each link, given their `edge_keys`."""
        rates = np.full(len(edges), float(getattr(self, kind)))
        for link in self.links:
            if (rate := getattr(link, kind)) is not None:
                rates[edges == edge_keys(*link.edge)] = rate
        return rates

    def check(self, graph: Graph) -> None:
        """Refuse faults that this graph cannot have."""
        if np.ndim(self.agent_activity) and np.size(self.agent_activity) != graph.size:
            cause = f"has {np.size(self.agent_activity)} values for {graph.size} agents"
            raise SettingError(("faults", "agent_activity"), cause)
        for kind, chances in self.outages.items():
            chance = max((chance for chance in chances if chance < 1), default=0.0)
            if self.burst is not None and self.burst * (1 - chance) < chance * (1 - _ROUNDING):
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
        self._check_links(graph)

    def _check_links(self, graph: Graph) -> None:
        edges = set(graph.edges) if self.script or self.links else set()
        listed = set()
        for position, link in enumerate(self.links):
            i, j = link.edge
            place = "faults", "links", position, "edge"
            if (min(i, j), max(i, j)) not in edges:
                raise SettingError(place, f"[{i}, {j}] is not an edge")
            if frozenset(link.edge) in listed:
                raise SettingError(place, f"[{i}, {j}] is listed twice; its rates hold in both directions")
            listed.add(frozenset(link.edge))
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
