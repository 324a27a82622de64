"""Kills ranks under --restarts:  python -m benchmarks.restarts [--runs N] [--first SEED] [--every-step WAY]

The runs take turns among 12 settings: 1 to 3 ranks, by four ways to the run folder. A seed gives the rank and
the moment, between the first rank's start and the job's end. The folder must equal that of an unbroken run.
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
    "dispatch": ("faults.message_loss=0.3", "stop={tolerance: 0, max_iterations: 600}"),
    "ev-charging": ("stop.tolerance=1e-8",),
    "sensing": ("faults.agent_activity=0.5", "stop={tolerance: 0, max_iterations: 400}"),
    "denoise": ("stop.max_iterations=20",),
}
_WAYS = ("new", "numbered", "force", "resume")
_CADENCES = ("null", "0", "5", "50")


class Setting(NamedTuple):
    """What is run. Under `force` and `resume`, the folder first holds a run of ten iterations."""

    example: str
    ranks: int
    cadence: str
    way: str

    def start(self, folder: Path, environment: dict[str, str] | None = None) -> Command:
        """With `folder` made anew as the working folder."""
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        if self.way in ("force", "resume"):
            shutil.copytree(_earlier_run(self.example, folder.parent), folder / "runs/out")
        settings = [f"checkpoint.every={self.cadence}", *_EXAMPLES[self.example]]
        words = ["run", str(examples()[self.example]), *["--out=runs/out"] * (self.way != "numbered")]
        if self.way == "resume":
            words, settings = ["resume", "runs/out"], ["stop.max_iterations=5000", *settings]
        words += [f"--ranks={self.ranks}", "--restarts=1", *["--force"] * (self.way == "force")]
        return Command([*words, *(f"--set={setting}" for setting in settings)], folder, environment)


def _settings() -> list[Setting]:
    """Each number of ranks meets each way, each example and each cadence."""
    return [
        Setting(list(_EXAMPLES)[(k + ranks) % 4], ranks, _CADENCES[(k - ranks) % 4], way)
        for k, way in enumerate(_WAYS)
        for ranks in (1, 2, 3)
    ]


@cache
def _earlier_run(example: str, scratch: Path) -> Path:
    settings = [f"--set={setting}" for setting in (*_EXAMPLES[example], "stop.max_iterations=10")]
    Command(["run", str(examples()[example]), "--ranks=1", f"--out={example}", *settings], scratch).end()
    return scratch / example


class Unbroken(NamedTuple):
    """A run that nobody disturbed."""

    folder: Path
    status: int
    seconds: float
    """How long its ranks lived."""


@cache
def _unbroken(setting: Setting, scratch: Path) -> Unbroken:
    command = setting.start(place := Path(tempfile.mkdtemp(dir=scratch)))
    command.await_ranks()
    started, (status, _) = time.monotonic(), command.end()
    return Unbroken(next(place.glob("runs/*")), status, time.monotonic() - started)


def _judge(label: str, ending: tuple[int, str], unbroken: Unbroken, scratch: Path) -> bool:
    (status, errors), folders = ending, list(scratch.glob("broken/runs/*"))
    faults = differences(folders[0], unbroken.folder) if len(folders) == 1 else [f"{len(folders)} folders"]
    faults += [f"exit status {status}: {errors}"] * (status != unbroken.status)
    said = errors.strip().rpartition(". ")[2] or "no restart was needed"
    print(f"{label}: {'DIFFERS in ' + ', '.join(faults) if faults else 'the same'} ({said})", flush=True)
    return not faults


def _at_random(seeds: range, scratch: Path) -> Iterator[bool]:
    settings = _settings()
    for seed in seeds:
        rng, setting = random.Random(seed), settings[seed % len(settings)]
        unbroken = _unbroken(setting, scratch)
        while True:  # a moment at which no rank is left does not count
            command, moment = setting.start(scratch / "broken"), rng.uniform(0, unbroken.seconds)
            if command.kill_a_rank(moment, rng):
                break
            command.end()
        yield _judge(f"seed {seed}, {setting}, after {moment:.2f} s", command.end(), unbroken, scratch)


def _at_every_step(way: str, scratch: Path) -> Iterator[bool]:
    setting = Setting("dispatch", 1, "400", way)
    for step in itertools.count(1):
        environment = tripwires(scratch / "wires", Wire("", count=step))
        ending = setting.start(scratch / "broken", environment).end()
        if any((scratch / "wires").iterdir()):
            return
        yield _judge(f"before change {step}", ending, _unbroken(setting, scratch), scratch)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.restarts", description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--every-step", choices=_WAYS, help="kill before each change to a file instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        seeds, way = range(arguments.first, arguments.first + arguments.runs), arguments.every_step
        same = list(_at_every_step(way, Path(name)) if way else _at_random(seeds, Path(name)))
    print(f"{sum(same)} of {len(same)} runs ended as an unbroken run does")
    return 0 if all(same) else 1


if __name__ == "__main__":
    sys.exit(main())
