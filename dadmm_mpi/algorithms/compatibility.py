"""The one table of what fits what: which rule takes which feature, and which features conflict.

It gives the refusals, the notes of a run that loses a fast path, and the tables of docs/compatibility.md.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import ANY_LOSS, Rule
from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.faults import Faults

_FINE_BITS = 6  # a coarser code's errors cost the acceleration more bytes than it saves


class Settings(NamedTuple):
    """What decides the features that a run uses."""

    rule: type[Rule]
    options: Mapping[str, Any]
    faults: Faults
    """Those that reach the rule. A synchronizer keeps outages and delays from it."""
    has_blocks: bool = False
    """Whether the problem has the shared form in blocks."""

    @classmethod
    def of(cls, rule: Rule, faults: Faults, has_blocks: bool = False) -> "Settings":
        """The settings of a run whose rule has been chosen."""
        return cls(type(rule), rule.options(), faults, has_blocks)


class Feature(NamedTuple):
    """Something that a run may use. Its name is the config's word for it, where it has one."""

    name: str
    is_used: Callable[[Settings], Any]
    is_taken_by: Callable[[type[Rule]], bool] = lambda rule: True


class FastPath(NamedTuple):
    """Something that a run gets unasked, unless a feature or its rule is in the way."""

    name: str
    is_taken_by: Callable[[type[Rule]], bool] = lambda rule: True
    what_rule_lacks: str = ""


class Conflict(NamedTuple):
    """Two features that are refused together, or a fast path that gives way to a feature."""

    first: Feature | FastPath
    second: Feature
    reason: str


def _loss(kind: str) -> Feature:
    return Feature(
        f"faults.{kind}", lambda run: kind in run.faults.disruptions, lambda rule: kind in rule.tolerates
    )


def _takes_free_clock(rule: type[Rule]) -> bool:
    clock = rule.known_options.get("clock")
    return clock is not None and (not clock.choices or "free" in clock.choices)


def _has_inner_solver(run: Settings) -> bool:
    inner = run.options.get("inner")
    return isinstance(inner, Mapping) and inner.get("solver", AUTO) != AUTO


LOSSES = tuple(map(_loss, ANY_LOSS))
NOISE = Feature("faults.noise", lambda run: run.faults.noise)
QUANTIZE = Feature("faults.quantize", lambda run: run.faults.quantize)
EVENTS = Feature(
    "agents that leave or join", lambda run: run.faults.has_events, lambda rule: rule.takes_events
)
COMPRESS = Feature(
    "algorithm.compress",
    lambda run: run.options.get("compress"),
    lambda rule: "compress" in rule.known_options,
)
COARSE_CODE = Feature(
    f"compression by keep or to fewer than {_FINE_BITS} bits",
    lambda run: (compress := run.options.get("compress")) and compress.get("bits", 0) < _FINE_BITS,
)
FREE_CLOCK = Feature("clock: free", lambda run: run.options.get("clock") == "free", _takes_free_clock)
POISSON_CLOCK = Feature("clock: poisson", lambda run: run.options.get("clock") == "poisson")
BLOCKS = Feature("blocks", lambda run: run.has_blocks or run.options.get("blocks") == "nodes")
WEIGHTS = Feature("algorithm.weights", lambda run: run.options.get("weights") is not None)
PARTITION = Feature("algorithm.partition", lambda run: run.options.get("partition") is not None)
INNER_SOLVER = Feature("algorithm.inner.solver", _has_inner_solver)
FORCED = Feature("faults.force", lambda run: set(run.faults.disruptions) - set(run.rule.tolerates))
WAITING = Feature("dropout in a rule that waits", lambda run: run.rule.waits and run.faults.disruptions)

ACCELERATION = FastPath(
    "acceleration",
    lambda rule: rule.fixed_point is not Rule.fixed_point,
    "does not declare a fixed-point state",
)
SYNCHRONIZER = FastPath("the synchronizer")
BATCHES = FastPath("batches", lambda rule: rule.batched, "does not take batches")

DETOURS = FastPath("going on without a dead link")

BY_RULE = (*LOSSES, EVENTS, COMPRESS, FREE_CLOCK)
"""The features that only some rules take."""

_OTHER_MAP = "each iteration is another map"  # acceleration learns from earlier steps
CONFLICTS = (
    Conflict(FREE_CLOCK, EVENTS, "an event needs an iteration that all agents are at"),
    Conflict(COMPRESS, NOISE, "the fault acts on plain numbers"),
    Conflict(COMPRESS, QUANTIZE, "the fault acts on plain numbers"),
    *(
        Conflict(ACCELERATION, feature, _OTHER_MAP)
        for feature in (NOISE, QUANTIZE, COARSE_CODE, FREE_CLOCK, POISSON_CLOCK)
    ),
    *(
        Conflict(ACCELERATION, feature, f"{_OTHER_MAP}, unless algorithm.synchronize is true")
        for feature in LOSSES
    ),
    Conflict(SYNCHRONIZER, FREE_CLOCK, "no agent waits"),
    *(Conflict(DETOURS, feature, "every link has its part") for feature in (BLOCKS, WEIGHTS, PARTITION)),
    Conflict(BATCHES, FREE_CLOCK, "each agent keeps its own time"),
    Conflict(BATCHES, POISSON_CLOCK, "each edge keeps its own time"),
    Conflict(BATCHES, BLOCKS, "each block's owner waits for its members"),
    Conflict(BATCHES, INNER_SOLVER, "each agent's step takes its own number of inner iterations"),
    Conflict(BATCHES, FORCED, "the rule does not say what an agent that is off keeps"),
    Conflict(BATCHES, WAITING, "an agent steps only if one of its links is up"),
)
_REFUSALS = {
    FREE_CLOCK: ("clock", "must be rounds for {}, as {}"),
    COMPRESS: ("compress", "does not go with {}, as {}"),
}


def not_taken(run: Settings) -> list[Feature]:
    """The features in use that the rule does not take."""
    return [feature for feature in BY_RULE if feature.is_used(run) and not feature.is_taken_by(run.rule)]


def refuse_conflicts(run: Settings) -> None:
    """Raises SettingError if two features in use do not go together."""
    for first, second, reason in CONFLICTS:
        if isinstance(first, Feature) and first.is_used(run) and second.is_used(run):
            key, message = _REFUSALS[first]
            raise SettingError(("algorithm", key), message.format(second.name, reason))


def obstacle(path: FastPath, run: Settings) -> str | None:
    """Why the run cannot take this fast path, as a clause. None if it can."""
    if not path.is_taken_by(run.rule):
        return f"{run.rule.name} {path.what_rule_lacks}"
    for first, second, reason in CONFLICTS:
        if first is path and second.is_used(run):
            return f"under {second.name} {reason}"
    return None
