"""A user's own model: a function from a `Node` to that agent's `LocalProblem`."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, ValidationInfo, field_validator

from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow, entry_rows
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.custom.user_code import load_object, locate
from dadmm_mpi.problems.local import LocalProblem, Node


class Python(ProblemKind):
    """The kind `python`: it calls the user's function for each agent."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        model_config = ConfigDict(ser_json_inf_nan="constants")

        model: str
        params: dict[str, Any] = {}

        @field_validator("model")
        @classmethod
        def _beside_config(cls, spec: str, info: ValidationInfo) -> str:
            path, name = locate(spec, Path((info.context or {}).get("folder", ".")))
            return f"{path}:{name}"

    @cached_property
    def _model(self) -> Callable[..., object]:
        """Imported with the first agent, so that what the file raises is that agent's failure."""
        model = load_object(self.settings.model, Path())
        if not callable(model):
            raise refuse("model", cause=f"{self.settings.model} is not a function")
        try:
            inspect.signature(model).bind(None, **self.settings.params)
        except TypeError as error:
            cause = f"the model cannot be called as function(node, **params): {error}"
            raise refuse("params", cause=cause) from None
        return model

    def local(self, node: Node) -> LocalProblem:
        problem = self._model(node, **self.settings.params)
        if not isinstance(problem, LocalProblem):
            found = "nothing" if problem is None else f"a {type(problem).__name__}"
            cause = f"the model returned {found} for agent {node.index}; return dadmm_mpi.from_cvxpy(...)"
            raise refuse("model", cause=cause)
        if (costs := problem.costs_on_links) is not None:
            for j in node.neighbors:  # compiled now, before the next agent's model changes their data
                costs.get(j)
        return problem

    def table(self, solution: Solution) -> list[SolutionRow]:
        if not any(isinstance(x, Mapping) for x in solution.x):
            return super().table(solution)
        return [
            {"agent": agent, "name": name} | row
            for agent, x in enumerate(solution.x)
            for name, values in (x if isinstance(x, Mapping) else {"": x}).items()
            for row in entry_rows(values)
        ]
