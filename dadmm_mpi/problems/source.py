"""The model that an agent's problem was compiled from."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_awaiting = ContextVar("is_awaiting", default=False)


@contextmanager
def awaiting_values() -> Iterator[None]:
    """Within this, a model may have parameters that get their values later."""
    token = _is_awaiting.set(True)
    try:
        yield
    finally:
        _is_awaiting.reset(token)


def may_lack_values() -> bool:
    """Whether a parameter without a value is no mistake yet."""
    return _is_awaiting.get()
