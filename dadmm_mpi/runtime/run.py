"""Running a job. Collectives are used before and after `_iterate`, never inside."""

import gc
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.problems.first_format import as_first_format
from dadmm_mpi.problems.local import Form
from dadmm_mpi.runtime.blame import describe
from dadmm_mpi.runtime.checkpoints import Checkpoints, Survey, find_snapshots, survey_checkpoints
from dadmm_mpi.runtime.course import Course
from dadmm_mpi.runtime.deadline import Deadline
from dadmm_mpi.runtime.identity import Identity
from dadmm_mpi.runtime.interrupts import on_stop_request
from dadmm_mpi.runtime.job import Job, Outcome
from dadmm_mpi.runtime.outcome import collect
from dadmm_mpi.runtime.setup import Setup, set_up
from dadmm_mpi.runtime.snapshot import Snapshot
from dadmm_mpi.runtime.warm_start import Legacy, save_final_state, start_warm
from dadmm_mpi.runtime.world import Solo, World

_Beginning = tuple[Checkpoints, Snapshot | None, Legacy | None]


class Inspection(NamedTuple):
    form: Form
    algorithm: str
    variables: int
    width: int
    """The most numbers that an agent shares with one neighbour."""


def inspect(job: Job) -> Inspection:
    """All of a run's checks, and no iteration."""
    setup, _ = _begin(job, Solo())
    members = [member for team in setup.teams for member in team.members]
    variables = sum(member.problem.public for member in members)
    return Inspection(
        setup.form, setup.rule.name, variables, max(member.agent.shape[-1] for member in members)
    )


def is_run_of(job: Job, folder: Path) -> bool:
    """Whether the checkpoints in `folder` are of this job's very problem and settings."""
    survey = survey_checkpoints(folder, Solo())
    try:
        _, checkpoints = _set_up(replace(job, folder=folder), survey, Solo())
        return all(own.load(survey.newest[own.team.component.agents[0]]) for own in checkpoints)
    except (InputError, KeyError):
        return False


def run(job: Job, world: World) -> Outcome:
    """Called on every rank. An error in the loop aborts a job of several ranks; one process raises it."""
    setup, beginnings = _begin(job, world)
    deadline = Deadline(job.limits.time_limit)
    with on_stop_request(deadline.interrupt), np.errstate(all="ignore"):
        try:
            courses = _iterate(job, setup, beginnings, deadline)
        except Exception as error:
            if world.size == 1:
                raise error if isinstance(error, RunError) else RunError(describe(error)) from error.__cause__
            world.abort(describe(error), 1, job.on_failure)
        except KeyboardInterrupt:
            if world.size == 1:
                raise
            world.abort("stopped at once; `dadmm resume` goes on from the last checkpoint", 3)
        world.settle()
        outcome = collect(courses, setup, world)
        if outcome.status == "failed":
            raise RunError(outcome.message)
        if job.folder is not None:
            usable = outcome.status not in ("diverged", "infeasible", "unbounded")
            save_final_state(job.folder, [(own.tuner, own.points) for own in courses if usable], world)
    return outcome


def _set_up(job: Job, survey: Survey, world: World) -> tuple[Setup, list[Checkpoints]]:
    with as_first_format() if survey.first_format else nullcontext():
        setup = set_up(job, world)
    identity = Identity(job, setup.rule, setup.acceleration)
    return setup, [Checkpoints(team, job, identity, survey.first_format) for team in setup.teams]


def _begin(job: Job, world: World) -> tuple[Setup, list[_Beginning]]:
    survey = survey_checkpoints(job.folder, world) if job.folder and job.resume else Survey({}, [])
    setup, checkpoints = _set_up(job, survey, world)
    nothing: list = [None] * len(checkpoints)
    snapshots = find_snapshots(checkpoints, survey, job, world) if job.resume else nothing
    legacies = nothing
    if job.warm_start is not None and not any(world.gather(any(snapshots))):
        legacies = start_warm(job.warm_start, setup.teams, job.graph.size, world)
    return setup, list(zip(checkpoints, snapshots, legacies, strict=True))


def _iterate(job: Job, setup: Setup, beginnings: list[_Beginning], deadline: Deadline) -> list[Course]:
    """Components take turns, check by check. All ranks keep to one order, so there is no deadlock."""
    courses = [Course(*beginning, job, setup.acceleration) for beginning in beginnings]
    gc.freeze()  # the collector would walk through all agents' data again and again
    try:
        going = courses
        while going := [course for course in going if course.verdict is None]:
            for course in going:
                course.proceed(deadline)
    finally:
        gc.unfreeze()
    return courses
