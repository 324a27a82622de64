"""Running a config, in one process or on every rank: make the plan, run its job, record the result."""

import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from dadmm_mpi.algorithms.rule import Traits
from dadmm_mpi.algorithms.synchronization import Choice
from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.errors import printable
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.distribute import on_rank_zero, plan_on_every_rank
from dadmm_mpi.experiment.kept_agents import KeptAgents
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.history_io import History, with_whole_counts
from dadmm_mpi.experiment.results.recorder import Recorder
from dadmm_mpi.experiment.results.solution_files import with_names
from dadmm_mpi.experiment.results.summary import Summary, closing_summary, opening_summary, record_early_end
from dadmm_mpi.problems.source import compiling_for
from dadmm_mpi.runtime.job import Job, Outcome, Row
from dadmm_mpi.runtime.run import run
from dadmm_mpi.transport.world import SingleProcess, World


class Observer:
    """Told what happens in a run. `start` and `row` are called on rank 0, the others on any rank."""

    stop_signal = 0
    """The number of the signal that any rank got in the last run, or 0."""

    def start(self, summary: Summary, tolerance: float, folder: Path | None) -> None:
        """The folder is taken, and the agents are about to be built."""
        for note in summary["notes"]:
            self.notice(f"note: {note}")

    def row(self, row: Row) -> None:
        """A row was added to the history."""

    def notice(self, text: str) -> None:
        """A line for the user, such as the watchdog's."""
        print(printable(text), file=sys.stderr, flush=True)

    def abort(self, message: str) -> None:
        """This rank is about to print the message and end the whole job."""


def run_config(
    config: Config | None,
    destination: Destination | None = None,
    world: World | None = None,
    observer: Observer | None = None,
) -> Result:
    """Called on every rank of `world`, by default this process alone. All get the result, or the same error.

    Only rank 0 needs the config. After an InputError the destination is as it was. After a RunError its
    summary says `failed`.
    """
    started = time.perf_counter()
    world = world or SingleProcess()
    with config.locating_errors() if config else nullcontext():
        plan = plan_on_every_rank(config, world)
        return run_plan(plan, destination, world, observer or Observer(), started)


def run_plan(
    plan: Plan,
    destination: Destination | None,
    world: World,
    observer: Observer,
    started: float,
    agents: KeptAgents | None = None,
) -> Result:
    """The rest of `run_config`, for a caller that has the plan. `started` is when it began to make that."""
    summary = opening_summary(plan, world.size)
    recorder = on_rank_zero(world, lambda: Recorder(plan, summary, destination) if destination else None)
    folder = world.broadcast(recorder.path if recorder else None)
    with recorder.recording() if recorder else nullcontext(), compiling_for("once"):
        if world.rank == 0:
            observer.start(summary, plan.settings.stop.tolerance, folder)
        resume = destination is not None and destination.if_taken == "resume"
        job = replace(plan.job(), folder=folder.absolute() if folder else None, resume=resume)
        run_job = agents.run if agents else run
        outcome = run_job(_with_callbacks(job, recorder, observer), world)
        observer.stop_signal = outcome.stop_signal
        earlier = recorder.earlier_seconds if recorder else 0.0
        summary = closing_summary(summary, outcome, earlier + time.perf_counter() - started)
        return world.together(lambda: _finish(plan, summary, outcome, folder, recorder, world))


def _with_callbacks(job: Job, recorder: Recorder | None, observer: Observer) -> Job:
    def choose(traits: Traits) -> Choice:
        choice = job.choose_rule(traits)
        if recorder:
            recorder.rule = choice.rule
        return choice

    def on_row(row: Row) -> None:
        if recorder:
            recorder.add_row(row)
        observer.row(row)

    def on_failure(message: str) -> None:
        if job.folder:
            record_early_end(job.folder, "failed", message)
        observer.abort(message)

    return replace(job, choose_rule=choose, on_row=on_row, on_notice=observer.notice, on_failure=on_failure)


def _finish(
    plan: Plan,
    summary: Summary,
    outcome: Outcome,
    folder: Path | None,
    recorder: Recorder | None,
    world: World,
) -> Result:
    """Make and record the result. Only rank 0 adds the picture and findings, which may need all data."""
    history = History(map(with_whole_counts, outcome.history))
    x, iterates = (with_names(arrays, outcome.variables) for arrays in (outcome.x, outcome.iterates))
    solution = Solution(x, outcome.price, outcome.multipliers, outcome.prices)
    with np.errstate(all="ignore"):  # the iterates of a run that diverged are not finite
        picture = plan.problem.picture(solution) if world.rank == 0 else {}
        is_solved = world.rank == 0 and outcome.status == "converged"
        findings = plan.problem.findings(solution) if is_solved else None
        if findings:
            summary["findings"] = findings
        result = Result(
            summary, x, outcome.price, history, iterates, folder, picture, outcome.prices, outcome.multipliers
        )
        result = replace(result, rank=world.rank)
        if recorder:
            recorder.finish(result, solution)
    return result
