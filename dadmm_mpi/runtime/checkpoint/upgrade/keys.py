"""The content of a checkpoint or a final state of format 1, 2 or 3, under the keys of format 4."""

import ast
import re
from collections.abc import Mapping

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.runtime.state.saved_fields import Saved

_SETTING = re.compile(
    r"\((?P<rule>.*), '(?P<layout>\w+)', (?P<neighbors>\(.*?\)), \(.*?\), (?P<soft>\d+)\)", re.S
)
_ADDED_TO_MEMBERS = {"hops": 0, "step_seconds": 0.0, "solver_layout": 1, "acceleration": None, "start": None}


def began_in_format_1(content: Saved) -> bool:
    """Formats 2 and 3 marked the runs that they had resumed from format 1, and kept their programs."""
    return "format" not in content and bool(content.get("first_format", True))


def pinned_settings(content: Saved) -> Mapping[str, str]:
    """The settings that a resumed run must keep, as it had no synchronizer, and maybe no acceleration."""
    if "format" in content:
        return content.get("pinned", {})
    was_plain = began_in_format_1(content) or content.get("identity", {}).get("the acceleration") == "none"
    return {"synchronize": "false"} | ({"acceleration": "none"} if was_plain else {})


def upgraded(content: Saved) -> Saved:
    """Returns the content in today's format, changing it in place."""
    if "format" in content:
        return content
    return _checkpoint(content) if "log" in content else _final_state(content)


def _checkpoint(content: Saved) -> Saved:
    content.setdefault("acceleration", {})
    log = content["log"]
    log.setdefault("rounds", max(log["written"], 0))
    log["waited"] = 0
    age = content["iteration"]
    content["pace"] = {"step": age, "age": age, "departure": age + 1, "regular": age + 1}
    content["pace"]["has all links"] = True  # no run gave up a dead one
    for row in log["rows"]:
        row.setdefault("rounds", row["iteration"])
    for entry in content["members"]:
        for key, default in _ADDED_TO_MEMBERS.items():
            entry.setdefault(key, default)
        entry.setdefault("in_flight", [])
        entry["ergodic"] = entry["notes"].pop("ergodic", None)
        if not isinstance(entry["index"], list):
            entry["iterates"] = list(map(np.ravel, entry["iterates"]))  # they had the user's shape
        entry["traffic"] = np.zeros((*entry["point"][0].shape[:-1], 4))
        if "gram" in content["acceleration"]:
            entry["acceleration"] = _last_sample(entry["acceleration"][0][0]), []
        elif "steps" in content["acceleration"]:  # Halpern's method
            entry["acceleration"] = entry["acceleration"], np.zeros_like(entry["acceleration"])
            content["acceleration"]["steps in all"] = age
    if "gram" in (anderson := content["acceleration"]):
        anderson.update(
            {"gram": np.zeros((0, 0)), "squares": np.zeros(0), "on trial": anderson.pop("length") > 0}
        )
    return content


def _last_sample(history: Array) -> list[Array]:
    """Anderson's method learns from other samples now. It keeps only the last, to which it may go back."""
    return list(history[:, -1:])


def _final_state(content: Saved) -> Saved:
    for entry in content["members"]:
        is_batch = isinstance(entry["index"], list)
        texts = entry["setting"] if is_batch else [entry["setting"]]
        matches = map(_SETTING.fullmatch, texts)
        settings = [match for match in matches if match]
        neighbors = np.array([ast.literal_eval(setting["neighbors"]) for setting in settings], int)
        content["rule"] = settings[0]["rule"]
        content["layout"] = settings[0]["layout"]
        entry["soft_rows"] = int(settings[0]["soft"])
        entry["neighbors"] = (neighbors.T if is_batch else neighbors[0])[..., None]
        entry["is_present"] = True
        entry["variables"] = entry.get("own") or entry["point"][0].shape[-1]
        _add_link_prices(entry, neighbors[0].tolist())
        for key in ("setting", "own", "value", "prices", "partners", "solution"):
            entry.pop(key, None)
    return content


def _add_link_prices(entry: Saved, neighbors: list[int]) -> None:
    """Format 3 has rows of prices, format 2 has them by neighbour, and format 1 has none.

    Only in the network form, whose value is a single vector, are they the prices of the links.
    """
    if "prices" in entry:
        value, prices = entry["value"], entry["prices"]
    elif "solution" in entry:
        value, by_neighbor = entry["solution"]
        prices = np.array([by_neighbor[str(j)] for j in neighbors if str(j) in by_neighbor])
    else:
        return
    x = entry["point"][0]
    if value.ndim == x.ndim and neighbors and len(prices) == len(neighbors):
        entry["link_prices"] = prices
        if entry["point"][1].shape[-1] > value.shape[-1]:  # x goes on with copies of the neighbours'
            entry["variables"] = value.shape[-1]
