"""A sweep's runs, each validated and given a fingerprint before any of them starts."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config import Config
from dadmm_mpi.experiment.plan import Plan
from dadmm_mpi.experiment.sweep.design import Setting, design
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.readers.document import dump_document
from dadmm_mpi.runtime.run import inspect
from dadmm_mpi.runtime.world import Solo


@dataclass(frozen=True)
class Trial:
    """One run. Its config has the seed."""

    setting: Setting
    seed: int
    agents: int
    problem: str
    """A digest of all agents' data, so that equal problems share their optimum."""
    fingerprint: str
    """Of all that decides the result."""
    notes: tuple[str, ...]

    @property
    def config(self) -> Config:
        return self.setting.config

    @property
    def name(self) -> str:
        return f"{self.setting.label}, seed {self.seed}"


def prepare(config: Config, on_progress: Callable[[int, int], None]) -> list[Trial]:
    """Seed by seed, so that a sweep that is cut short has every setting."""
    with config.locating_errors():
        settings, seeds = design(config)
    trials: list[Trial] = []
    problems: dict[str, str] = {}
    for seed in seeds:
        for setting in settings:
            on_progress(len(trials), len(seeds) * len(settings))
            seeded = setting.config.with_values({} if seed is None else {"seed": seed})
            try:
                with seeded.locating_errors():
                    trial = partial(_trial, replace(setting, config=seeded), problems, seed == seeds[0])
                    trials.append(Solo().together(trial))
            except (InputError, RunError) as error:
                which = setting.label if seed in (None, seeds[0]) else f"{setting.label}, seed {seed}"
                raise type(error)(f"in the sweep's run '{which}': {error}") from None
    return trials


def _trial(setting: Setting, problems: dict[str, str], is_first_seed: bool) -> Trial:
    plan = Plan.from_config(setting.config)
    if is_first_seed:
        inspect(plan.job())
    filled = plan.filled_config(None)
    edges = digest(plan.graph.edges)
    source = _hashed(dump_document(filled["problem"]), plan.settings.seed, plan.graph.size, edges)
    if source not in problems:
        problems[source] = digest([_data(problem) for problem in plan.local_problems()])
    deciding = {key: filled[key] for key in ("seed", "algorithm", "faults", "stop", "history", "warm_start")}
    weights = digest(plan.algorithm.options.get("weights"))
    fingerprint = _hashed(_canonical(deciding), problems[source], edges, plan.algorithm.digest, weights)
    setting = replace(setting, config=setting.config.without_origin())
    return Trial(
        setting, plan.settings.seed, plan.graph.size, problems[source], fingerprint, tuple(plan.notes)
    )


def _data(problem: LocalProblem) -> list[object]:
    ties = [sorted((ends or {}).items()) for ends in (problem.links, problem.shared)]
    return [problem.form, problem.program, problem.shape, problem.coupling, problem.block, *ties]


def _canonical(sections: dict[str, object]) -> str:
    return json.dumps(sections, sort_keys=True, default=str)


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
