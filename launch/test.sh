#!/usr/bin/env bash
# Lint, types and all tests on MPICH; then the tests that start ranks again on Open MPI.
# Installs what it needs. Further arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh

make_environment .venv mpich,test
.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy
.venv/bin/pytest --numprocesses 2 --dist worksteal "$@"

echo "The tests that start ranks, on Open MPI"
make_open_mpi_environment .venv-openmpi .venv
# Status 5 says that the arguments selected none of these tests.
.venv-openmpi/bin/python -m pytest --numprocesses 2 --dist worksteal "$@" -m mpi ||
    { [ $? -eq 5 ] && [ $# -gt 0 ]; }
