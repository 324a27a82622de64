"""Kills ranks under --restarts:  python -m benchmarks.restarts [--runs N] [--first SEED] [--every-step]

Each seed gives an example, 1 to 3 ranks, a cadence of checkpoints, a way to the run folder, a rank, and a
moment between the first rank's start and the job's end. The folder must equal that of an unbroken run.
"""

import argparse
import itertools
import random
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.restarts.trials import Command, Wire, differences, tripwires
from dadmm_mpi.cli.examples import examples

_EXAMPLES = {
    "dispatch": ("faults.message_loss=0.3", "stop={tolerance: 0, max_iterations: 1500}"),
    "ev-charging": ("stop.tolerance=1e-8",),
    "sensing": ("faults.agent_activity=0.5", "stop={tolerance: 0, max_iterations: 1000}"),
    "denoise": ("stop.max_iterations=20",),
}
_WAYS = ("new", "numbered", "--force", "resume")
_CADENCES = ("null", "0", "5", "50")


class Setting(NamedTuple):
    """What is run. Under `--force` and `resume`, the folder first holds a run of ten iterations."""

    example: str
    ranks: int
    cadence: str
    way: str

    def start(self, folder: Path, environment: dict[str, str] | None = None) -> Command:
        """With `folder` made anew as the working folder."""
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        if self.way in ("--force", "resume"):
            shutil.copytree(_earlier_run(self.example, folder.parent), folder / "runs/out")
        settings = [f"checkpoint.every={self.cadence}", *_EXAMPLES[self.example]]
        words = ["run", str(examples()[self.example]), *["--out=runs/out"] * (self.way != "numbered")]
        if self.way == "resume":
            words, settings = ["resume", "runs/out"], ["stop.max_iterations=5000", *settings]
        words += [f"--ranks={self.ranks}", "--restarts=1", *["--force"] * (self.way == "--force")]
        return Command([*words, *(f"--set={setting}" for setting in settings)], folder, environment)


@cache
def _earlier_run(example: str, scratch: Path) -> Path:
    settings = [f"--set={setting}" for setting in (*_EXAMPLES[example], "stop.max_iterations=10")]
    Command(["run", str(examples()[example]), "--ranks=1", f"--out={example}", *settings], scratch).end()
    return scratch / example


def _unbroken(setting: Setting, scratch: Path) -> tuple[int, float]:
    """Its exit status, and how long its ranks lived."""
    command = setting.start(scratch / "unbroken")
    command.await_ranks()
    started, (status, _) = time.monotonic(), command.end()
    return status, time.monotonic() - started


def _judge(label: str, ending: tuple[int, str], unbroken_status: int, scratch: Path) -> bool:
    (status, errors), (unbroken,) = ending, (scratch / "unbroken/runs").iterdir()
    folders = list(scratch.glob("broken/runs/*"))
    faults = differences(folders[0], unbroken) if len(folders) == 1 else [f"{len(folders)} run folders"]
    faults += [f"exit status {status}: {errors}"] * (status != unbroken_status)
    said = errors.strip().rpartition(". ")[2] or "no restart was needed"
    print(f"{label}: {'DIFFERS in ' + ', '.join(faults) if faults else 'the same'} ({said})", flush=True)
    return not faults


def _at_random(seeds: range, scratch: Path) -> Iterator[bool]:
    for seed in seeds:
        rng = random.Random(seed)
        setting = Setting(*map(rng.choice, (list(_EXAMPLES), (1, 2, 3), _CADENCES, _WAYS)))  # type: ignore[arg-type]
        status, seconds = _unbroken(setting, scratch)
        while True:  # a moment at which no rank is left does not count
            command, moment = setting.start(scratch / "broken"), rng.uniform(0, seconds)
            if command.kill_a_rank(moment, rng):
                break
            command.end()
        yield _judge(f"seed {seed}, {setting}, after {moment:.2f} s", command.end(), status, scratch)


def _at_every_step(scratch: Path) -> Iterator[bool]:
    for way in _WAYS:
        setting = Setting("denoise", 1, "15", way)
        status, _ = _unbroken(setting, scratch)
        for step in itertools.count(1):
            environment = tripwires(scratch / "wires", Wire("", count=step))
            ending = setting.start(scratch / "broken", environment).end()
            if any((scratch / "wires").iterdir()):
                break
            yield _judge(f"{setting}, before change {step}", ending, status, scratch)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.restarts", description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--every-step", action="store_true", help="kill before each change to a file instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        seeds = range(arguments.first, arguments.first + arguments.runs)
        same = list(_at_every_step(Path(name)) if arguments.every_step else _at_random(seeds, Path(name)))
    print(f"{sum(same)} of {len(same)} runs ended as an unbroken run does")
    return 0 if all(same) else 1


if __name__ == "__main__":
    sys.exit(main())
