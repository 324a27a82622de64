"""What every test folder shares: one BLAS thread, the marker `mpi` and the fixture `mpiexec`."""

import gc
import os
import subprocess
from contextlib import suppress

import psutil
import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
gc.set_threshold(20_000)  # a collection walks through every library that any test has imported

# The cores are shared with other tests, so a rank that waits inside MPI must not spin.
_YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def pytest_configure(config):
    config.addinivalue_line("markers", "mpi: starts real ranks, and is run on both MPICH and Open MPI")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "mpiexec" in getattr(item, "fixturenames", ()):
            item.add_marker("mpi")


@pytest.fixture(scope="session")
def mpiexec():
    """`mpiexec(ranks, *command, timeout=60, cwd=..., env=...)` gives a CompletedProcess with text output."""
    from dadmm_mpi.cli.mpiexec import find_mpiexec

    launcher = find_mpiexec()

    def run(ranks, *command, timeout=60, **options):
        words = [*launcher.command(ranks), *map(str, command)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        options["env"] = _YIELDING | dict(options.get("env", os.environ))
        with subprocess.Popen(words, text=True, **pipes, **options) as job:
            try:
                output, errors = job.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                for process in [*psutil.Process(job.pid).children(recursive=True), job]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                pytest.fail(f"still running after {timeout} s: {words}\n" + "".join(job.communicate()))
        return subprocess.CompletedProcess(words, job.returncode, output, errors)

    return run
