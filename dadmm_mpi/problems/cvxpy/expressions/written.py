"""An agent's model as the user wrote it, which is kept to check a run against."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.live.parameters import parameters_of, values_of
from dadmm_mpi.problems.ties.records import UNNAMED, Key


class WrittenLink(NamedTuple):
    """What the function `link` returned for the `ends` (mine, theirs)."""

    cost: cp.Expression
    ends: list[cp.Variable]
    parameter_values: Mapping[int, Array]


class WrittenModel(NamedTuple):
    """The arguments of `from_cvxpy`."""

    variables: Mapping[str, cp.Variable]
    """By name. A lone one is `UNNAMED`."""
    cost: Any
    constraints: list[cp.Constraint]
    couplings: Mapping[str, list[cp.Constraint]]
    shared: Mapping[Key, Any]
    links: Mapping[int, WrittenLink]
    values_at: Callable[[Array], Mapping[int, Array]]
    """From the compiled program's x, all variables' values by id."""
    parameter_values: Mapping[int, Array] = {}
    """By id, at the time of the call."""

    @property
    def public(self) -> list[cp.Variable]:
        """The variables in the order of their names."""
        return [self.variables[name] for name in sorted(self.variables)]

    @property
    def pieces(self) -> list[Any]:
        """All of CVXPY's objects in it, but for the links."""
        couplings = [constraint for named in self.couplings.values() for constraint in named]
        given = [*self.public, self.cost, *self.constraints, *couplings, *self.shared.values()]
        return [
            piece
            for piece in given
            if isinstance(piece, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize)
        ]

    def by_id(self, x: Any) -> dict[int, Array]:
        """The public variables' values, from the agent's entry in a result's `x`."""
        named = x if isinstance(x, Mapping) else {UNNAMED: x}
        return {v.id: np.reshape(named[name], v.shape) for name, v in self.variables.items()}


def present_values(pieces: list[Any]) -> dict[int, Array]:
    """Of the parameters in these, by id."""
    parameters = parameters_of(pieces)
    return {parameter.id: value for parameter, value in zip(parameters, values_of(parameters), strict=True)}
