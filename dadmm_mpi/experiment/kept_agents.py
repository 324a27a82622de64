"""This rank's agents of a problem that is solved from Python: built once, and kept from run to run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.config.plan import seed_of_solve
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.problems.sizes_and_kinds import magnitudes_of
from dadmm_mpi.problems.source import Solved, Source, may_change
from dadmm_mpi.problems.ties.answers import multipliers_by_tie
from dadmm_mpi.problems.ties.link_copies import pair_name, split_pair
from dadmm_mpi.problems.ties.records import UNNAMED
from dadmm_mpi.runtime.job import Job, Outcome
from dadmm_mpi.runtime.run import run
from dadmm_mpi.runtime.series import LastPoint, Series
from dadmm_mpi.runtime.setup.build import set_up
from dadmm_mpi.runtime.setup.parts import blamed
from dadmm_mpi.transport.world import World

_NOT_DPP = (
    "the model of agent {agent} is not DPP by CVXPY's rules, so it is compiled again whenever one of its "
    "parameters changes. That is slow; give a product or a quotient of parameters a parameter of its own"
)


class KeptAgents:
    """Calls the user's `model` once for each agent. Each run reads its parameters, and sets its values."""

    runs = 0
    _has_changed = False  # on this rank, since the ranks last compared

    def __init__(self, model: Callable[[Node], LocalProblem], goes_on: bool = True) -> None:
        """`goes_on` says whether more runs may follow the first."""
        self._model = model
        self._series = Series(goes_on)
        self._problems: dict[int, LocalProblem] = {}
        """The agents' problems, as the model returned them."""
        self._present: dict[int, LocalProblem] = {}
        """The problems that follow parameters, at the values of the last run."""
        self._magnitudes: dict[int, Array] = {}
        self._notes: list[str] = []

    def build(self, job: Job, world: World) -> list[int]:
        """Build the agents and check that they fit together. Returns the numbers of this rank's."""
        set_up(replace(job, build=self._problem_of), world)
        world.settle()
        not_dpp_here = [i for i, source in self._sources().items() if not source.is_dpp]
        not_dpp = [i for of_rank in world.gather(not_dpp_here[:1]) for i in of_rank]
        if not_dpp:
            self._notes = [_NOT_DPP.format(agent=min(not_dpp))]
        return sorted(self._problems)

    def run(self, job: Job, world: World) -> Outcome:
        """Run once more, at the parameters' present values. Call it on every rank."""
        self._read_parameters(world)
        if world.rank == 0:
            notify = job.on_notice or print
            for note in self._notes:
                notify(f"note: {note}")
        job = replace(job, seed=seed_of_solve(job.seed, self.runs))
        self._series.last_points = {}
        outcome = run(replace(job, build=self._problem_of), world, self._series)
        self.runs += 1
        for i, source in self._sources().items():
            last = self._series.last_points.get(i)
            source.hand_back(None if last is None else _solved(i, last, outcome))
        return replace(outcome, notes=[*outcome.notes, *self._notes]) if self._notes else outcome

    def withdraw_values(self) -> None:
        """Leave the user's variables without values, so that those of the last run cannot be applied."""
        for source in self._sources().values():
            source.hand_back(None)

    def _read_parameters(self, world: World) -> None:
        """Take the parameters' new values, and agree with all ranks on how much the data have changed."""
        changes, largest = zip(*world.gather(world.together(self._refresh)), strict=True)
        self._has_changed = False
        known = [magnitudes for magnitudes in largest if magnitudes is not None]
        if any(changes):
            self._series.note_change(np.max(known, axis=0))

    def _refresh(self) -> tuple[bool, Array | None]:
        for i, source in self._sources().items():
            if not source.may_change:
                continue
            try:
                problem = source.refresh(self._problems[i])
            except Exception as error:
                raise blamed(i, error) from error
            if problem is not self._present.get(i):
                self._present[i] = problem
                self._magnitudes[i] = magnitudes_of(problem)
                self._has_changed = True
            self._has_changed |= bool(problem.program.smooth)  # the data inside a function change unseen
        largest = np.max(list(self._magnitudes.values()), axis=0) if self._present else None
        return self._has_changed, largest

    def _problem_of(self, node: Node) -> LocalProblem:
        problem = self._present.get(node.index) or self._problems.get(node.index)
        if problem is None:
            problem = self._model(node)
            if may_change() or getattr(problem, "source", None):  # a single run need not keep plain data
                self._problems[node.index] = problem
        return problem

    def _sources(self) -> dict[int, Source]:
        return {i: problem.source for i, problem in self._problems.items() if problem.source is not None}


def _solved(index: int, last: LastPoint, outcome: Outcome) -> Solved:
    problem, neighbors, (x, value, subgradient, *_) = last
    prices = outcome.prices if outcome.price is None else {UNNAMED: outcome.price, **outcome.prices}
    origin = problem.origin
    if origin is None and problem.form in ("consensus", "network"):
        if not neighbors:
            return Solved(x, prices, {}, -subgradient, {})
        pairs = dict(zip(neighbors, zip(value, -subgradient, strict=True), strict=True))
        return Solved(x, prices, {}, *_on_links(index, problem, pairs))
    multipliers = outcome.multipliers[index]
    assert isinstance(multipliers, dict)
    if origin is None:
        return Solved(x, prices, multipliers, None, {})
    own_x = x[origin.place]
    if origin.problem.origin is None:
        return Solved(own_x, prices, multipliers, None, {})
    by_tie = multipliers_by_tie(origin, x, subgradient)
    pairs = {}
    for j in neighbors:
        name = pair_name(index, j)
        if name in by_tie:
            pairs[j] = origin.problem.ties[name].A @ own_x, by_tie[name]
    return Solved(own_x, prices, multipliers, *_on_links(index, problem.stated, pairs))


def _on_links(
    index: int, problem: LocalProblem, pairs: dict[int, tuple[Array, Array]]
) -> tuple[Array, dict[int, tuple[Array, Array]]]:
    """The variable's multiplier, and each neighbour's copy with its multiplier, from the links' pairs."""
    of_variable = np.zeros(problem.public)
    copies = {}
    for j, (pair, multiplier) in pairs.items():
        mine, theirs = split_pair(multiplier, index, j)
        of_variable += mine
        if problem.costs_on_links is not None:
            copies[j] = split_pair(pair, index, j)[1], theirs
    return of_variable, copies
