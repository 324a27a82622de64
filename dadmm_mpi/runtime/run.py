"""Running a job. Collectives are used before and after `_iterate`, never inside."""

import gc
import threading
from typing import NamedTuple

import numpy as np

from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.local import Form
from dadmm_mpi.runtime.blame import describe
from dadmm_mpi.runtime.checkpoints import Checkpoints, find_snapshots
from dadmm_mpi.runtime.course import Course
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
    setup = set_up(job, Solo())
    _beginnings(job, setup, Solo())
    members = [member for team in setup.teams for member in team.members]
    variables = sum(member.problem.public for member in members)
    return Inspection(
        setup.form, setup.rule.name, variables, max(member.agent.shape[-1] for member in members)
    )


def run(job: Job, world: World) -> Outcome:
    """Called on every rank. An error in the loop aborts a job of several ranks; one process raises it."""
    setup = set_up(job, world)
    beginnings = _beginnings(job, setup, world)
    stop = threading.Event()
    with on_stop_request(stop.set), np.errstate(all="ignore"):
        try:
            courses = _iterate(job, beginnings, stop)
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


def _beginnings(job: Job, setup: Setup, world: World) -> list[_Beginning]:
    checkpoints = [Checkpoints(team, job, setup.rule) for team in setup.teams]
    nothing: list = [None] * len(checkpoints)
    snapshots = find_snapshots(checkpoints, job, world) if job.resume else nothing
    legacies = nothing
    if job.warm_start is not None and not any(world.gather(any(snapshots))):
        legacies = start_warm(job.warm_start, setup.teams, job.graph.size, world)
    return list(zip(checkpoints, snapshots, legacies, strict=True))


def _iterate(job: Job, beginnings: list[_Beginning], stop: threading.Event) -> list[Course]:
    """Components take turns, check by check. All ranks keep to one order, so there is no deadlock."""
    courses = [Course(checkpoints, job, stored, legacy) for checkpoints, stored, legacy in beginnings]
    gc.freeze()  # the collector would walk through all agents' data again and again
    try:
        going = courses
        while going := [course for course in going if course.verdict is None]:
            for course in going:
                course.proceed(stop.is_set())
    finally:
        gc.unfreeze()
    return courses
