"""One line about an exception, which points at the user's code."""

import sysconfig
import traceback
from pathlib import Path

from dadmm_mpi.errors import InputError, RunError

_PACKAGE = str(Path(__file__).parent)


def is_own(file: str) -> bool:
    """Whether the file is part of this package."""
    return file.startswith(_PACKAGE)


def is_library(file: str) -> bool:
    """Whether the file is part of this package, of Python or of an installed one, and so not the user's."""
    folders = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return is_own(file) or file.startswith(("<frozen", *folders)) or "site-packages" in Path(file).parts


def describe(error: BaseException) -> str:
    """Our own errors as they are; others with the last line outside this package and the libraries."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    else:
        text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_library(frame.filename)]
    own = [frame for frame in own if frame.line or frame.filename.startswith("<")]  # not compiled extensions
    if isinstance(error, SyntaxError) or not frames or (isinstance(error, OSError) and not own):
        return text
    frame = (own or frames)[-1]
    return f"{text}\n  at {frame.filename}, line {frame.lineno}" + (f": {frame.line}" if frame.line else "")
