"""Graphics drivers, as a Python process meets them."""

import os
import subprocess
import sys

import pytest

import hld_gpu

SCRIPT = """
import ctypes, sys, warnings
import numpy as np
import hld_gpu

warnings.simplefilter("ignore", hld_gpu.SamplingWarning)
image = np.random.default_rng(0).random((16, 24))
hld_gpu.adapters()
for backend in ["auto", "gpu"]:
    result = hld_gpu.denoise(image, backend=backend, sigma=0.1, lam=1, chains=4, burn_in=20, samples=16)
# os.environ is a copy from the start of the process.
print(result.summary["backend"], ctypes.CDLL(None).getenv(b"NODEVICE_SELECT"))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Mesa's layer is on Linux")
def test_outside_a_desktop_session_no_driver_prints_and_the_environment_stays_as_it_was():
    if not hld_gpu.adapters():
        pytest.skip("needs a GPU adapter")
    environment = {name: os.environ[name] for name in os.environ.keys() - {"XDG_RUNTIME_DIR", "NODEVICE_SELECT"}}
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stdout, done.stderr) == (0, "gpu 0\n", "")
