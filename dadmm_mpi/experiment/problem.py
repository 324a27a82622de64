"""A problem that is built once, and solved again and again as its parameters change."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dadmm_mpi.errors import SettingError
from dadmm_mpi.experiment.config.algorithm_section import Algorithm
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.distribute import plan_on_every_rank
from dadmm_mpi.experiment.from_python import config_of, destination_of, on_every_rank, sections_of
from dadmm_mpi.experiment.kept_agents import KeptAgents
from dadmm_mpi.experiment.loops_of_calls import is_called_in_loop, pass_on
from dadmm_mpi.experiment.rank_differences import require_same_settings
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.running import Observer, run_plan
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.source import compiling_for
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.transport.world import World

if TYPE_CHECKING:
    import networkx

    from dadmm_mpi.transport.mpi import Communicator

_FIXED = ("problem", "graph")


class Problem:
    """A problem to solve more than once, as in model predictive control. Each agent is compiled only once.

    It takes the arguments of `solve`. Every rank of `comm` makes it, and every one calls its `solve`.

    Attributes:
        local_agents: The numbers of the agents on this rank. Your model has been called for these.

    Raises:
        InputError: The problem or a setting cannot be used.
        RunError: Your model raised an exception.

    Examples:
        Two generators follow a demand.

        >>> import cvxpy as cp
        >>> import dadmm_mpi as dadmm
        >>> demand = cp.Parameter()
        >>> def generator(node):
        ...     power = cp.Variable()
        ...     return dadmm.from_cvxpy(power, (1 + node.index) * power**2, coupling=power == demand / 2)
        >>> problem = dadmm.Problem(generator, {"kind": "line", "agents": 2})
        >>> for demand.value in 90, 120:
        ...     print([round(float(power), 1) for power in problem.solve().x])
        [60.0, 30.0]
        [80.0, 40.0]
    """

    def __init__(
        self,
        problem: Callable[[Node], LocalProblem] | Mapping[str, object],
        graph: "networkx.Graph | Mapping[str, object] | None" = None,
        *,
        out: str | Path | None = None,
        force: bool = False,
        comm: "Communicator | None" = None,
        **sections: Any,
    ) -> None:
        self._observer = _EachNoteOnce()
        with on_every_rank("Problem", comm, sections) as self._world, compiling_for("again"):
            self._call = f"solve of problem {self._world.count_problem()}"
            self._config = config_of(problem, graph, sections, self._world, comm)
            self._plan = plan_on_every_rank(self._config, self._world)
            self._agents = KeptAgents(self._plan.build)
            job = replace(self._plan.job(), on_notice=self._observer.notice)
            self.local_agents: list[int] = self._build(job)
        self._out = out
        self._force = force
        self._has_written = False

    def solve(self, *, out: str | Path | None = None, force: bool = False, **sections: Any) -> Result:
        """Solve with the parameters' present values, going on from the last call's state and penalty.

        Args:
            out: A run folder to write. By default it is the problem's, which each call replaces.
            force: Replace a run that is already in `out`.
            **sections: For this call alone. Their keys replace those that the problem was given, and an
                empty section stands for the defaults. The `graph` cannot change.

        Returns:
            The whole network's result, on every rank. Look at its `status`.

        Raises:
            InputError: A parameter has no value, or a setting cannot be used; nothing ran.
            RunError: An agent failed. The problem can still be solved again.
            KeyboardInterrupt: Ctrl-C has ended a call in a loop, or any but the first. SIGTERM raises
                `SystemExit`.
        """
        started = time.perf_counter()
        is_own_folder = out is None
        if is_own_folder:
            out = self._out
            force = force or self._force or self._has_written
        is_repeated = self._agents.runs > 0
        with self._on_every_rank(sections) as world:
            plan = world.together(lambda: self._plan_with(sections_of(sections)))
            if world.size > 1:
                require_same_settings(world, plan.settings)
            result = run_plan(plan, destination_of(out, force), world, self._observer, started, self._agents)
        self._has_written |= is_own_folder
        if self._observer.stop_signal and (is_repeated or is_called_in_loop()):
            self._withdraw_values()
            pass_on(self._observer.stop_signal)
        return result

    def _on_every_rank(self, sections: Mapping[str, Any]) -> AbstractContextManager[World]:
        return on_every_rank(self._call, self._world, sections, self._config.data)

    def _withdraw_values(self) -> None:
        self._agents.withdraw_values()

    def _build(self, job: Job) -> list[int]:
        return self._agents.build(job, self._world)

    def _plan_with(self, given: dict[str, Any]) -> Plan:
        """Only what is given is validated again, and no file of the problem is read again."""
        plan = self._plan
        standing = self._config.data
        if self._agents.runs and plan.settings.warm_start:  # that was for the first run
            plan = replace(plan, settings=plan.settings.model_copy(update={"warm_start": None}))
        if not given:
            return plan
        if fixed := [name for name in _FIXED if name in given]:
            raise SettingError((fixed[0],), "cannot change from one solve to the next; make a new Problem")
        sections = {name: _merged(standing.get(name), section) for name, section in given.items()}
        found = Config(sections | {"problem": {}}, Path.cwd()).settings()
        settings = plan.settings.model_copy(update={name: getattr(found, name) for name in given})
        if "algorithm" in given:
            plan = replace(plan, algorithm=Algorithm.from_section(settings.algorithm, Path.cwd()))
        return replace(plan, settings=settings)


def _merged(standing: object, given: object) -> object:
    """Another rule takes none of the options of the problem's own."""
    if not (given and isinstance(standing, Mapping) and isinstance(given, Mapping)):
        return given
    return {**standing, **given} if given.get("name", standing.get("name")) == standing.get("name") else given


class _EachNoteOnce(Observer):
    def __init__(self) -> None:
        self._told: set[str] = set()

    def notice(self, text: str) -> None:
        if text not in self._told:
            super().notice(text)
        if text.startswith("note:"):
            self._told.add(text)
