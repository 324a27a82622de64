"""The snapshots that a run may be resumed from, and when they are written."""

from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.state.record import RunState


class Snapshots:
    """A snapshot counts only once a later check has shown that no agent had abandoned a step before it."""

    _sound: RunState | None = None
    _unconfirmed: RunState | None = None

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints

    @property
    def are_wanted(self) -> bool:
        """Whether the run keeps checkpoints at all."""
        return self._checkpoints.wanted

    def is_due(self) -> bool:
        """Whether this rank's clock asks for a checkpoint."""
        return self._checkpoints.is_due()

    def add(self, snapshot: RunState) -> None:
        """Keeps the newest snapshot."""
        self._unconfirmed = snapshot

    def confirm(self, iteration: int) -> None:
        """No agent has abandoned a step up to this iteration."""
        if self._unconfirmed is not None and self._unconfirmed["iteration"] <= iteration:
            self._sound = self._unconfirmed
            self._unconfirmed = None

    def write(self) -> None:
        """Writes the newest sound snapshot, unless that has been done."""
        self._checkpoints.save(self._sound)
