#!/usr/bin/env bash
# Installs the lowest version of each dependency that pyproject.toml allows into .venv-lowest, and runs,
# resumes, verifies and reports the examples with them.
set -euo pipefail
cd "$(dirname "$0")/.."
source launch/environment.sh
unset PYTHONDONTWRITEBYTECODE

python=$(PYTHON=${PYTHON:-python3.11} find_python)
if ! "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))'; then
    echo "The lowest versions are left untried: they need the lowest Python, 3.11. Set PYTHON to its path."
    exit 0
fi
pins=$("$python" -c '
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    for wanted in tomllib.load(file)["project"]["dependencies"]:
        if ">=" not in wanted:
            sys.exit(f"error: pyproject.toml gives no lowest version of {wanted}")
        print(wanted.replace(">=", "==").replace(" ", ""))
')
[ -x .venv/bin/pip ] || "$python" -m venv .venv
"$python" -m venv --without-pip .venv-lowest
# shellcheck disable=SC2086 # one word per package
uv_install .venv-lowest --only-binary :all: $pins mpich
PYTHONPATH=$PWD .venv-lowest/bin/python tests/examples_from_end_to_end.py
echo "The examples work with" $pins
