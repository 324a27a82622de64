"""What an update rule is: settings, a first state, and a step."""

import copy
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Step, Wire
from dadmm_mpi.algorithms.options import AUTO, Option, accept_all, option
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import Form
from dadmm_mpi.problems.oracle import Operation
from dadmm_mpi.program.metric import Weight

DROPOUT = ("agent_activity", "link_failure")
ANY_LOSS = (*DROPOUT, "message_loss", "delay")


class Traits(NamedTuple):
    """What decides whether a rule fits a problem."""

    form: Form
    graph: Graph
    lacks: dict[str, str]
    """What some agent cannot offer ("gradient", "subgradient", "equal ends", "free variables"), and why."""
    seed: int = 0
    wants_acceleration: bool = False
    synchronize: bool | str = False
    """The config's `algorithm.synchronize`."""


class FixedPoint(NamedTuple):
    """Says that a rule's step is an averaged map  (1 − α) I + α R  of its state, where R does not expand.

    `weights` names the state's fields that the step reads, each with its weight in the norm for which that
    holds: a number, or a multiple of the penalty or of its inverse. Other fields are left as they are.

    Examples:
        For ADMM with the penalty 2, and a state with the fields `z` and `duals`:

        >>> FixedPoint({"z": 2.0, "duals": 1 / 2.0}).averaging
        0.5
    """

    weights: Mapping[str, Weight]
    averaging: float = 0.5
    """The α of the averaged map."""


class Rule(ABC):
    """An update rule. Subclasses declare their options as annotated class attributes with defaults.

    A rule holds settings only. Its state is a NamedTuple or dataclass of arrays and numbers, which `step`
    replaces and never changes in place.

    Examples:
        Douglas–Rachford splitting on the edges, with a row of z per neighbour:

        >>> import numpy as np, dadmm_mpi as dadmm
        >>> class State(NamedTuple):
        ...     z: np.ndarray
        >>> class Splitting(Rule):
        ...     def init(self, agent):
        ...         return State(np.zeros((agent.degree, *agent.shape)))
        ...     def step(self, agent, state):
        ...         x = agent.solve(self.penalty * agent.degree, state.z.mean(axis=0) / self.penalty)
        ...         inbox = yield dadmm.Exchange(2 * self.penalty * x - state.z)
        ...         return State((state.z + inbox.values) / 2)
        >>> dadmm.solve({"kind": "sensing"}, {"kind": "ring", "agents": 4}, algorithm=Splitting).status
        'converged'
    """

    name: ClassVar[str]
    forms: ClassVar[Any] = ("consensus",)
    """The problem forms that it solves."""
    tolerates: ClassVar[Collection[str]] = ()
    needs: ClassVar[Operation] = "step"
    penalty_shape: ClassVar[str] = "number"
    """The richest automatic penalty that its arithmetic can take: a "number", "diagonal" or "matrix"."""
    waits: ClassVar[bool] = False
    """Whether it waits for single messages, so that it cannot even be forced to run without them."""
    batched: ClassVar[bool] = False
    """Whether its arithmetic holds for a `Batch` of agents too. Subclasses do not inherit it."""
    sends_shared_rows: ClassVar[bool] = False
    """Whether in the shared form it exchanges rows like the shared value's, whose padding need not travel."""
    takes_events: ClassVar[bool] = False
    """Whether it can go on from `at_solution` with other neighbours, after agents have left or joined."""
    known_options: ClassVar[dict[str, Option]] = {"penalty": option(AUTO, above=0)}

    penalty: Any = AUTO
    """A number, or a Metric; None in a rule that has no penalty."""
    compress: Any = None
    """The option of that name, in the rules that have it."""
    _is_settled = False

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)
        cls.batched = vars(cls).get("batched", False)
        cls.known_options = dict(cls.known_options)
        for key, annotation in inspect.get_annotations(cls).items():
            if "ClassVar" in str(annotation) or key not in vars(cls) or key in _DECLARATIONS:
                continue
            declared = vars(cls)[key]
            cls.known_options[key] = declared if isinstance(declared, Option) else Option(declared)
            setattr(cls, key, cls.known_options[key].default)
        if "fixed_point" not in vars(cls):  # a subclass has another step, which may not be such a map
            cls.fixed_point = Rule.fixed_point  # type: ignore[method-assign]
        if "fused_steps" not in vars(cls):
            cls.fused_steps = Rule.fused_steps  # type: ignore[method-assign]
        if cls.penalty is None:
            cls.known_options.pop("penalty", None)

    def __init__(self, **options: Any) -> None:
        vars(self).update(accept_all(self.known_options, options, ("algorithm",)))

    def __setattr__(self, key: str, value: Any) -> None:
        if self._is_settled:  # retuning replaces the rule, and checkpoints leave it out
            raise AttributeError(f"a rule holds settings only; keep '{key}' in the state that step returns")
        super().__setattr__(key, value)

    @abstractmethod
    def init(self, agent: Agent) -> Any:
        """The state before iteration 1."""

    @abstractmethod
    def step(self, agent: Agent, state: Any) -> Step[Any]:
        """One iteration, as a generator that yields requests for messages and returns the new state."""

    def fixed_point(self, agent: Agent) -> FixedPoint:
        """Define it to have the rule accelerated. Subclasses do not inherit it."""
        raise NotImplementedError

    def fused_steps(self, agent: Agent, state: Any, wire: Wire, count: int) -> Any:
        """The state after so many more steps with one exchange each, or None if there is no quicker way.

        An ordinary step comes before and after, and the bits must be those of `step`. It is not inherited.
        """
        return None

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        """The penalty for costs whose gradient changes by about `curvature` per unit of the shared value."""
        if agent.layout == "consensus":
            return curvature * self.averaging_gain(agent)
        return curvature

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        """Values for other options left on auto. `self.penalty` is set; `tuning` says if it was auto."""
        return {}

    def after_retuning(self, agent: Agent, state: Any, before: Self) -> Any:
        """The state to go on from when the penalty was that of `before` until now."""
        return state

    def after_new_data(self, agent: Agent, state: Any) -> Any:
        """The state to start from, given the last one of an earlier run on other data."""
        return state

    def at_solution(self, agent: Agent, state: Any, edges: Array) -> Any:
        """The first `state` with the multipliers of `agent.start`, so that a start at the optimum stays.

        `edges` has a row per neighbour. What the rows are depends on the agent's layout:

        - consensus: the edges' prices. They sum to the agent's subgradient, and cancel along each edge.
        - coupled: likewise, but they sum to the agent's A x − b less the mean of all agents'.
        - shared and blocks: the agent's subgradient, which has such rows already.
        - network: the links' prices of the neighbours' values, as in `agent.link_point`.
        """
        return state

    def message_weights(self) -> Sequence[Weight]:
        """The weight of each exchange of a step in the rule's norm, for rules with the option `compress`."""
        raise NotImplementedError

    def estimates(self, state: Any) -> dict[str, Array]:
        """What all agents should come to agree on. The history shows how far they are from that."""
        return {}

    def check(self, traits: Traits) -> None:  # noqa: B027
        """Raise SettingError if an option does not suit this problem."""

    def check_agent(self, agent: Agent) -> None:  # noqa: B027
        """Raise SettingError if an option does not suit this agent's own problem."""

    @classmethod
    def misfit(cls, traits: Traits) -> str | None:
        """Why this rule cannot solve such a problem, if it cannot."""
        if traits.form not in cls.forms:
            why = ""
            if "plain ties" in traits.lacks:
                why = ", as its ties are of both kinds or not all agents use them"
            return (
                f"solves the {' or '.join(cls.forms)} form, and this problem has the {traits.form} form{why}"
            )
        if cls.needs in traits.lacks:
            return f"needs a {cls.needs}, but {traits.lacks[cls.needs]}"
        return None

    @staticmethod
    def averaging_gain(agent: Agent) -> float:
        """Penalty per unit of curvature when averaging: a slowly mixing graph needs a higher one."""
        return 1 / (2 * math.sqrt(agent.spectral_gap) * agent.mean_degree)

    def settled(self, agent: Agent, curvature: Weight) -> Self:
        """This rule with a value for every option."""
        tuning = self.penalty is AUTO
        rule = self.replace(penalty=self.automatic_penalty(agent, curvature) if tuning else self.penalty)
        chosen = rule.automatic_options(agent, tuning)
        vars(rule).update({key: value for key, value in chosen.items() if getattr(self, key) is AUTO})
        rule._is_settled = True
        return rule

    @property
    def has_free_clock(self) -> bool:
        """Whether its agents step in real time, in rules that have the option `clock`."""
        return getattr(self, "clock", None) == "free"

    def inner_setting(self, key: str) -> Any:
        """The user's choice of local solver or of its tolerance, in rules that have the option `inner`."""
        return getattr(self, "inner", {}).get(key, AUTO)

    def replace(self, **options: Any) -> Self:
        """A copy with these options, unchecked."""
        rule = copy.copy(self)
        vars(rule).update(options)
        return rule

    def options(self) -> dict[str, Any]:
        """The options' values, under the config's keys."""
        return {declared.key or name: getattr(self, name) for name, declared in self.known_options.items()}


_DECLARATIONS = [key for key, kind in inspect.get_annotations(Rule).items() if "ClassVar" in str(kind)]
"""A subclass may annotate these without making them options."""
