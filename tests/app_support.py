"""Running the command as a user does, and small problems whose answers are known."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

DADMM = [sys.executable, "-m", "dadmm_mpi"]

# Wood and Wollenberg, "Power Generation, Operation, and Control"
DISPATCH_COST, DISPATCH_PRICE = 8194.356, 9.148263
DISPATCH = """\
problem:
  kind: dispatch
  demand: 850
  generators:
    - {pmin: 150, pmax: 600, c2: 0.001562, c1: 7.92, c0: 561}
    - {pmin: 100, pmax: 400, c2: 0.00194, c1: 7.85, c0: 310}
    - {pmin: 50, pmax: 200, c2: 0.00482, c1: 7.97, c0: 78}
"""

# Far from converged at any iteration that a test reaches, so that a wrong state shows in the result.
SLOW_CONSENSUS = """\
problem:
  kind: qp
  form: consensus
  agents:
    - {P: [[1, 0], [0, 2]], q: [1, -4]}
    - {P: [[2, 1], [1, 2]], q: [-3, 1]}
    - {P: [[3, 0], [0, 1]], q: [5, 2]}
graph: {kind: ring}
algorithm: {penalty: 1e4}
faults: {link_failure: 0.2, agent_activity: 0.9}
checkpoint: {every: 50}
stop: {tolerance: 0, max_iterations: 1000000000}
"""


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def run_process(*words, program=DADMM, timeout=120, **options):
    command = [*program, *map(str, words)]
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=timeout, **options
    )


def summary_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=refuse)


def solution_bits(folder):
    with np.load(Path(folder, "solution.npz")) as arrays:
        return {name: arrays[name].tobytes() for name in arrays}


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def the_error(done, status):
    """The one message of a command that failed."""
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert done.stderr.count("error: ") == 1, done.stderr
    return done.stderr


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def running(command, folder):
    """A job in a process group of its own, once it iterates, with all the processes that it started."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    history, family = Path(folder, "history.csv"), []
    with subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **pipes) as job:
        try:
            wait_until(lambda: job.poll() is not None or (history.exists() and history.stat().st_size))
            assert job.poll() is None, job.communicate()
            family = psutil.Process(job.pid).children(recursive=True)
            yield job, family
        finally:
            for process in [*family, job]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


def ranks_in(family):
    return [process for process in family if not process.children()]


def besides_acceleration(stderr):
    """All but the note that every run gets which cannot be accelerated."""
    return "".join(
        line for line in stderr.splitlines(True) if "note: the run is not accelerated, as " not in line
    )
