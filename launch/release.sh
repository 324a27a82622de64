#!/usr/bin/env bash
# All checks: launch/test.sh with the slow tests too, the tests that start ranks again on Open MPI, and
# launch/lowest.sh. Installs what it needs.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh
unset PYTHONDONTWRITEBYTECODE

bash launch/test.sh
.venv/bin/pytest --numprocesses 2 --dist worksteal -m slow

echo "The tests that start ranks, on Open MPI"
make_open_mpi_environment .venv-openmpi .venv
.venv-openmpi/bin/python -m pytest -o cache_dir=.venv-openmpi/cache -m mpi

bash launch/lowest.sh
