"""`auto` against the best fixed penalty.  python -m benchmarks.tuning.compare [--only TEXT] [--keep FILE]

Prints the iterations that each form's default algorithm takes to a true accuracy, as a Markdown table.
"""

import argparse
import json
import math
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

from benchmarks.tuning.race import Lap, Race
from benchmarks.tuning.suite import GRAPHS, cases

_LIMIT = 5000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="only problems or forms whose name contains this")
    parser.add_argument("--keep", type=Path, help="a JSON file that keeps the best fixed laps between calls")
    options = parser.parse_args()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    cells, ratios = defaultdict[tuple[str, str], list[str]](list), []
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder)):
            if options.only not in f"{case.name} {case.form}":
                continue
            race, key = Race(case.config), f"{case.name}, {case.graph_name}"
            automatic = race.lap(_LIMIT)
            fixed = Lap(*kept[key]) if key in kept else race.best_fixed(automatic.penalty, _LIMIT)
            kept[key] = fixed
            if options.keep:
                options.keep.write_text(json.dumps(kept))
            cells[case.name, case.form].append(f"{_count(automatic)} / {_count(fixed)}")
            # Where no fixed penalty arrives, the limit stands in for it, which only flatters the fixed one.
            ratios.append(automatic.iterations / min(fixed.iterations, _LIMIT))
    print(f"| problem | form | {' | '.join(GRAPHS)} |\n|---|---|{'---|' * len(GRAPHS)}")
    for (name, form), row in cells.items():
        print(f"| {name} | {form} | {' | '.join(row)} |{' |' * (len(GRAPHS) - len(row))}")
    print(f"\nauto / best fixed: {geometric_mean(ratios):.2f} in geometric mean, {max(ratios):.2f} at most")


def _count(lap: Lap) -> str:
    return f"{lap.iterations:,.0f}" if lap.iterations < math.inf else f"over {_LIMIT:,}"


if __name__ == "__main__":
    main()
