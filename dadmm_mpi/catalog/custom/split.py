"""The problem of a run that `dadmm.split` began. Its folder holds the agents, so it needs no user's code."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from dadmm_mpi.catalog.base import ConfigPath, Section
from dadmm_mpi.catalog.custom.python import Python
from dadmm_mpi.catalog.custom.stored_agents import read_agents, write_agents
from dadmm_mpi.problems.local import LocalProblem, Node

AGENTS_FILE = "split-agents.bin"


class SplitAgents(NamedTuple):
    """All agents of a split."""

    total: int
    problem_of: Callable[[int], LocalProblem]
    notes: Sequence[str]
    earlier_solves: int
    """Of the same `SplitProblem`. Each draws its own random numbers, which a resumed run must draw again."""


class Split(Python):
    """The kind `split`. Unless it is given its agents, it reads them from the file beside the config."""

    class Settings(Section):
        """There is no key to give. The folder is not stored, so that a run can move."""

        folder: ConfigPath = Field(Path(), exclude=True, validate_default=True)

    is_public = True  # as in the script that made them, every rank may hold all agents

    def __init__(self, settings: Any, seed: int, agents: SplitAgents | None = None) -> None:
        super().__init__(settings, seed)
        self.solves_in_script = 0
        """For a stored split, its `earlier_solves`. A live one counts them itself."""
        if agents is None:
            problems, notes, self.solves_in_script = read_agents(settings.folder / AGENTS_FILE)
            agents = SplitAgents(len(problems), problems.__getitem__, notes, self.solves_in_script)
        self._split = agents
        self.agents = agents.total
        self.notes = agents.notes

    def local(self, node: Node) -> LocalProblem:
        return self._split.problem_of(node.index)

    def save(self, folder: Path) -> None:
        """Writes all agents into a run's folder."""
        problems = map(self._split.problem_of, range(self._split.total))
        write_agents(folder / AGENTS_FILE, problems, self.notes, self._split.earlier_solves)
