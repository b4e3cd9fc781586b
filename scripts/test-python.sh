#!/usr/bin/env bash
# Builds the Python package in the dev profile, installs the wheel, and runs its tests, linters and type checks.
# Arguments go to pytest.
# After `cargo test --workspace`, only PyO3 and the extension module are left to compile.
set -euo pipefail
cd "$(dirname "$0")/.."

work="$PWD/target/python"
scripts/python-environment.sh
export PATH="$work/venv/bin:$PATH"

rm -rf "$work/wheels"
maturin build --manifest-path python/Cargo.toml --profile dev --locked --features reuse-test-build \
    --compatibility linux --auditwheel skip --out "$work/wheels"
python -m pip install --quiet --force-reinstall --no-deps "$work"/wheels/*.whl

export RUFF_CACHE_DIR="$work/ruff" MYPY_CACHE_DIR="$work/mypy"
ruff check .
ruff format --check .
mypy --config-file python/pyproject.toml python/hld_gpu
python -m mypy.stubtest --mypy-config-file python/pyproject.toml hld_gpu._native
pytest python -o cache_dir="$work/pytest" "$@"
