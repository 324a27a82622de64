"""When a group's snapshots go to the disk, and which one a resumed run goes on from."""

import time
from collections import deque
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint.identity import CANNOT_RESUME, Identity
from dadmm_mpi.runtime.checkpoint.rank_files import FileSet, Store, read_state
from dadmm_mpi.runtime.checkpoint.upgrade.format_1 import fitted_to_models
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.state.record import RunState
from dadmm_mpi.runtime.state.regroup import entries_for
from dadmm_mpi.runtime.state.saved_fields import Saved
from dadmm_mpi.transport.world import World

_KEPT = 3  # a rank can be one ahead of the others, so this leaves a whole one and another to fall back on
_INTERVAL = 2.0  # seconds
_WORK_PER_WRITE = 20  # so that saving takes at most 5% of the time


class Survey(NamedTuple):
    """What a run folder has to go on from."""

    newest: dict[int, FileSet]
    """Per component, its newest whole checkpoint."""
    damaged: list[Path]

    @property
    def pinned(self) -> dict[str, str]:
        """The settings on `auto` that the run must keep as it began."""
        return {key: value for file_set in self.newest.values() for key, value in file_set.pinned.items()}


def survey_checkpoints(folder: Path, world: World) -> Survey:
    """Finds each component's newest whole checkpoint. Every rank must call it."""
    file_sets, damaged = Store(folder / "checkpoints").survey(world)
    return Survey({file_set.component: file_set for file_set in file_sets if file_set.is_whole}, damaged)


class Checkpoints:
    """One group's files in `checkpoints/`."""

    resumed: RunState | None = None
    """What the group goes on from."""

    def __init__(self, group: AgentGroup, job: Job, identity: Identity, pinned: dict[str, str]) -> None:
        self.group = group
        self._pinned = pinned
        self._store = Store(job.folder / "checkpoints") if job.folder else None
        self._every = job.checkpoint_every
        self.identity = identity
        self._kept: deque[list[Path]] = deque()
        self._saved = -1
        self._due_at = 0.0

    @property
    def wanted(self) -> bool:
        """Whether the run keeps checkpoints at all."""
        return self._store is not None and self._every != 0

    def is_due(self) -> bool:
        """Whether this rank's clock asks for a checkpoint, as it does unless the user has set a cadence."""
        return not self._every and time.monotonic() >= self._due_at

    def save(self, snapshot: RunState | None) -> None:
        """Write it, unless that has been done, and delete what is no longer needed."""
        if self._store is None or snapshot is None or snapshot["iteration"] == self._saved:
            return
        started = time.monotonic()
        self._saved = snapshot["iteration"]
        origin = {"identity": self.identity.settings, "pinned": self._pinned}
        self._kept.append([self._store.put(self.group, self._saved, {**snapshot, **origin})])
        while len(self._kept) > _KEPT:
            for path in self._kept.popleft():
                path.unlink(missing_ok=True)
        now = time.monotonic()
        self._due_at = now + max(_INTERVAL, _WORK_PER_WRITE * (now - started))

    def read(self, file_set: FileSet) -> Saved:
        """The part of a checkpoint that holds this group."""
        if sorted(file_set.files) != self.group.component.agents.tolist():
            raise InputError(f"the graph has changed since the checkpoint, {CANNOT_RESUME}")
        stored: Saved = read_state(file_set.files, self.group)
        return stored

    def accept(self, stored: Saved) -> None:
        """Go on from what `read` gave, if it is of the same problem and settings."""
        if change := self.identity.change_from(stored["identity"]):
            raise InputError(f"{change} changed since the checkpoint, {CANNOT_RESUME}")
        digests = ({"index": entry["index"], "digest": entry["digest"]} for entry in stored["members"])
        for member, entry in zip(self.group.members, entries_for(self.group.agents, digests), strict=True):
            changed = np.extract(np.ravel(entry["digest"]) != member.digests, member.agent.index)
            if len(changed):
                raise InputError(f"the data or model of agent {changed[0]} has changed, {CANNOT_RESUME}")
        self._saved = stored["iteration"]
        self.resumed = cast(RunState, stored)

    def adopt_files(self, files: dict[Path, int]) -> None:
        """Take over an earlier run's files, given with their iterations. Those ahead of this run go."""
        for iteration in sorted(set(files.values())):
            paths = [path for path in files if files[path] == iteration]
            if iteration <= self._saved:
                self._kept.append(paths)
            else:
                for path in paths:
                    path.unlink(missing_ok=True)


def load(checkpoints: list[Checkpoints], survey: Survey, world: World) -> None:
    """Gives each group its newest whole checkpoint, if it has one. Called on every rank."""
    stored = [checkpoint for checkpoint in checkpoints if checkpoint.group.component.first in survey.newest]

    def read(checkpoint: Checkpoints) -> Saved:
        return checkpoint.read(survey.newest[checkpoint.group.component.first])

    states = world.together(lambda: list(map(read, stored)))
    groups = [checkpoint.group for checkpoint in stored]
    states = fitted_to_models(states, groups, checkpoints[0].identity, world)
    world.together(lambda: list(map(Checkpoints.accept, stored, states)))


def resume(checkpoints: list[Checkpoints], survey: Survey, job: Job, world: World) -> None:
    """Load each group's newest whole checkpoint; none if the run was killed before it had one."""
    assert job.folder is not None
    store = Store(job.folder / "checkpoints")
    newest, damaged = survey
    if not newest and (damaged or job.checkpoint_every == 0):
        cause = f"{damaged[0]} is damaged" if damaged else "checkpoint.every was 0"
        raise InputError(f"{job.folder} has no checkpoint to go on from: {cause}")
    if world.rank == 0 and job.on_notice and (damaged or not newest):
        if damaged:
            job.on_notice(f"note: {damaged[0].name} is damaged; going on from the last sound checkpoint")
        else:
            job.on_notice("note: there is no checkpoint yet; starting from the beginning")

    load(checkpoints, survey, world)

    def adopt_files() -> None:
        by_component: dict[int, dict[Path, int]] = {}
        for path, (iteration, component, _) in store.files().items():
            by_component.setdefault(component, {})[path] = iteration
        for checkpoint in checkpoints:
            if checkpoint.group.leads:
                checkpoint.adopt_files(by_component.get(checkpoint.group.component.first, {}))

    world.together(adopt_files)
