"""Runs the release binary on arrays, for the benchmarks."""

import json
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
BINARY = ROOT / "target/release/hld-gpu"
CAMERA = ROOT / "assets/camera.png"
Array = NDArray[Any]


@dataclass
class Run:
    summary: dict[str, Any]
    maps: dict[str, Array]
    seconds: float
    peak_bytes: int


def camera(side: int) -> Array:
    return np.asarray(Image.open(CAMERA).resize((side, side), Image.Resampling.BOX), np.float32) / 255


def run(
    command: str,
    image: Array | Path,
    flags: str,
    psf: Array | None = None,
    maps: tuple[str, ...] = (),
    binary: Path | None = None,
) -> Run:
    """Runs `hld-gpu COMMAND IMAGE FLAGS`, and measures the whole process."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not isinstance(image, Path):
            np.save(folder / "image.npy", image)
            image = folder / "image.npy"
        words = [str(binary or BINARY), *command.split(), str(image), *flags.split(), "--quiet", "--out", "out"]
        if psf is not None:
            np.save(folder / "psf.npy", psf)
            words += ["--psf", "psf.npy"]
        # A child starts with the peak memory of its parent, so GNU time stands between them.
        measured = ["/usr/bin/time", "-f", "%M", "-o", "peak"] if Path("/usr/bin/time").exists() else []
        start = time.perf_counter()
        done = subprocess.run(measured + words, cwd=folder, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(done.stderr)
        summary = json.loads((folder / "out/summary.json").read_text())
        peak = 1024 * int((folder / "peak").read_text()) if measured else 0
        return Run(summary, {name: np.load(folder / f"out/{name}.npy") for name in maps}, seconds, peak)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |", flush=True)
