"""Public LPs and QPs from the folders in --problems, dealt out by `split` and judged independently.

It reads MPS files, plain or gzipped, and Maros and Mészáros' QPs as the .mat files of qpbenchmark. The judge
is HiGHS for an LP and Clarabel for a QP. `python -m benchmarks.cases.public --help` has more settings.
"""

import argparse
import gzip
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, Failure
from benchmarks.figures import Figure
from benchmarks.qp import Qp, status_for
from dadmm_mpi.errors import InputError

_ALLOWED_ERROR = 1e-4  # a hundred times the default tolerance
_ITERATIONS = 10_000
_SECONDS = 60.0
_PUBLISHED = {"YAO": 197.70426}  # Clarabel is far off on it
_SUFFIXES = (".mat", ".mps", ".mps.gz")


class Row(NamedTuple):
    name: str
    verdict: Literal["right", "undecided", "FALSE"]
    status: str
    iterations: int
    error: float
    """Of a run that has converged, the larger of its relative gap and violation."""
    seconds: float

    def __str__(self) -> str:
        error = f"  error {self.error:.0e}" if self.status == "converged" else ""
        work = f"{self.iterations:>6}{self.seconds:>7.1f} s"
        return f"{self.name:<12}{self.verdict:<10}{self.status:<15}{work}{error}"


def judge(name: str, qp: Qp, agents: int, **sections: Any) -> Row:
    """Solves the problem centrally and by the agents, and compares."""
    best = _PUBLISHED.get(name) or qp.optimum()
    whole, x = qp.in_cvxpy()
    start = time.process_time()
    try:
        result = dadmm.split(whole, agents).solve(**sections)
    except dadmm.RunError:
        return Row(name, "FALSE", "failed", 0, np.nan, time.process_time() - start)
    error = qp.error(x.value, best) if result.status == "converged" else 0.0
    figures = result.status, result.iterations, error, time.process_time() - start
    if result.status not in ("converged", "infeasible", "unbounded"):
        return Row(name, "undecided", *figures)
    is_right = result.status == status_for(best) and error <= _ALLOWED_ERROR
    return Row(name, "right" if is_right else "FALSE", *figures)


def read(path: Path) -> Qp:
    return _read_mat(path) if path.suffix == ".mat" else _read_mps(path)


def _read_mat(path: Path) -> Qp:
    data = scipy.io.loadmat(path)
    q, r, low, high = (data[key].ravel().astype(float) for key in "qrlu")
    return Qp(data["P"].astype(float), q, r[0], data["A"].astype(float).tocsr(), low, high)


def _read_mps(path: Path) -> Qp:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.NamedTemporaryFile(suffix=".mps") as file:
        file.write(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
        file.flush()
        if highs.readModel(file.name) == highspy.HighsStatus.kError:
            raise InputError(f"{path} is not an MPS file")
    lp = highs.getLp()
    size = lp.num_col_
    matrix = lp.a_matrix_
    rows = scipy.sparse.csc_matrix((matrix.value_, matrix.index_, matrix.start_), shape=(lp.num_row_, size))
    A = scipy.sparse.vstack([rows, scipy.sparse.eye(size)]).tocsr()
    low = np.concatenate([lp.row_lower_, lp.col_lower_])
    high = np.concatenate([lp.row_upper_, lp.col_upper_])
    sign = -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1
    return Qp(
        scipy.sparse.csc_matrix((size, size)), sign * np.array(lp.col_cost_), sign * lp.offset_, A, low, high
    )


def rows_of(place: Path, agents: int, **stop: Any) -> Iterator[Row]:
    """For a file, or for each in a folder."""
    files = sorted(place.iterdir()) if place.is_dir() else [place]
    files = [path for path in files if path.name.endswith(_SUFFIXES) and path.exists()]
    if not files:
        raise InputError(f"there is no file in {place} that ends with {', '.join(_SUFFIXES)}")
    for path in files:
        yield judge(path.name.split(".")[0], read(path), agents, stop=stop)


def measure(bench: Bench) -> Iterator[Figure]:
    if not bench.problems:
        print("  left out; name folders with --problems")
    for place in bench.problems:
        for agents in bench.size((1, 2, 4, 8), (2,)):
            rows = list(rows_of(place, agents, max_iterations=_ITERATIONS, time_limit=_SECONDS))
            if false := [row.name for row in rows if row.verdict == "FALSE"]:
                raise Failure(f"with {agents} agents, the status is false on {', '.join(false)}")
            right = sum(row.verdict == "right" for row in rows)
            yield Figure(f"{place.name}, {agents} agents: right, of {len(rows)}", [right])


def _tally(rows: Iterable[Row]) -> Counter[str]:
    counts = Counter[str]()
    for row in rows:
        print(row, flush=True)
        counts[row.verdict] += 1
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cases.public", description=__doc__)
    parser.add_argument("places", type=Path, nargs="+", metavar="FOLDER_OR_FILE")
    parser.add_argument("--agents", type=int, nargs="+", default=[4])
    parser.add_argument("--iterations", type=int, default=_ITERATIONS, help="the limit of each run")
    parser.add_argument("--seconds", type=float, default=_SECONDS, help="likewise")
    arguments = parser.parse_args()
    stop = {"max_iterations": arguments.iterations, "time_limit": arguments.seconds}
    total = Counter[str]()
    try:
        for agents in arguments.agents:
            counts = _tally(row for place in arguments.places for row in rows_of(place, agents, **stop))
            print(f"{agents} agents: {', '.join(f'{n} {verdict}' for verdict, n in counts.most_common())}")
            total += counts
    except InputError as error:
        parser.error(str(error))
    return int(total["FALSE"] > 0)


if __name__ == "__main__":
    sys.exit(main())
