"""Turns the findings on the compiled programs into those on the models as they were written."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.as_written.attempt import Hints, attempt
from dadmm_mpi.centralized.as_written.network import WrittenNetwork
from dadmm_mpi.centralized.as_written.optimum import optimum_of
from dadmm_mpi.centralized.as_written.trial import EvaluatedPoint, Values, evaluate
from dadmm_mpi.centralized.assessment import Assessment
from dadmm_mpi.centralized.solve import CentralSolution
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.cvxpy.expressions.written import WrittenModel
from dadmm_mpi.problems.cvxpy.live.source import CvxpySource
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.matrices import positive


def written_models(problems: Sequence[LocalProblem], is_present: Array) -> dict[int, WrittenModel] | None:
    """The models of the agents that are present; None unless each problem is as `from_cvxpy` made it."""
    models = {}
    for i in np.flatnonzero(is_present).tolist():
        source = problems[i].source
        if not isinstance(source, CvxpySource) or (model := source.written_as(problems[i])) is None:
            return None
        models[i] = model
    return models or None


class Judge:
    """Assesses the stored variables `x` by the models, starting from the `compiled` programs' assessment."""

    def __init__(
        self,
        models: Mapping[int, WrittenModel],
        problems: list[LocalProblem],
        graph: Graph,
        x: Sequence[Any],
        compiled: Assessment,
    ) -> None:
        assert compiled.point is not None and compiled.sizes is not None
        self._models = models
        self._network = WrittenNetwork(models, problems, graph)
        self._ends = np.cumsum([0, *(problem.program.size for problem in problems)])
        self._sizes = {key: _filled(np.abs(size)) for key, size in self._values(compiled.sizes).items()}
        public: dict[int, Array] = {}
        for i, model in models.items():
            public |= self._network.for_copies(i, model.by_id(x[i]))
        stored = self._completed(public, self._values(compiled.point), compiled.cost_size)
        self._stored = stored
        self.assessment = replace(
            compiled,
            objective=self._network.sign * stored.cost,
            violation=stored.violation,
            relative_violation=stored.relative_violation,
            violated=stored.violated,
        )

    def optimum(self, compiled: CentralSolution | None, allowance: float) -> CentralSolution:
        """The prices stay those of the `compiled` programs, which is None if their solve failed."""
        point = self._stored
        if compiled is not None and compiled.point is not None:
            point = evaluate(self._network, self._values(compiled.point), self._sizes)
        hints = Hints(point, self._sizes, self.assessment.cost_size)
        claimed = compiled.status if compiled else None
        status, cost, is_confirmed = optimum_of(self._network, hints, claimed, allowance)
        found = CentralSolution(status, self._network.sign * cost, [], is_confirmed=is_confirmed)
        return found if compiled is None else replace(found, price=compiled.price, prices=compiled.prices)

    def _completed(self, public: Values, suggested: Values, cost_size: float) -> EvaluatedPoint:
        """A run does not store the private variables. They get the better of two sets of values."""
        first = evaluate(self._network, {**suggested, **public}, self._sizes)
        if suggested.keys() <= public.keys():
            return first
        hints = Hints(first, self._sizes, cost_size)
        second = attempt(self._network, hints, fixed=public.keys()).point
        return first if second is None else min(first, second, key=hints.merit)

    def _values(self, long_x: Array) -> Values:
        values: dict[int, Array] = {}
        for i, model in self._models.items():
            values |= self._network.for_copies(i, model.values_at(long_x[self._ends[i] : self._ends[i + 1]]))
        return values


def _filled(sizes: Array) -> Array:
    """An entry that is always zero, as off a diagonal, is measured against the others."""
    return np.asarray(positive(sizes, float(sizes.max(initial=0)) or 1.0))
