#!/usr/bin/env bash
# Lint, types and all tests on MPICH; the tests that start ranks again on Open MPI; the docs site; and
# launch/lowest.sh. Installs what it needs. Further arguments go to pytest, and leave the last two out.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh
unset PYTHONDONTWRITEBYTECODE # modules are compiled as they are first imported, and most never are

make_environment mpich,test,docs uv_install
make_open_mpi_environment .venv-openmpi .venv
.venv/bin/ruff check .
.venv/bin/ruff format --check .

other_checks() {
    .venv/bin/mypy
    [ $# -gt 0 ] || .venv/bin/mkdocs build --strict
    [ $# -gt 0 ] || bash launch/lowest.sh
    echo "The tests that start ranks, on Open MPI"
    # Status 5 says that the arguments selected none of these tests.
    .venv-openmpi/bin/python -m pytest -o cache_dir=.venv-openmpi/cache "$@" -m mpi ||
        { [ $? -eq 5 ] && [ $# -gt 0 ]; }
}

# The other checks fill the time in which tests wait, and have their say at the end. The pipe carries nothing:
# it keeps both sides in the foreground, where Ctrl-C reaches them.
log=$(mktemp)
trap 'cat "$log"; rm "$log"' EXIT
other_checks "$@" > "$log" 2>&1 | .venv/bin/pytest --numprocesses 2 --dist worksteal "$@"
