"""The accuracy that is asked of iterative local solvers. It follows the outer residual down."""

from dataclasses import dataclass

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.state.saved_fields import saved
from dadmm_mpi.runtime.tuning.thresholds import Accuracy


@dataclass
class _Common:
    tolerance: float = saved("accuracy", Accuracy.LOOSEST)


class StepAccuracy:
    """Sets the solvers' tolerance, unless the user has fixed it."""

    by_member = ()

    def __init__(self, group: AgentGroup, rule: Rule) -> None:
        self.group = group
        self.common = _Common()
        self._chosen = rule.inner_setting("tolerance")

    def tighten(self, iteration: int, residual: float) -> None:
        """Lowers the tolerance with the residual. It never rises, so the steps' errors have a finite sum."""
        margin = Accuracy.MARGIN * min(1.0, Accuracy.MARGIN_LASTS / iteration) ** 2
        self.common.tolerance = np.fmin(self.common.tolerance, max(margin * residual, Accuracy.TIGHTEST))
        self.apply()

    def apply(self) -> None:
        """Hand the tolerance to each agent's solver."""
        for solver in (agent.solver for agent in self.group.agents if agent.solver):
            solver.tolerance = float(self.common.tolerance) if self._chosen is AUTO else self._chosen
