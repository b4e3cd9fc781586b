#!/usr/bin/env bash
# Runs every test: Rust, the shaders on a real adapter, the report in Chromium, and Python.
# On Debian and Ubuntu it first installs what is missing, such as the software Vulkan driver where there is no GPU.
set -euo pipefail
cd "$(dirname "$0")/.."
export HLD_GPU_CACHE="$PWD/target/gpu-cache"

install() {
    if ! command -v apt-get >/dev/null; then
        echo "error: the tests need $*; install that with this system's package manager" >&2
        exit 1
    fi
    local sudo=""
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null
}

# Tells whether wgpu finds an adapter, among the graphics APIs in $WGPU_BACKEND if that is set.
has_adapter() {
    [[ "$(target/debug/hld-gpu devices --json)" == *'"api"'* ]]
}

# Runs tests, and fails unless the one that holds the shaders to their reference ran and passed.
test_with_shaders() {
    cargo test --locked --workspace "$@" 2>&1 | tee target/tests.log
    grep -q 'device_operators_take_the_steps_of_the_reference \.\.\. ok' target/tests.log
}

# Downloads go on while the compiler works.
(
    "${PYTHON:-python3}" -c 'import ensurepip' || install python3-venv
    [ -n "${CHROMIUM:-}" ] || command -v chromium chromium-browser google-chrome >/dev/null || install chromium
    scripts/python-environment.sh
) &
downloads=$!
cargo test --locked --workspace --no-run
wait "$downloads"
WGPU_BACKEND=vulkan,metal,dx12 has_adapter || install mesa-vulkan-drivers
test_with_shaders -- --include-ignored

if [ "$(uname)" = Linux ]; then
    # A second implementation: the same shaders through GLSL, on Mesa's OpenGL. It mostly compiles, on one core.
    WGPU_BACKEND=gl has_adapter || install libegl1 libegl-mesa0 libgl1-mesa-dri
    WGPU_BACKEND=gl test_with_shaders --lib -- --ignored device_operators_take_the_steps \
        the_shaders_denoise the_shaders_pool the_products_of_the_shaders >/dev/null &
    opengl=$!
fi

scripts/test-python.sh

if [ -n "${opengl:-}" ]; then
    wait "$opengl" || status=$?
    cat target/tests.log
    exit "${status:-0}"
fi
