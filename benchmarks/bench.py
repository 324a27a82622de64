"""Starts the contenders, each in fresh processes, and brings back what they did."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dadmm_mpi.cli.launch.mpiexec import find_mpiexec
from dadmm_mpi.experiment.result import Result

T = TypeVar("T")
_ROOT = Path(__file__).parent.parent
_LONGEST_JOB = 1800


class Failure(Exception):
    """A contender broke down or gave a wrong answer, so its time means nothing."""


def require(what: str, error: float, allowed: float) -> None:
    if not error <= allowed:
        raise Failure(f"{what} gave a wrong answer: its error is {error:.2g}, and {allowed:g} is allowed")


class Run(NamedTuple):
    result: Result
    megabytes: list[float]
    """Each rank's peak resident memory."""

    @property
    def loop_seconds(self) -> float:
        return float(self.result.summary["seconds"]["iterate"])

    @property
    def other_seconds(self) -> float:
        """From reading the config to the result, without the loop."""
        return float(self.result.summary["seconds"]["total"]) - self.loop_seconds

    @property
    def microseconds(self) -> float:
        """Per iteration, with the checks, the tuning, the history and the checkpoints."""
        return 1e6 * self.loop_seconds / self.result.iterations


@dataclass(frozen=True)
class Bench:
    folder: Path
    """For scratch files."""
    repeats: int
    quick: bool
    problems: tuple[Path, ...] = ()
    """Folders or files with public LPs and QPs."""
    has_disropt: bool = find_spec("disropt") is not None

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def launch(self, contender: str, ranks: int, **arguments: Any) -> list[Any]:
        """What `module.function` of the contenders returns on each rank."""
        return [value for value, _ in self._launch(contender, ranks, arguments)]

    def run(self, config: dict[str, Any], ranks: int) -> Run:
        """`mpiexec -n RANKS dadmm run CONFIG`."""
        answers = self._launch("ours.run", ranks, {"words": self.words_for(config)})
        return Run(self.last_result(), [megabytes for _, megabytes in answers])

    def words_for(self, config: dict[str, Any]) -> list[str]:
        """The arguments of `dadmm run`."""
        (self.folder / "config.json").write_text(json.dumps(config))
        return [str(self.folder / "config.json"), "--out", str(self.folder / "run"), "--force"]

    def last_result(self) -> Result:
        return Result.load(self.folder / "run")

    def python(self, *words: str, ranks: int | None = None) -> float:
        """Runs Python, under mpiexec if `ranks` is given, and gives the seconds until it has ended."""
        command = [*(find_mpiexec().command(ranks) if ranks else ()), sys.executable, *words]
        paths = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
        start = time.perf_counter()
        with subprocess.Popen(
            command,
            env=os.environ | {"PYTHONPATH": paths},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process:
            try:
                output = process.communicate(timeout=_LONGEST_JOB)[0]
            except subprocess.TimeoutExpired:
                output = f"it was still running after {_LONGEST_JOB} s"
            finally:
                process.terminate()  # unlike a kill, this lets mpiexec end its ranks
        if process.returncode:
            raise Failure(f"`{' '.join(command)}` failed:\n{output[-2000:]}")
        return time.perf_counter() - start

    def _launch(self, contender: str, ranks: int, arguments: dict[str, Any]) -> list[tuple[Any, float]]:
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            Path(folder, "task").write_bytes(pickle.dumps((contender, arguments)))
            self.python("-m", "benchmarks.contenders", folder, ranks=ranks)
            return [pickle.loads(Path(folder, f"rank {rank}").read_bytes()) for rank in range(ranks)]
