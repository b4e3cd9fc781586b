"""Small problems, and the installed command."""

import json
import subprocess
import sysconfig
from pathlib import Path

import numpy as np

COMMAND = Path(sysconfig.get_path("scripts"), "hld-gpu")
QUICK = {"backend": "cpu", "chains": 8, "shifts": 2, "burn_in": 20, "samples": 20, "sigma": 0.1, "seed": 7}
QUICK_REGRESSION = {name: value for name, value in QUICK.items() if name != "shifts"}
# It would take hours, so a test that uses it ends only if the run is stopped.
ENDLESS = {**QUICK, "samples": 1_000_000, "thin": 1000}


def scene(height=16, width=24, seed=0):
    """A noisy step on a ramp, within [0, 1] and unlike its own mirror images."""
    rows, columns = np.mgrid[:height, :width]
    clean = 0.2 + 0.4 * (columns > width // 3) + 0.2 * rows / height
    return np.clip(clean + 0.05 * np.random.default_rng(seed).standard_normal(clean.shape), 0, 1)


def colour_scene():
    """Three unlike channels."""
    return np.dstack([scene(seed=1), scene(seed=2)[::-1], 1 - scene(seed=3)])


def holes(height=16, width=24):
    """One block, off the centre."""
    mask = np.zeros((height, width), bool)
    mask[3:6, 10:15] = True
    return mask


def table():
    """A design of integers, its response and its coefficients."""
    generator = np.random.default_rng(0)
    design, coefficients = generator.integers(-3, 4, (40, 4)), np.array([2.0, 0, 0, -1])
    return design, design @ coefficients + 0.1 * generator.standard_normal(40), coefficients


def command_line(folder, task, **arguments):
    """Runs the command with arrays as files and keywords as flags, and returns its result folder."""
    words = [COMMAND, task, "--out", folder / "command.hld"]
    for name, value in arguments.items():
        if isinstance(value, np.ndarray):
            np.save(folder / f"{name}.npy", value)
            value = folder / f"{name}.npy"
        flag = {"image": [], "lam": ["--lambda"]}.get(name, [f"--{name.replace('_', '-')}"])
        words += flag if value is True else [*flag, str(value)]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder / "command.hld"


def summary_in(folder):
    """The content of `summary.json`."""
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def maps(result):
    """The maps of a result, by the stems of their files."""
    quantiles = {f"q{round(100 * probability):02}": values for probability, values in result.quantiles.items()}
    prior = {} if result.prior is None else {"prior": result.prior}
    return {"mean": result.mean, "std": result.std, "map": result.mode, **prior, **quantiles}


def assert_same_maps(result, expected, deviations=0.0):
    """Every value agrees to within this many of its posterior deviations."""
    assert maps(result).keys() == maps(expected).keys()
    assert (expected.std > 0).all()
    for name, values in maps(result).items():
        assert (np.abs(values - maps(expected)[name]) <= deviations * expected.std).all(), name
