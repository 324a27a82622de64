"""Basis pursuit, split by columns: the sparsest solution of a linear system with too few equations.

    minimize  Σ_i ‖x_i‖₁    subject to  Σ_i A_i x_i = b

With a `group_size` above 1, the cost is the sum of the Euclidean norms of runs of that many entries. A_i is
standard normal, and b is made from a planted signal with `nonzeros` entries or groups. With
`least_norm`, the cost is Σ_i ‖x_i‖₂², and the solution is the pseudo-inverse's.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count, refuse
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.program import GroupNorm, Program


class _Planted(NamedTuple):
    """The signal's nonzero entries, with their columns of A: all that it takes to know b."""

    agents: Array
    entries: Array
    values: Array
    columns: Array


class BasisPursuit(ProblemKind):
    """The kind `basis-pursuit`: each agent draws its own columns, and all draw the planted signal alike."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        dimension: Count = 12
        samples: Count = 30
        nonzeros: Count = 4
        group_size: Count = 1
        least_norm: bool = False

    default_agents = 8
    is_public = True

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        if settings.dimension % settings.group_size:
            raise refuse("group_size", cause=f"it must divide the dimension, {settings.dimension}")
        check_size(settings.samples * (settings.dimension + settings.nonzeros * settings.group_size))

    def _planted(self, agents: int) -> _Planted:
        keys = self.settings
        rng = common_rng(self.seed)
        groups = agents * keys.dimension // keys.group_size
        if keys.nonzeros > groups:
            raise refuse("nonzeros", cause=f"the {agents} agents have only {groups} entries or groups in all")
        chosen = rng.choice(groups, keys.nonzeros, replace=False)
        places = (keys.group_size * chosen[:, None] + np.arange(keys.group_size)).ravel()
        values = rng.standard_normal(len(places))
        columns = rng.standard_normal((keys.samples, len(places)))
        return _Planted(places // keys.dimension, places % keys.dimension, values, columns)

    def local(self, node: Node) -> LocalProblem:
        size = self.settings.dimension
        samples = self.settings.samples
        planted = self._planted(node.count)
        A = node.rng.standard_normal((samples, size))
        is_mine = planted.agents == node.index
        A[:, planted.entries[is_mine]] = planted.columns[:, is_mine]
        if self.settings.least_norm:
            check_size(size**2)
            program = Program(size, P=2 * np.eye(size))
        elif self.settings.group_size == 1:
            program = Program(size, l1=np.ones(size))
        else:
            runs = np.arange(size).reshape(-1, self.settings.group_size)
            program = Program(size, groups=tuple(GroupNorm(run, 1.0) for run in runs))
        share = planted.columns @ planted.values / node.count
        return LocalProblem(program, coupling=Coupling(A, share, np.zeros(samples, bool)))

    def _signal(self, agents: int) -> Array:
        signal = np.zeros((agents, self.settings.dimension))
        planted = self._planted(agents)
        signal[planted.agents, planted.entries] = planted.values
        return signal

    def table(self, solution: Solution) -> list[SolutionRow]:
        signal = self._signal(len(solution.x)).ravel().tolist()
        return [row | {"planted": value} for row, value in zip(super().table(solution), signal, strict=True)]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The `weights` found and the `planted` ones, both agents × dimension."""
        return {"weights": np.array(solution.x), "planted": self._signal(len(solution.x))}
