#!/usr/bin/env bash
# Makes .venv with dadmm-mpi and MPI in it, and runs an example with one MPI rank per agent.
# Needs only Python 3.11 or later. Further arguments go to `dadmm run`.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh

make_environment mpich pip_install
.venv/bin/dadmm run configs/ev-charging.yaml "$@"
printf '\nTo use the dadmm command yourself: source %q\n' "$PWD/.venv/bin/activate"
