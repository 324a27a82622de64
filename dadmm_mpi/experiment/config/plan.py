"""A config made ready to run: its problem, its graph and its algorithm."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog import KINDS, problem_class
from dadmm_mpi.catalog.base import ProblemKind
from dadmm_mpi.catalog.custom.python import Python
from dadmm_mpi.catalog.custom.split import Split
from dadmm_mpi.errors import SettingError
from dadmm_mpi.experiment.config.algorithm_section import Algorithm, spec_of
from dadmm_mpi.experiment.config.graph_section import Topology, build_topology
from dadmm_mpi.experiment.config.settings import Settings
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.config.ties_graph import survey
from dadmm_mpi.experiment.config.validation import validate
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.presence import present_at
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.runtime.job import Job, Limits
from dadmm_mpi.transport.world import SingleProcess, World


@dataclass(frozen=True)
class Plan:
    """A validated config with its files read. No agent is built yet."""

    settings: Settings
    problem: ProblemKind
    topology: Topology
    algorithm: Algorithm
    built: dict[int, LocalProblem] = field(default_factory=dict)
    """Agents that were built to find the graph. Each is handed out once."""

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """Validates everything that can be without building an agent. `with_ties_graph` must follow."""
        settings = config.settings()
        algorithm = Algorithm.from_section(settings.algorithm, config.folder)
        problem = _build_problem(settings.problem, settings.seed, config.folder)
        return cls(settings, problem, build_topology(settings.graph, problem, settings.seed), algorithm)

    @property
    def graph(self) -> Graph:
        return self.topology.graph

    @property
    def kind(self) -> str:
        """The problem's kind."""
        return str(self.settings.problem["kind"])

    @property
    def notes(self) -> list[str]:
        """What the user should know about how their files were read."""
        return [*self.problem.notes, *self.topology.notes]

    def local_problem(self, i: int) -> LocalProblem:
        """Build agent i's problem."""
        return self.build(Node(i, self.graph.size, self.graph.neighbors[i], self.settings.seed))

    def build(self, node: Node) -> LocalProblem:
        """The problem of the agent at this node, which is told its label."""
        if node.index in self.built:
            return self.built.pop(node.index)
        return self.problem.local(
            replace(node, label=self._label(node.index)) if self.topology.labels else node
        )

    def with_ties_graph(self, world: World | None = None) -> Self:
        """With the final graph, which under `kind: ties` comes from the agents. Called on every rank."""
        if self.kind not in ("python", "split") or self.settings.graph.kind != "ties":
            return self
        nodes = (
            Node(i, self.graph.size, (), self.settings.seed, self._label(i)) for i in range(self.graph.size)
        )
        graph, built = survey(self.problem.local, list(nodes), world or SingleProcess())
        return replace(self, topology=self.topology._replace(graph=graph), built=built)

    def _label(self, i: int) -> Hashable:
        return self.topology.labels[i] if self.topology.labels else i

    def local_problems(self) -> list[LocalProblem]:
        """Every agent's problem in one place, for the centralized check."""
        return [self.local_problem(agent) for agent in range(self.graph.size)]

    def present_at(self, iteration: int) -> Array:
        """Which agents are there."""
        return present_at(self.settings.faults.faults(), iteration, self.graph.size)

    def job(self) -> Job:
        """What the runtime needs, as yet without a folder or callbacks."""
        settings = self.settings
        faults = self.settings.faults.faults()
        earlier_solves = self.problem.solves_in_script if isinstance(self.problem, Split) else 0
        return Job(
            graph=self.graph,
            build=self.build,
            choose_rule=partial(self.algorithm.choose, faults),
            acceleration=self.algorithm.acceleration,
            synchronize=self.algorithm.synchronize,
            faults=faults,
            limits=Limits(**dict(settings.stop)),
            seed=seed_of_solve(settings.seed, earlier_solves),
            history_every=settings.history.every,
            ergodic=settings.history.ergodic,
            keep_iterates=settings.history.iterates,
            checkpoint_every=settings.checkpoint.every,
            rule_digest=self.algorithm.digest,
            warm_start=settings.warm_start,
        )

    def filled_config(self, rule: Rule | None) -> dict[str, Any]:
        """The config with every default filled in and every path absolute."""
        problem = self.problem.settings.model_dump(by_alias=True, warnings=False)
        return self.settings.model_dump(exclude={"sweep"}, warnings=False) | {
            "problem": {"kind": self.kind} | problem,
            "graph": self.topology.defaults | self.settings.graph.model_dump(exclude_none=True),
            "algorithm": self.algorithm.section(rule),
        }


def seed_of_solve(seed: int, earlier_solves: int) -> int:
    """Each solve of a `Problem` has a seed of its own, or all would lose the same messages."""
    return int(np.random.default_rng([seed, earlier_solves]).integers(2**63)) if earlier_solves else seed


def _build_problem(section: dict[str, Any], seed: int, folder: Path) -> ProblemKind:
    keys = dict(section)
    if (kind := keys.pop("kind", None)) is None:
        raise SettingError(("problem", "kind"), f"this key is required; choose from {', '.join(KINDS)}")
    if kind == "python" and callable(keys.get("model")):
        return _from_function(keys["model"], keys.get("params", {}), seed)
    problem = problem_class(kind)
    return problem(validate(problem.Settings, keys, ("problem",), folder), seed)


def _from_function(model: Callable[..., LocalProblem], params: dict[str, object], seed: int) -> ProblemKind:
    """The kind `python` with its model already in hand, as `solve` gets it."""
    problem = Python(Python.Settings.model_construct(model=spec_of(model), params=params), seed)
    problem._model = model
    return problem
