"""A sweep's runs, each validated and given a fingerprint before any of them starts."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.sweep.design import Setting, design
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.readers.documents.read import dump_document
from dadmm_mpi.runtime.run import inspect, is_run_of

_NOT_IN_CHECKPOINTS = ("stop", "history", "warm_start")
_FIRST_KEYS = {
    "faults": "agent_activity link_failure message_loss burst delay noise quantize slow script force",
    "stop": "tolerance max_iterations time_limit stall_limit",
    "history": "every ergodic iterates",
}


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
    obstacle: InputError | RunError | None
    """Why it will fail before its first iteration, where that is known."""

    @property
    def config(self) -> Config:
        return self.setting.config

    @property
    def name(self) -> str:
        return f"{self.setting.label}, seed {self.seed}"


def prepare(config: Config, on_progress: Callable[[int, int], None]) -> list[Trial]:
    """Seed by seed, so that a sweep that is cut short has every setting.

    A bad key or value refuses the whole sweep. A run that cannot begin does so only if no run can.
    """
    with config.locating_errors():
        settings, seeds = design(config)
    trials: list[Trial] = []
    problems: dict[str, str] = {}
    for seed in seeds:
        for setting in settings:
            on_progress(len(trials), len(seeds) * len(settings))
            seeded = setting.config.with_values({} if seed is None else {"seed": seed})
            try:
                trials.append(_trial(replace(setting, config=seeded), problems, seed == seeds[0]))
            except (InputError, RunError) as error:
                name = setting.label if seed == seeds[0] else f"{setting.label}, seed {seed}"
                raise _named(error, name) from None
    if trials[0].obstacle and all(trial.obstacle for trial in trials[: len(settings)]):
        raise _named(trials[0].obstacle, settings[0].label)
    return trials


def _named(error: InputError | RunError, run: str) -> Exception:
    return (RunError if isinstance(error, RunError) else InputError)(f"in the sweep's run '{run}': {error}")


def _trial(setting: Setting, problems: dict[str, str], is_first_seed: bool) -> Trial:
    with setting.config.explaining_errors():
        plan = Plan.from_config(setting.config).with_ties_graph()
    section = dump_document(plan.filled_config(None)["problem"])
    obstacle = None
    source = _hashed(section, plan.settings.seed, plan.graph.size, digest(plan.graph.edges), *_absent(plan))
    try:
        with setting.config.explaining_errors():
            if is_first_seed:
                inspect(plan.job())
            if source not in problems:
                problems[source] = _problem_digest(plan)
    except (InputError, RunError) as error:
        obstacle = error.with_traceback(None)
    problem = problems.get(source, source)
    fingerprint = _fingerprint(plan, problem)
    sent = replace(setting, config=setting.config.without_origin())
    return Trial(sent, plan.settings.seed, plan.graph.size, problem, fingerprint, tuple(plan.notes), obstacle)


def unclaimed_run_of(trial: Trial, runs: Iterable[Path]) -> Path | None:
    """Among `runs`, one that was made for this trial when its model compiled to another fingerprint.

    Its checkpoints must vouch for the problem, and its config for the settings that they leave out.
    """
    if trial.obstacle:
        return None
    for run in runs:
        with suppress(InputError):
            plan = Plan.from_config(trial.config).with_ties_graph()
            stored = Config.read(run / "config.yaml").settings()
            is_alike = all(getattr(stored, key) == getattr(plan.settings, key) for key in _NOT_IN_CHECKPOINTS)
            if is_alike and is_run_of(plan.job(), run):
                return run
    return None


def _fingerprint(plan: Plan, problem: str) -> str:
    """A key that was added to the config later counts only once it is set."""
    filled = plan.filled_config(None)
    given = plan.settings.model_dump(exclude_defaults=True, warnings=False)
    deciding = {key: filled[key] for key in ("seed", "algorithm", "warm_start")}
    for key in {"acceleration", "synchronize"} - plan.settings.algorithm.keys():
        del deciding["algorithm"][key]
    for name, keys in _FIRST_KEYS.items():
        deciding[name] = {key: filled[name][key] for key in [*keys.split(), *given.get(name, ())]}
    weights = digest(plan.algorithm.options.get("weights"))
    return _hashed(_canonical(deciding), problem, digest(plan.graph.edges), plan.algorithm.digest, weights)


def _problem_digest(plan: Plan) -> str:
    return digest([*map(_data, plan.local_problems(), plan.graph.neighbors), *_absent(plan)])


def _absent(plan: Plan) -> list[int]:
    """At the end."""
    return (~plan.present_at(plan.settings.stop.max_iterations)).nonzero()[0].tolist()


def _data(problem: LocalProblem, neighbors: tuple[int, ...]) -> list[object]:
    links = problem.links or {}
    # A model's link costs are compiled, and listed, only once they are asked for.
    linked = [j for j in neighbors if j in links]
    ties = [(j, links[j]) for j in linked], sorted((problem.shared or {}).items())
    named = [*sorted((problem.couplings or {}).items()), *sorted((problem.values or {}).items())]
    costs = problem.link_costs or {}
    named += [(f"link {j}", costs[j]) for j in neighbors if j in costs]
    named += [("maximize", True)] if problem.maximize else []
    return [problem.form, problem.program, problem.shape, problem.coupling, problem.block, *ties, *named]


def _canonical(sections: dict[str, object]) -> str:
    return json.dumps(sections, sort_keys=True, default=str)


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
