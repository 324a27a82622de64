"""A switch under which CVXPY models compile as they did when checkpoints had format 1.

Those checkpoints know a model only by a hash of its compiled program, so checking one takes the same program.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ACTIVE = ContextVar("first_format", default=False)


def is_first_format() -> bool:
    """Whether the switch is on."""
    return _ACTIVE.get()


@contextmanager
def as_first_format() -> Iterator[None]:
    """Turns the switch on for the block."""
    token = _ACTIVE.set(True)
    try:
        yield
    finally:
        _ACTIVE.reset(token)
