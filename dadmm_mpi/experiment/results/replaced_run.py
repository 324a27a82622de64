"""The run that a new one replaces. It waits in a hidden folder until the new one has iterated."""

import os
from collections.abc import Iterable
from pathlib import Path

from dadmm_mpi.catalog.custom.split import AGENTS_FILE
from dadmm_mpi.experiment.results.files import remove
from dadmm_mpi.runtime.checkpoint.rank_files import Store

REPLACED = ".replaced"
_DISCARDED = ".replaced.partial"
_SUMMARY = "summary.json"  # the last to leave and the first to return, so it tells if a move was cut short
WRITTEN_AT_START = ("checkpoints", "graph.npz", AGENTS_FILE, "config.yaml", _SUMMARY)


def set_aside(folder: Path, names: Iterable[str]) -> None:
    """Make room for a new run by hiding these files of the old one."""
    for name in sorted(names, key=_SUMMARY.__eq__):
        (folder / REPLACED).mkdir(exist_ok=True)
        (folder / name).rename(folder / REPLACED / name)


def discard(folder: Path) -> None:
    """Delete the replaced run, if there is one."""
    remove(folder, [_DISCARDED])
    if (folder / REPLACED).exists():
        (folder / REPLACED).rename(folder / _DISCARDED)  # so that half a run is never brought back
        remove(folder, [_DISCARDED])


def bring_back(folder: Path) -> bool:
    """Put the replaced run in the place of a new one that has not iterated. Says whether there was one."""
    replaced = folder / REPLACED
    if not replaced.is_dir():
        return False
    if (replaced / _SUMMARY).exists():
        if any(iteration for iteration, *_ in Store(folder / "checkpoints").files().values()):
            discard(folder)  # the new one has iterated, though its history may be too sparse to show it
            return False
        remove(folder, WRITTEN_AT_START)
    for name in sorted(os.listdir(replaced), key=_SUMMARY.__ne__):
        (replaced / name).rename(folder / name)
    replaced.rmdir()
    return True
