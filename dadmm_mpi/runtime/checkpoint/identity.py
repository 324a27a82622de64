"""The settings that a resumed run must share with its checkpoint, in the config's own words.

Nothing here depends on a name in the code, and an option of a later release counts only once it is set.
"""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.runtime.job import Job

CANNOT_RESUME = (
    "so the run cannot be resumed. Start a new one, with this folder as its warm_start if it ended"
)


class Identity:
    """A run's settings, to be stored and to be compared with those that were."""

    def __init__(self, job: Job, rule: Rule, acceleration: str) -> None:
        self.job = job
        self.rule = rule
        self.settings = {
            "seed": job.seed,
            "graph": digest(job.graph.ends if job.graph.adjacent.size else np.empty(0)),
            "history.ergodic": job.ergodic,
            "algorithm.name": rule.name,
            "the algorithm's file": job.rule_digest,
        } | _by_key(job.faults, rule.options())
        self.settings["the synchronizer"] = job.synchronize
        self.settings["the acceleration"] = acceleration  # last, as it follows from the others
        defaults = {option.key or name: option.default for name, option in rule.known_options.items()}
        self._defaults = _by_key(Faults(), defaults) | {"the synchronizer": False}

    def change_from(self, stored: dict[str, Any]) -> str | None:
        """What is no longer as in the `settings` that a checkpoint stored, if anything."""
        earlier = self._defaults | stored
        return next((key for key, value in self.settings.items() if value != earlier.get(key)), None)


def _by_key(faults: Faults, options: dict[str, Any]) -> dict[str, str]:
    sections = {"faults": asdict(faults), "algorithm": options}
    return {
        f"{section}.{key}": json.dumps(value, sort_keys=True, default=_plain)
        for section, values in sections.items()
        for key, value in values.items()
    }


def _plain(value: Any) -> str:
    return digest(value) if isinstance(value, np.ndarray | np.number) else repr(value)
