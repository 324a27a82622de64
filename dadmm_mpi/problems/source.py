"""The interface through which a run reaches the user's CVXPY objects, without importing CVXPY."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.ties.records import Key

Use: TypeAlias = Literal["once", "again", "upgrade", "unknown"]
"""`upgrade` is once, to go on from a checkpoint of format 1."""

# No argument can carry this: the user's model stands between `solve`, which knows how often it will be
# solved, and `from_cvxpy`, which must know. It never changes what a model compiles to.
_use = ContextVar[Use]("use", default="unknown")


class Solved(NamedTuple):
    """What one agent has found. With the multipliers λ, its x minimizes its cost plus λᵀ(what they price)."""

    x: Array
    prices: Mapping[str, Array]
    """Of all couplings, by name."""
    multipliers: Mapping[Key, Array]
    """Of its shared values."""
    of_variable: Array | None
    """The multiplier of its variable, in the consensus and network forms."""
    copies: Mapping[int, tuple[Array, Array]]
    """Where it bears its links' costs itself: its copy of each neighbour's variable, and the multiplier."""


class Source(Protocol):
    """Takes the parameters' new values from the user's objects, and gives them their values and duals."""

    @property
    def may_change(self) -> bool:
        """Whether the problem has parameters, or a function with data of its own."""

    @property
    def is_dpp(self) -> bool:
        """Whether new values need no new compilation."""

    def refresh(self, problem: Any) -> Any:
        """The `LocalProblem` that the user's model returned, at the parameters' present values.

        While they stay as they are, it is the same object as the last time.
        """

    def unsimplified(self, problem: Any) -> Any:
        """The `LocalProblem` that the user's model returned, as checkpoints of format 1 know it."""

    def hand_back(self, solved: Solved | None) -> None:
        """Sets the variables' values and the constraints' duals; to None where there is no solution."""


@contextmanager
def compiling_for(use: Use) -> Iterator[None]:
    """Says how often the models that are compiled within this will be solved."""
    token = _use.set(use)
    try:
        yield
    finally:
        _use.reset(token)


def may_lack_values() -> bool:
    """Whether a parameter may get its value after the model is compiled."""
    return _use.get() == "again"


def may_be_checked() -> bool:
    """Whether a model is compiled outside a run, as to verify one, so that it is to be kept as written."""
    return _use.get() == "unknown"


def may_change() -> bool:
    """Whether it is worth the memory to keep a model, so as to follow its parameters."""
    return _use.get() not in ("once", "upgrade")


def needs_unsimplified() -> bool:
    """Whether a model is compiled a second time, without the simplifications that came after format 1."""
    return _use.get() == "upgrade"
