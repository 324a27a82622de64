"""Running the command, killing one of its ranks, and comparing two run folders."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from dadmm_mpi import Result

_PATIENCE_SECONDS = 120
_TIMED = ("seconds", "slowest_agent", "ranks")
_VARYING = ("checkpoints", "state", "summary.json", "history.csv")


class Wire(NamedTuple):
    """Where a rank signals itself: see tripwire/sitecustomize.py."""

    pattern: str
    rank: int = 0
    count: int = 1  # type: ignore[assignment]
    signal: int = signal.SIGKILL


def tripwires(folder: Path, *wires: Wire) -> dict[str, str]:
    """The environment in which successive jobs trip over these. `folder` is empty once all have."""
    folder.mkdir(exist_ok=True)
    for number, wire in enumerate(wires):
        (folder / f"{number:03}.json").write_text(json.dumps(wire._asdict()))
    paths = [str(Path(__file__).with_name("tripwire")), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"PYTHONPATH": os.pathsep.join(paths), "TRIPWIRES": str(folder.absolute())}


class Command:
    """`dadmm` as a process of its own."""

    def __init__(self, words: Sequence[str], folder: Path, environment: dict[str, str] | None = None) -> None:
        self.process = psutil.Popen(
            [sys.executable, "-m", "dadmm_mpi", *words],
            cwd=folder,
            env=os.environ | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    def ranks(self) -> list[psutil.Process]:
        """Those that are alive now."""
        with suppress(psutil.Error):
            family = self.process.children(recursive=True)
            return [
                child for child in family if child.cmdline()[1:4] == ["-P", "-m", "dadmm_mpi.cli.launch.rank"]
            ]
        return []

    def await_ranks(self) -> None:
        """Return once the first has started."""
        while self.process.poll() is None and not self.ranks():
            time.sleep(0.03)

    def kill_a_rank(self, after_seconds: float, rng: random.Random) -> bool:
        """Says whether there still was one."""
        self.await_ranks()
        time.sleep(after_seconds)
        with suppress(IndexError, psutil.NoSuchProcess):
            rng.choice(self.ranks()).kill()
            return True
        return False

    def end(self) -> tuple[int, str]:
        """The exit status and the standard error. A job that hangs is killed."""
        try:
            errors = self.process.communicate(timeout=_PATIENCE_SECONDS)[1]
        except subprocess.TimeoutExpired:
            for process in [*self.process.children(recursive=True), self.process]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            errors = "it hung\n" + self.process.communicate()[1]
        return self.process.returncode, errors


def differences(folder: Path, unbroken: Path) -> list[str]:
    """The files that are missing, left over or not the same, times and the number of ranks apart."""
    if not (folder / "summary.json").exists():
        return ["summary.json"]
    ours, theirs = _content(folder), _content(unbroken)
    return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]


def _content(folder: Path) -> dict[str, object]:
    run = Result.load(folder)
    return {
        **{
            path.name: path.name in _VARYING or path.is_dir() or path.read_bytes()
            for path in folder.iterdir()
        },
        **{str(path.relative_to(folder)): True for path in folder.glob("*/.*")},
        **{f"summary.json: {key}": value for key, value in run.summary.items() if key not in _TIMED},
        "history.csv": repr([row | {"seconds": 0} for row in run.history]),
    }
