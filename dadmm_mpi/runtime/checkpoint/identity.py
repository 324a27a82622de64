"""The settings that a resumed run must share with its checkpoint, in the config's own words.

Nothing here depends on a name in the code, and an option of a later release counts only once it is set.
"""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.runtime.job import Job

_FIRST_FAULTS = (
    "Faults(agent_activity={agent_activity!r}, link_failure={link_failure!r}, message_loss={message_loss!r}, "
    "burst={burst!r}, delay={delay!r}, noise={noise!r}, quantize={quantize!r}, slow={slow!r}, "
    "script=({script}), force={force!r})"
)
_FIRST_STEP = "Scene(agents_off={agents_off!r}, links_down={links_down!r}, messages_lost={messages_lost!r})"


class Identity:
    """A run's settings, to be stored and to be compared with those that were."""

    def __init__(self, job: Job, rule: Rule, acceleration: str) -> None:
        self._job = job
        self._rule = rule
        self.settings = {
            "seed": job.seed,
            "graph": digest(job.graph.ends if job.graph.adjacent.size else np.empty(0)),
            "history.ergodic": job.ergodic,
            "algorithm.name": rule.name,
            "the algorithm's file": job.rule_digest,
        } | _by_key(job.faults, rule.options())
        self.settings["the acceleration"] = acceleration  # last, as it follows from the others
        defaults = {option.key or name: option.default for name, option in rule.known_options.items()}
        self._defaults = _by_key(Faults(), defaults)

    def change_from(self, stored: dict[str, Any] | str) -> str | None:
        """What is no longer as in the `settings` that a checkpoint stored, if anything."""
        if isinstance(stored, str):
            if self.settings["the acceleration"] != "none":
                return "the acceleration"
            return None if self._is_first_format(stored) else "the seed, graph, faults or algorithm"
        earlier = self._defaults | stored
        return next((key for key, value in self.settings.items() if value != earlier.get(key)), None)

    def _is_first_format(self, stored: str) -> bool:
        """Format 1 has a hash of the settings as Python printed them, the rule's name and its options."""
        job = self._job
        faults = asdict(self._job.faults)
        steps = [_FIRST_STEP.format(**step) for step in faults["script"]]
        printed = _FIRST_FAULTS.format(**faults | {"script": ", ".join(steps) + "," * (len(steps) == 1)})
        text = f"({job.seed}, {printed}, {job.graph.edges!r}, {job.rule_digest!r}, {job.ergodic})"
        hashed, name, options = json.loads(stored)
        now = json.loads(json.dumps(self._rule.options(), default=repr))
        is_same_rule = (
            not (job.faults.has_events or self._rule.compress)
            and name == self._rule.name
            and options.items() <= now.items()
        )
        return is_same_rule and hashed == hashlib.sha256(text.encode()).hexdigest()


def _by_key(faults: Faults, options: dict[str, Any]) -> dict[str, str]:
    sections = {"faults": asdict(faults), "algorithm": options}
    return {
        f"{section}.{key}": json.dumps(value, sort_keys=True, default=_plain)
        for section, values in sections.items()
        for key, value in values.items()
    }


def _plain(value: Any) -> str:
    return digest(value) if isinstance(value, np.ndarray | np.number) else repr(value)
