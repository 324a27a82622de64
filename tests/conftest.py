"""What every test folder shares: the markers, the fixture `mpiexec`, and what keeps the tests quick."""

import gc
import os
import subprocess
from contextlib import contextmanager, nullcontext, suppress
from unittest import mock

import psutil
import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
gc.set_threshold(20_000)  # a collection walks through every library that any test has imported

# The cores are shared with other tests, so a rank that waits inside MPI must not spin.
_YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}

_CROWD = 3  # from this many ranks on, a job keeps to one core
_STARTING_CROWDS = ("test_docs.py", "test_benchmark_command.py")  # by commands of their own


def pytest_configure(config):
    config.addinivalue_line("markers", "mpi: starts real ranks, and is run on both MPICH and Open MPI")
    config.addinivalue_line("markers", "slow: left to launch/release.sh")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "mpiexec" in getattr(item, "fixturenames", ()):
            item.add_marker("mpi")


@contextmanager
def on_one_core():
    """A waiting rank yields to those on its own core only, so a crowd on two cores mostly spins."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.sched_setaffinity(0, [cores[worker % len(cores)]])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@pytest.fixture(autouse=True)
def crowds_on_one_core(request):
    if request.path.name not in _STARTING_CROWDS:
        yield
        return
    with on_one_core(), mock.patch.dict(os.environ, _YIELDING):
        yield


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """In this process only. The tests of syncing put their own function here."""
    with mock.patch.object(os, "fsync", lambda descriptor: None):
        yield


@pytest.fixture(scope="session")
def mpiexec():
    """`mpiexec(ranks, *command, timeout=60, cwd=..., env=...)` gives a CompletedProcess with text output."""
    from dadmm_mpi.cli.launch.mpiexec import find_mpiexec

    launcher = find_mpiexec()

    def run(ranks, *command, timeout=60, **options):
        words = [*launcher.command(ranks), *map(str, command)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options["env"] = _YIELDING | dict(options.get("env", os.environ))
        cores = on_one_core() if ranks >= _CROWD else nullcontext()
        with cores, subprocess.Popen(words, text=True, **pipes, **options) as job:
            try:
                output, errors = job.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                for process in [*psutil.Process(job.pid).children(recursive=True), job]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                pytest.fail(f"still running after {timeout} s: {words}\n" + "".join(job.communicate()))
        return subprocess.CompletedProcess(words, job.returncode, output, errors)

    return run
