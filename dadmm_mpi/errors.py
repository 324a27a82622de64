"""The errors that reach users. Each one's text is a whole message: the cause, the place and what to try."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A config, a data file or a model cannot be used. Nothing has run."""


class SettingError(InputError):
    """A bad value under a config key, such as ("algorithm", "penalty"). The config's reader adds its line."""

    def __init__(self, keys: tuple[str | int, ...], cause: str) -> None:
        super().__init__(keys, cause)
        self.keys = keys
        self.cause = cause

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.keys))}: {self.cause}"


class RunError(RuntimeError):
    """An agent or the runtime failed during a run."""


def printable(text: object) -> str:
    """Text from a user's file with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
