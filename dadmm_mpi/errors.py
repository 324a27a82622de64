"""The errors that reach users. Each one's text is a whole message: the cause, the place and what to try."""

import difflib
from collections.abc import Iterable

FAILED, BAD_INPUT, NO_SOLUTION = 1, 2, 3  # exit statuses


class InputError(ValueError):
    """A config, a data file or a model cannot be used. Nothing has run, and no folder was changed.

    The text names the cause, the place and what to try. The `dadmm` command prints it and exits with 2.

    Examples:
        >>> import dadmm_mpi as dadmm
        >>> try:
        ...     dadmm.solve({"kind": "sensing"}, stop={"tolerence": 1e-3})
        ... except dadmm.InputError as error:
        ...     print(error)
        stop.tolerence: unknown key; did you mean 'tolerance'?
    """

    is_on_every_rank = False
    """Whether all ranks of the job raise it, so that one may print it and none is left waiting."""


class SettingError(InputError):
    """A bad value under a config key, such as ("algorithm", "penalty"). The config's reader adds its line."""

    def __init__(self, keys: tuple[str | int, ...], cause: str) -> None:
        super().__init__(keys, cause)
        self.keys = keys
        self.cause = cause

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.keys))}: {self.cause}"


class RunError(RuntimeError):
    """An agent or the runtime failed during a run.

    The text names the agent and, where your code raised, its file and line. A run folder keeps it as the
    message of the status `failed`. The `dadmm` command prints it and exits with 1. A run that merely finds
    no solution raises nothing: see `Result.status`.

    Examples:
        >>> import dadmm_mpi as dadmm
        >>> def broken(node):
        ...     raise OSError("the meter is offline")
        >>> try:
        ...     dadmm.solve(broken, graph={"agents": 2})
        ... except dadmm.RunError as error:
        ...     print("the meter is offline" in str(error))
        True
    """

    is_on_every_rank = False
    """As for `InputError`."""


class RankLost(RunError):
    """A rank died or froze. Unlike an exception in a model, that need not happen again."""


def exit_status(error: Exception) -> int:
    """The status with which a process ends on this error."""
    return BAD_INPUT if isinstance(error, InputError) else FAILED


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
