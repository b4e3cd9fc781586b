#!/usr/bin/env bash
# Runs a benchmark beside its peers, which it installs from PyPI: benches/run.sh NAME [ARGUMENT...]
# With PYTHON set, that interpreter is used and nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/.."
script="benches/${1:?give answers, alarms, speed, quality, model_check, photons, volumes or reconstruct}.py"
shift

if [ -z "${PYTHON:-}" ]; then
    PYTHON=target/peers/bin/python
    [ -x "$PYTHON" ] || python3 -m venv target/peers
    "$PYTHON" -m pip install --quiet -r benches/requirements.txt
fi
cargo build --release --locked --bins --bench kernels
exec "$PYTHON" "$script" "$@"
