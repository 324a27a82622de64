"""Measures dadmm-mpi beside its peers. A figure is the median of the repeats, followed by their range.

The exit status is 1 if a contender fails or gives a wrong answer. A missed target is only reported.
"""

import argparse
import compileall
import os
import platform
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from dadmm_mpi.environment import usable_cores, use_one_blas_thread
from dadmm_mpi.errors import InputError, suggest

CASES = (
    "least-squares",
    "ev",
    "cvxpy-model",
    "lasso",
    "start-up",
    "packed",
    "million",
    "changing",
    "growth",
    "slow-agent",
    "costs",
    "models",
    "control",
    "grids",
    "tight-grids",
    "soc-grids",
    "acceleration",
    "bad-networks",
    "split",
    "public",
    "peers",
)


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parse(words)
    use_one_blas_thread()
    from benchmarks.bench import Bench, Failure
    from dadmm_mpi.cli.launch.mpiexec import NoLauncher

    for package in "dadmm_mpi", "benchmarks":  # as pip has done for the peers
        compileall.compile_dir(import_module(package).__path__[0], quiet=2)
    status, missed = 0, []
    with tempfile.TemporaryDirectory() as folder:
        repeats = arguments.repeats or (1 if arguments.quick else 3)
        bench = Bench(Path(folder), repeats, arguments.quick, tuple(arguments.problems))
        print(f"{usable_cores()} cores, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}")
        if not bench.has_disropt:
            print("DISROPT is left out; to have it, install the extra [benchmark].")
        for name in arguments.cases or CASES:
            case, start = import_module(f"benchmarks.cases.{name.replace('-', '_')}"), time.perf_counter()
            print(f"\n{name}: {str(case.__doc__).splitlines()[0]}", flush=True)
            try:
                for figure in case.measure(bench):
                    print(figure.line(judged=not bench.quick), flush=True)
                    missed += [f"{name}: {figure.name}"] * figure.misses_target
                print(f"  all answers are right ({time.perf_counter() - start:.0f} s)")
            except (Failure, InputError, NoLauncher) as error:
                print(f"error: {error}", file=sys.stderr)
                status = 1
    if not arguments.quick:
        print(f"\nmissed targets: {len(missed)}", *missed, sep="\n  ")
    return status


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--repeats", type=int, help="how often each contender runs (default 3)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, once: shows only that all works")
    parser.add_argument(
        "--problems", type=Path, nargs="+", default=[], metavar="FOLDER", help="of LPs and QPs, for `public`"
    )
    arguments = parser.parse_args(words)
    for name in set(arguments.cases) - set(CASES):
        parser.error(f"there is no case '{name}'; {suggest(name, CASES)}")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
