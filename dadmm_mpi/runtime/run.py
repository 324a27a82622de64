"""Running a job. Collectives are used before and after `_iterate`, never inside."""

import gc
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.problems.local import Form
from dadmm_mpi.problems.source import compiling_for
from dadmm_mpi.runtime.checkpoint.final_state import load_final_state, save_final_state
from dadmm_mpi.runtime.checkpoint.identity import Identity
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints, Survey, load, resume, survey_checkpoints
from dadmm_mpi.runtime.job import Job, Outcome
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.outcome import collect
from dadmm_mpi.runtime.series import Series
from dadmm_mpi.runtime.setup.build import Setup, set_up
from dadmm_mpi.runtime.state.record import RunState, capture
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.interrupts import on_stop_request
from dadmm_mpi.runtime.warm_start import LastCall
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import SingleProcess, World

_Beginning: TypeAlias = tuple[Checkpoints, RunState | LastCall | None]


class Inspection(NamedTuple):
    """What `dadmm check` tells of a job."""

    form: Form
    algorithm: str
    variables: int
    width: int
    """The most numbers that an agent shares with one neighbour."""
    notes: Sequence[str]


def inspect(job: Job) -> Inspection:
    """Makes all of a run's checks without iterating, and describes the job."""
    setup, _ = _begin(job, SingleProcess())
    members = [member for group in setup.groups for member in group.members]
    variables = sum(member.variable(member.agent.x).size for member in members)
    return Inspection(
        setup.form, setup.rule.name, variables, max(member.agent.shape[-1] for member in members), setup.notes
    )


def is_run_of(job: Job, folder: Path) -> bool:
    """Whether the checkpoints in `folder` are of this job's very problem and settings."""
    world = SingleProcess()
    survey = survey_checkpoints(folder, world)
    try:
        _, checkpoints = _set_up(replace(job, folder=folder), survey, world)
        load(checkpoints, survey, world)
    except InputError:
        return False
    return all(checkpoint.resumed for checkpoint in checkpoints)


def run(job: Job, world: World, series: Series | None = None) -> Outcome:
    """Runs the job on every rank. An error in the loop aborts several ranks, and one process raises it."""
    setup, beginnings = _begin(job, world, series)
    deadline = Deadline(job.limits.time_limit)
    with on_stop_request(deadline.interrupt) as request, np.errstate(all="ignore"):
        try:
            loops = [Loop(setup, checkpoints, earlier, deadline) for checkpoints, earlier in beginnings]
            _iterate(loops)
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
            states = [(loop.group, capture(loop.phase, loop.points)) for loop in loops if usable]
            save_final_state(job.folder, states, world)
    return replace(outcome, stop_signal=max(world.gather(request.number)))


def _set_up(
    job: Job, survey: Survey, world: World, series: Series | None = None
) -> tuple[Setup, list[Checkpoints]]:
    if job.acceleration == AUTO:
        job = replace(job, acceleration=survey.pinned.get("acceleration", AUTO))
    if job.synchronize == AUTO and survey.pinned.get("synchronize") == "false":
        job = replace(job, synchronize=False)
    is_format_1 = any(file_set.is_format_1 for file_set in survey.newest.values())
    with compiling_for("upgrade") if is_format_1 else nullcontext():
        setup = set_up(job, world, series.reusable if series else None)
    identity = Identity(setup.job, setup.rule, setup.acceleration)
    return setup, [Checkpoints(group, job, identity, survey.pinned) for group in setup.groups]


def _begin(job: Job, world: World, series: Series | None = None) -> tuple[Setup, list[_Beginning]]:
    survey = survey_checkpoints(job.folder, world) if job.folder and job.resume else Survey({}, [])
    setup, checkpoints = _set_up(job, survey, world, series)
    if job.resume:
        resume(checkpoints, survey, job, world)
    earlier: Sequence[RunState | LastCall] = ()
    if job.warm_start is not None and not survey.newest:
        earlier = load_final_state(job.warm_start, setup.groups, job.graph.size, world)
    elif series:
        earlier = series.last_calls()
    return setup, list(zip_longest(checkpoints, earlier))


def _iterate(loops: list[Loop]) -> None:
    """Components take turns, check by check. All ranks keep to one order, so there is no deadlock."""
    gc.freeze()  # the collector would walk through all agents' data again and again
    try:
        running = [loop for loop in loops if loop.verdict is None]
        while running:
            for loop in running:
                loop.proceed()
            running = [loop for loop in running if loop.verdict is None]
    finally:
        gc.unfreeze()
