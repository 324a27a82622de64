#!/usr/bin/env bash
# Lint, types, the docs site, and all tests but those marked slow, on MPICH. Installs what it needs.
# Further arguments go to pytest, and leave the docs site out. launch/release.sh has the remaining checks.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh
unset PYTHONDONTWRITEBYTECODE # modules are compiled as they are first imported, and most never are

make_environment mpich,test,docs uv_install
.venv/bin/ruff check .
.venv/bin/ruff format --check .

other_checks() {
    .venv/bin/mypy
    [ $# -gt 0 ] || .venv/bin/mkdocs build --strict
}

# The other checks fill the time in which tests wait, and have their say at the end. The pipe carries nothing:
# it keeps both sides in the foreground, where Ctrl-C reaches them.
log=$(mktemp)
trap 'cat "$log"; rm "$log"' EXIT
other_checks "$@" > "$log" 2>&1 | .venv/bin/pytest --numprocesses 2 --dist worksteal -m "not slow" "$@"
