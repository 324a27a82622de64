"""Running a config, in one process or on every rank of a world."""

import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dadmm_mpi.algorithms.rule import Rule, Traits
from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.errors import RunError, SettingError, printable
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.distribute import plan_on_every_rank
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import IfTaken, check_folder
from dadmm_mpi.experiment.results.history import History, with_whole_counts
from dadmm_mpi.experiment.results.recorder import Recorder
from dadmm_mpi.experiment.results.summary import Summary, closing_summary, opening_summary, record_early_end
from dadmm_mpi.runtime.job import Job, Outcome, Row
from dadmm_mpi.runtime.run import run
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import SingleProcess, World


@dataclass(frozen=True)
class Destination:
    folder: Path
    if_taken: IfTaken = "refuse"

    def check(self, plan: Plan) -> None:
        check_folder(self.folder, self.if_taken)
        start = plan.settings.warm_start
        if self.if_taken == "replace" and start is not None and start.resolve() == self.folder.resolve():
            raise SettingError(("warm_start",), "is the run that would be replaced; write to another folder")


class Watcher:
    """Told what happens in a run. `start` and `row` are called on rank 0, the others on any rank."""

    def start(self, summary: Summary, tolerance: float, folder: Path | None) -> None:
        for note in summary["notes"]:
            self.notice(f"note: {note}")

    def row(self, row: Row) -> None:
        pass

    def notice(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def abort(self, message: str) -> None:
        """This rank is about to print the message and end the whole job."""


def run_config(
    config: Config,
    destination: Destination | None = None,
    world: World | None = None,
    watcher: Watcher | None = None,
) -> Result:
    """Called on every rank of `world`, by default this process alone. All get the result, or the same error.

    After an InputError the destination is as it was. After a RunError its summary says `failed`.
    """
    return run_config_of_rank_zero(config, destination, world or SingleProcess(), watcher or Watcher())


def run_config_of_rank_zero(
    config: Config | None, destination: Destination | None, world: World, watcher: Watcher
) -> Result:
    """The same, where the other ranks need not have the config."""
    started = time.perf_counter()
    with config.locating_errors() if config else nullcontext():
        return run_plan(plan_on_every_rank(config, world), destination, world, watcher, started)


def run_plan(
    plan: Plan, destination: Destination | None, world: World, watcher: Watcher, started: float
) -> Result:
    summary = opening_summary(plan, world.size)

    def open_recorder() -> Recorder | None:
        if destination is None or world.rank > 0:
            return None
        destination.check(plan)
        return Recorder(plan, summary, destination.folder, destination.if_taken)

    recorder = world.together(open_recorder)
    folder: Path | None = world.broadcast(recorder.path if recorder else None)
    try:
        if world.rank == 0:
            watcher.start(summary, plan.settings.stop.tolerance, folder)
        job = _watched(plan.job(), folder, recorder, watcher)
        if destination is not None and destination.if_taken == "resume":
            job = replace(job, resume=True)
        outcome = run(job, world)
        earlier = recorder.earlier_seconds if recorder else 0.0
        closing = closing_summary(summary, outcome, earlier + time.perf_counter() - started)
        return world.together(lambda: _finish(plan, closing, outcome, folder, recorder, world))
    except (Exception, KeyboardInterrupt) as error:
        if recorder:
            _record_error(recorder, error)
        raise
    finally:
        if recorder:
            recorder.close()


def _watched(job: Job, folder: Path | None, recorder: Recorder | None, watcher: Watcher) -> Job:
    def choose_rule(traits: Traits) -> Rule:
        rule = job.choose_rule(traits)
        if recorder:
            recorder.rule = rule
        return rule

    def on_row(row: Row) -> None:
        if recorder:
            recorder.add_row(row)
        watcher.row(row)

    def on_failure(message: str) -> None:
        if folder:
            record_early_end(folder, "failed", message)
        watcher.abort(message)

    return replace(
        job,
        folder=folder and folder.absolute(),
        choose_rule=choose_rule,
        on_row=on_row,
        on_notice=watcher.notice,
        on_failure=on_failure,
    )


def _finish(
    plan: Plan,
    summary: Summary,
    outcome: Outcome,
    folder: Path | None,
    recorder: Recorder | None,
    world: World,
) -> Result:
    """Only rank 0 makes the picture, which may need the data of all agents."""
    history = History(map(with_whole_counts, outcome.history))
    with np.errstate(all="ignore"):  # the iterates of a run that diverged are not finite
        solution = Solution(outcome.x, outcome.price, outcome.multipliers)
        picture = plan.problem.picture(solution) if world.rank == 0 else {}
    result = Result(summary, outcome.x, outcome.price, history, outcome.iterates, folder, picture)
    if recorder:
        recorder.finish(outcome, result)
    return result


def _record_error(recorder: Recorder, error: BaseException) -> None:
    if not recorder.has_begun and not isinstance(error, RunError):
        recorder.folder.undo()
    elif isinstance(error, KeyboardInterrupt):
        record_early_end(recorder.path, "interrupted", "Stopped at once; `dadmm resume` goes on with it.")
    else:
        recorder.folder.commit()
        record_early_end(recorder.path, "failed", describe(error))
