"""On the PYTHONPATH, this makes a rank signal itself just before a chosen change to a file.

$TRIPWIRES is a folder with one JSON file per wire: {rank, pattern, count, signal}. The wire with the first
name trips at the `count`th change whose description, such as `os.rename a b`, matches; its file then goes.
"""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

_CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir", "socket.connect")


def _arm(file: Path) -> None:
    wire = json.loads(file.read_text())

    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        is_change = event in _CHANGES or (event == "open" and arguments[2] & os.O_WRONLY)
        text = " ".join(map(str, (event, *arguments[:2]))) if is_change else ""
        if text and wire["count"] and "__pycache__" not in text and re.search(wire["pattern"], text):
            wire["count"] -= 1
            if not wire["count"]:
                file.unlink()
                os.kill(os.getpid(), wire["signal"])

    if wire["rank"] == int(os.environ.get("PMI_RANK") or os.environ.get("PMIX_RANK") or 0):
        sys.addaudithook(watch)


if "dadmm_mpi.cli.launch.rank" in sys.orig_argv:
    for first in sorted(Path(os.environ["TRIPWIRES"]).iterdir())[:1]:
        _arm(first)
