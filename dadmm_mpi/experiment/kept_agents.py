"""This rank's agents of a problem that is solved from Python: built once, and kept from run to run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.runtime.job import Job, Outcome
from dadmm_mpi.runtime.run import run
from dadmm_mpi.runtime.series import Series
from dadmm_mpi.runtime.setup.build import set_up
from dadmm_mpi.transport.world import World


class KeptAgents:
    """Calls the user's `model` once for each agent."""

    runs = 0

    def __init__(self, model: Callable[[Node], LocalProblem]) -> None:
        self._model, self._series = model, Series()
        self._problems: dict[int, LocalProblem] = {}

    def build(self, job: Job, world: World) -> list[int]:
        """Builds the agents and checks that they fit together. Gives the numbers of this rank's."""
        set_up(replace(job, build=self._present), world)
        world.settle()
        return sorted(self._problems)

    def run(self, job: Job, world: World) -> Outcome:
        """One more run. Called on every rank."""
        if self.runs:  # or every run would lose the same messages
            job = replace(job, seed=int(np.random.default_rng([job.seed, self.runs]).integers(2**63)))
        outcome = run(replace(job, build=self._present), world, self._series)
        self.runs += 1
        return outcome

    def _present(self, node: Node) -> LocalProblem:
        if node.index not in self._problems:
            self._problems[node.index] = self._model(node)
        return self._problems[node.index]
