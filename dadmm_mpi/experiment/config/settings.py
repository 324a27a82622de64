"""The config's sections. `problem`, `graph` and `algorithm` are checked further once their kind is known."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from dadmm_mpi.catalog.base import ConfigPath, Section
from dadmm_mpi.catalog.common.keys import Column, by_shape
from dadmm_mpi.network.faults import Faults, LinkFaults, ScriptStep
from dadmm_mpi.network.graph import MAX_AGENTS
from dadmm_mpi.runtime.job import Limits

MAX_DELAY = 10_000
MAX_SECONDS = 1e9

AgentNumber = Annotated[int, Field(ge=0, lt=MAX_AGENTS)]
Pairs = tuple[tuple[AgentNumber, AgentNumber], ...]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Iterations = Annotated[int, Field(ge=1, le=10**18)]
Seconds = Annotated[float, Field(gt=0, le=MAX_SECONDS)]
Activity = Annotated[float, Field(gt=0, le=1)]
FailureRate = Annotated[float, Field(ge=0, lt=1)]


class StopSection(Section):
    """`stop`: when a run ends."""

    tolerance: Annotated[float, Field(ge=0, lt=1)] = Limits.tolerance
    max_iterations: Iterations = Limits.max_iterations
    time_limit: Seconds | None = None
    stall_limit: Seconds = Limits.stall_limit


class CheckpointSection(Section):
    """`checkpoint`: how often a run is saved."""

    every: Annotated[int, Field(ge=0, le=10**18)] | None = None


class HistorySection(Section):
    """`history`: how often a row is kept, and what goes with it."""

    every: Iterations | None = None
    ergodic: bool = False
    iterates: bool = False


class ScriptStepSection(Section):
    """An entry of `faults.script`: what is down in one iteration."""

    agents_off: tuple[AgentNumber, ...] = ()
    links_down: Pairs = ()
    messages_lost: Pairs = ()


class LinkSection(Section):
    """An entry of `faults.links`: the rates on one link."""

    edge: tuple[AgentNumber, AgentNumber]
    link_failure: Annotated[float, Field(ge=0, le=1)] | None = None
    message_loss: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _require_a_rate(self) -> "LinkSection":
        if self.link_failure is None and self.message_loss is None:
            raise ValueError("needs a link_failure or a message_loss")
        return self


class FaultsSection(Section):
    """`faults`: the simulated failures of agents and links."""

    agent_activity: Activity | tuple[Activity, ...] = 1.0
    link_failure: FailureRate = 0.0
    message_loss: FailureRate = 0.0
    burst: Annotated[float, Field(ge=1)] | None = None
    delay: Annotated[NonNegativeInt, Field(le=MAX_DELAY)] = 0
    noise: NonNegativeFloat = 0.0
    quantize: NonNegativeFloat = 0.0
    slow: dict[AgentNumber, Annotated[float, Field(ge=0, le=MAX_SECONDS)]] = {}
    script: tuple[ScriptStepSection, ...] = ()
    force: bool = False
    leave: dict[AgentNumber, Annotated[int, Field(ge=0, le=10**18)]] = {}
    join: dict[AgentNumber, Annotated[int, Field(ge=0, le=10**18)]] = {}
    links: tuple[LinkSection, ...] = ()

    def faults(self) -> Faults:
        """The section as the network layer takes it."""
        values = dict(self)
        values["script"] = tuple(ScriptStep(**dict(step)) for step in self.script)
        values["links"] = tuple(LinkFaults(**dict(link)) for link in self.links)
        return Faults(**values)


class FigureSection(Section):
    """An entry of `sweep.figures`: measures, each with the costs to plot it against, or else a drawing."""

    panels: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    draw: Literal["graphs", "states"] | None = None
    settings: list[str] = ["*"]
    log: bool = False


class SweepSection(Section):
    """`sweep`: the settings and seeds that `dadmm sweep` runs, and what its report shows first."""

    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    variants: dict[str | int | float, dict[str, Any]] = {}
    seeds: PositiveInt | Annotated[list[Seed], Field(min_length=1)] | None = None
    measure: str = "error"
    figures: dict[str, FigureSection] = {}


def _label(name: Any) -> Any:
    """A node's label from the config, with lists turned into the tuples that NetworkX uses."""
    if isinstance(name, dict) or name is None:
        raise ValueError("must be a name, a number or a list of these")
    return tuple(map(_label, name)) if isinstance(name, list) else name


def _stored_label(name: Any) -> Any:
    """A node's label as config.yaml stores it. An object that is no number or tuple becomes text."""
    if isinstance(name, tuple):
        return list(map(_stored_label, name))
    if isinstance(name, np.generic):
        name = name.item()
    return name if type(name) in (int, float, bool) else str(name)


class EdgeColumnsSection(Section):
    """`graph.columns` with a file: what its table calls the two ends of an edge."""

    source: Column = "source"
    target: Column = "target"


_GraphColumns = Annotated[
    int | EdgeColumnsSection,
    by_shape("a grid's width, or a file's {source, target}", number=PositiveInt, keys=EdgeColumnsSection),
]


class GraphSection(Section):
    """`graph`: a kind with its options, a list of edges, or a file."""

    kind: str | None = None
    edges: Pairs | None = None
    file: ConfigPath | None = None
    agents: Annotated[int, Field(ge=1, le=MAX_AGENTS)] | None = None
    columns: _GraphColumns | None = None
    links: NonNegativeInt | None = None
    degree: PositiveFloat | None = None
    probability: Annotated[float, Field(ge=0, le=1)] | None = None
    radius: PositiveFloat | None = None
    positions: ConfigPath | None = None
    labels: list[Annotated[Any, AfterValidator(_label), PlainSerializer(_stored_label)]] | None = None


class Settings(Section):
    """A whole config, validated. docs/config.md explains each key."""

    seed: Seed = 0
    problem: dict[str, Any]
    graph: GraphSection = Field(default_factory=GraphSection)
    algorithm: dict[str, Any] = {}
    faults: FaultsSection = Field(default_factory=FaultsSection)
    stop: StopSection = Field(default_factory=StopSection)
    checkpoint: CheckpointSection = Field(default_factory=CheckpointSection)
    history: HistorySection = Field(default_factory=HistorySection)
    warm_start: ConfigPath | None = None
    sweep: SweepSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_sections(cls, data: object) -> object:
        """A section whose keys are all commented out is as good as absent."""
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}
