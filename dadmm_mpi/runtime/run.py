"""Running a job. Collectives are used before and after `_iterate`, never inside."""

import gc
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.problems.checkpoint_format_1 import as_first_format
from dadmm_mpi.problems.local import Form
from dadmm_mpi.runtime.checkpoint.identity import Identity
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints, Survey, resume, survey_checkpoints
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart, save_final_state, start_warm
from dadmm_mpi.runtime.job import Job, Outcome
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.outcome import collect
from dadmm_mpi.runtime.series import Beginning, Series
from dadmm_mpi.runtime.setup.build import Setup, set_up
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.interrupts import on_stop_request
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import SingleProcess, World


class Inspection(NamedTuple):
    """What `dadmm check` tells of a job."""

    form: Form
    algorithm: str
    variables: int
    width: int
    """The most numbers that an agent shares with one neighbour."""
    notes: Sequence[str]


def inspect(job: Job) -> Inspection:
    """All of a run's checks, and no iteration."""
    setup, _ = _begin(job, SingleProcess())
    members = [member for group in setup.groups for member in group.members]
    variables = sum(member.variable(member.agent.x).size for member in members)
    return Inspection(
        setup.form, setup.rule.name, variables, max(member.agent.shape[-1] for member in members), setup.notes
    )


def is_run_of(job: Job, folder: Path) -> bool:
    """Whether the checkpoints in `folder` are of this job's very problem and settings."""
    survey = survey_checkpoints(folder, SingleProcess())
    try:
        _, checkpoints = _set_up(replace(job, folder=folder), survey, SingleProcess())
        return all(own.load(survey.newest[own.group.component.first]) for own in checkpoints)
    except (InputError, KeyError):
        return False


def run(job: Job, world: World, series: Series | None = None) -> Outcome:
    """Called on every rank. An error in the loop aborts a job of several ranks; one process raises it."""
    setup, beginnings = _begin(job, world, series)
    deadline = Deadline(job.limits.time_limit)
    with on_stop_request(deadline.interrupt) as request, np.errstate(all="ignore"):
        try:
            loops = (series or Series(goes_on=False)).loops(job, setup, beginnings)
            _iterate(loops, deadline)
        except Exception as error:
            if world.size == 1:
                raise error if isinstance(error, RunError) else RunError(describe(error)) from error.__cause__
            world.abort(describe(error), 1, job.on_failure)
        except KeyboardInterrupt:
            if world.size == 1:
                raise
            world.abort("stopped at once; `dadmm resume` goes on from the last checkpoint", 3)
        world.settle()
        outcome = collect(loops, setup, world)
        if outcome.status == "failed":
            raise RunError(outcome.message)
        usable = outcome.status not in ("diverged", "infeasible", "unbounded", "disconnected", "undecided")
        if series and usable:
            series.keep(loops)
        if job.folder is not None:
            save_final_state(job.folder, [(own.tuner, own.points) for own in loops if usable], world)
    return replace(outcome, stop_signal=max(world.gather(request.number)))


def _set_up(
    job: Job, survey: Survey, world: World, series: Series | None = None
) -> tuple[Setup, list[Checkpoints]]:
    with as_first_format() if survey.first_format else nullcontext():
        setup = set_up(job, world, series.reusable if series else None)
    identity = Identity(job, setup.rule, setup.acceleration)
    return setup, [Checkpoints(group, job, identity, survey.first_format) for group in setup.groups]


def _begin(job: Job, world: World, series: Series | None = None) -> tuple[Setup, list[Beginning]]:
    survey = survey_checkpoints(job.folder, world) if job.folder and job.resume else Survey({}, [])
    setup, checkpoints = _set_up(job, survey, world, series)
    if job.resume:
        resume(checkpoints, survey, job, world)
    warm_starts: Sequence[WarmStart | None] | None = [None] * len(checkpoints)
    if job.warm_start is not None and not any(world.gather(any(own.resumed for own in checkpoints))):
        warm_starts = start_warm(job.warm_start, setup.groups, job.graph.size, world)
    elif series:
        warm_starts = series.start(setup.groups, world)
    if warm_starts is None:
        return _begin(replace(job, batches=False), world, series)
    return setup, list(zip(checkpoints, warm_starts, strict=True))


def _iterate(loops: list[Loop], deadline: Deadline) -> None:
    """Components take turns, check by check. All ranks keep to one order, so there is no deadlock."""
    gc.freeze()  # the collector would walk through all agents' data again and again
    try:
        going = loops
        while going := [loop for loop in going if loop.verdict is None]:
            for loop in going:
                loop.proceed(deadline)
    finally:
        gc.unfreeze()
