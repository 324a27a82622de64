"""Objects from a user's Python file, named as `file.py:name`."""

import hashlib
import importlib.util
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from dadmm_mpi.errors import InputError, suggest


def locate(spec: str, folder: Path) -> tuple[Path, str]:
    """The file and the name in `file.py:name`. Nothing is imported."""
    file, _, name = spec.rpartition(":")
    if name.startswith("SplitProblem."):
        raise InputError(
            "this run came from dadmm.split, and its folder does not hold the CVXPY problem. To go on, call "
            "split again with this folder as warm_start; to check it, compare with CVXPY's own solve"
        )
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(f"'{spec}' is not of the form file.py:name")
    path = (folder / Path(file).expanduser()).absolute()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    return path, name


def named_in(config: dict[str, Any], folder: Path) -> dict[str, Path]:
    """The Python files that using this config would run, as "model" and "rule". Nothing is imported."""
    files = {}
    for role, section, key in (("model", "problem", "model"), ("rule", "algorithm", "name")):
        with suppress(InputError, KeyError, TypeError):
            files[role] = locate(str(config[section][key]), folder)[0]
    return files


def load_object(spec: str, folder: Path) -> Any:
    """Import the file, once, and take the name from it. What the user's code raises passes through."""
    path, name = locate(spec, folder)
    module = _import(path)
    if not hasattr(module, name):
        callables = [
            key for key, value in vars(module).items() if callable(value) and not key.startswith("_")
        ]
        hint = f"; {suggest(name, callables)}" if callables else ""
        raise InputError(f"{path} defines no '{name}'{hint}")
    return getattr(module, name)


def _import(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    return _execute(path, source)


@cache  # by content, so that a notebook sees an edited file
def _execute(path: Path, source: bytes) -> ModuleType:
    # A name of its own, since users' files are all called model.py, or random.py.
    name = f"dadmm_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that a sibling cannot hide a library
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module
