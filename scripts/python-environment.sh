#!/usr/bin/env bash
# Makes the environment of the Python tests in target/python/venv. PYTHON names the interpreter of a new one.
set -euo pipefail
cd "$(dirname "$0")/.."

[ -x target/python/venv/bin/python ] || "${PYTHON:-python3}" -m venv --clear target/python/venv
# The tests import a small part of these, so compiling all of them would be wasted.
target/python/venv/bin/python -m pip install --quiet --no-compile --requirement python/tests/requirements.txt
