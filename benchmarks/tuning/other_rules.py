"""Does `auto` arrive wherever a fixed penalty does?  python -m benchmarks.tuning.other_rules [--only TEXT]

Runs the ADMM rules that are no form's default on the suite, and searches the grid only where `auto` fails.
"""

import argparse
import math
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.tuning.race import Race
from benchmarks.tuning.suite import cases
from dadmm_mpi.errors import InputError

_LIMIT = 10_000
_RULES = {
    "consensus": ("async-admm", "jacobi-admm", "parallel-admm", "sequential-admm"),
    "coupled": ("dc-admm", "pdc-admm", "tracking-admm", "tree-admm"),
    "network": ("async-admm", "dladmm"),
    "shared": ("async-admm",),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="only problems or forms whose name contains this")
    only, counts = parser.parse_args().only, Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder)):
            if only not in f"{case.name} {case.form}":
                continue
            race = Race(case.config)
            for rule in _RULES[case.form]:
                try:
                    automatic = race.lap(_LIMIT, name=rule)
                except InputError:  # dladmm needs gradients
                    continue
                if automatic.iterations < math.inf:
                    counts["auto arrives"] += 1
                    continue
                fixed = race.best_fixed(automatic.penalty, _LIMIT, name=rule)
                counts["only a fixed penalty arrives" if fixed.iterations < math.inf else "none arrives"] += 1
                print(f"{case.name}, {case.graph_name}, {rule}: auto fails; best fixed {fixed}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
