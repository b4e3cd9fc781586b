"""Volumes, blocks and region sums, on phantoms that are made here.

benches/run.sh volumes [--only phantoms regions blocks growth stack photograph] [--binary PATH]
"""

import argparse
import csv
import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from skimage import data, restoration

Values = NDArray[np.floating[Any]]
COUNTS = (1, 2, 3, 5, 10, 15, 20, 30, 50, 75, 100, 150)
TIME_LEFT = re.compile(r"blocks (.+); the rest of the run will take about ([\d.]+) (s|minutes|hours)")
SECONDS = {"s": 1, "minutes": 60, "hours": 3600}


@dataclass
class Run:
    """A finished run."""

    folder: Path
    seconds: float
    megabytes: float
    notes: list[tuple[float, str]]

    def __getitem__(self, name: str) -> Values:
        values: Values = np.load(self.folder / f"{name}.npy").astype(float)
        return values

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return dict(json.loads((self.folder / "summary.json").read_text(encoding="utf-8")))

    def __str__(self) -> str:
        verdicts = ", ".join(f"{key} {self.summary.get(key)}" for key in ("converged", "model_fits", "blocks"))
        return f"{self.seconds:.0f} s, {self.megabytes:.0f} MiB, {verdicts}"


@dataclass
class Runner:
    """Runs the binary on arrays."""

    binary: Path
    scratch: Path

    def __call__(self, command: str, image: Values, **arrays: NDArray[Any]) -> Run:
        """Each of the `arrays` goes to the flag of its name."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        for name, values in {"image": image, **arrays}.items():
            np.save(folder / name, values.astype(np.float32))
        flags = [word for name in arrays for word in (f"--{name}", f"{name}.npy")]
        started = time.perf_counter()
        words = [str(self.binary), *command.split(), "image.npy", *flags]
        process = subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True)
        notes = [(time.perf_counter() - started, line) for line in process.stderr or []]
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            raise SystemExit(f"failed: {command}\n{''.join(line for _, line in notes)}")
        return Run(folder / "image.hld", time.perf_counter() - started, usage.ru_maxrss / 1024, notes)


def phantom(kind: str, shape: tuple[int, ...], seed: int = 0) -> Values:
    """Cells with a grain, beads, filaments or hard-edged balls on a faint background, with a peak of about 1."""
    random, volume = np.random.default_rng(seed), np.zeros(shape)
    if kind == "cells":
        smooth = ndimage.gaussian_filter(random.standard_normal(shape), 4)
        grain = ndimage.gaussian_filter(random.standard_normal(shape), 1.5)
        volume = (smooth > 0.8 * smooth.std()) * np.maximum(1 + 0.2 * grain / grain.std(), 0)
    elif kind == "beads":
        volume = ndimage.binary_dilation(random.random(shape) < 3e-4, np.ones((3, 3, 3))).astype(float)
    elif kind == "balls":
        depth, down, across = np.indices(shape)
        for _ in range(volume.size // 8000):
            (z, y, x), radius = random.random(3) * shape, random.uniform(3, 8)
            volume += random.uniform(0.2, 1) * (np.hypot(2 * (depth - z), np.hypot(down - y, across - x)) < radius)
    else:
        for _ in range(volume.size // 8000):
            turns = ndimage.gaussian_filter1d(random.standard_normal((200, 3)), 30, axis=0)
            path = random.random(3) * shape + np.cumsum(0.5 * turns / np.linalg.norm(turns, axis=1)[:, None], axis=0)
            volume[tuple((path.astype(int) % shape).T)] = 1
    volume = volume if kind == "balls" else ndimage.gaussian_filter(volume, 0.7)
    scaled: Values = 0.02 + volume / volume.max()
    return scaled


def gaussian(*deviations: float) -> Values:
    """A kernel that is cut off at three deviations."""
    places = np.meshgrid(*(np.arange(-int(3 * d), int(3 * d) + 1) / d for d in deviations), indexing="ij")
    kernel: Values = np.exp(-0.5 * sum(place**2 for place in places))
    return kernel / float(kernel.sum())


def blurred(truth: Values, kernel: Values) -> Values:
    """With mirrored surroundings."""
    padded = np.pad(truth, [(side // 2, side // 2) for side in kernel.shape], mode="reflect")
    result: Values = np.maximum(signal.fftconvolve(padded, kernel, mode="valid"), 0)
    return result


def psnr(image: Values, truth: Values) -> float:
    """In dB."""
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2)))


def best_richardson_lucy(counts: Values, kernel: Values, truth: Values) -> tuple[float, int]:
    """The best PSNR of any count. The data are mirrored first, which spares it the artefacts of a black border."""
    margins = [(side // 2, side // 2) for side in kernel.shape]
    padded = np.pad(counts, margins, mode="reflect").astype(np.float32)
    inner = tuple(slice(side // 2, side // 2 + length) for side, length in zip(kernel.shape, truth.shape, strict=True))
    best = (-np.inf, 0)
    for count in COUNTS:
        score = psnr(restoration.richardson_lucy(padded, kernel, count, clip=False)[inner], truth)
        if score < best[0]:
            break
        best = (score, count)
    return best


def phantoms(run: Runner) -> None:
    """Under photon noise: against Richardson-Lucy, and the coverage of voxels and of sums over cubes of 4."""
    kernel, shape = gaussian(2.5, 1.3, 1.3), (24, 48, 48)
    cubes = 1 + np.ravel_multi_index(tuple(np.indices(shape) // 4), [side // 4 for side in shape])
    inner = cubes[4:-4, 4:-4, 4:-4]
    for kind, photons in (("cells", 100), ("beads", 500), ("filaments", 1000), ("balls", 300)):
        truth, random = photons * phantom(kind, shape, seed=100), np.random.default_rng(1)
        counts = random.poisson(blurred(truth, kernel)).astype(float)
        sharp = run("deconvolve", counts, psf=kernel, regions=cubes)
        clean = run("denoise --volume", random.poisson(truth).astype(float), regions=cubes)
        peer, count = best_richardson_lucy(counts, kernel, truth)
        print(f"{kind}: Richardson-Lucy {peer:.2f} dB at {count}")
        height = (truth - truth.min()) / np.ptp(truth)
        for result in (sharp, clean):
            inside = (result["q05"] <= truth) & (truth <= result["q95"])
            own, held = held_sums(result, truth, cubes)
            print(
                f"  {result.summary['task']}: {psnr(result['mean'], truth):.2f} dB, "
                f"flux {result['mean'].sum() / truth.sum():.3f}, "
                f"voxels {inside.mean():.2f} ({inside[height > 0.1].mean():.2f} of the bright), "
                f"sums {held.mean():.2f} ({held[ndimage.mean(height, cubes, own) > 0.03].mean():.2f} of the bright, "
                f"{held[np.isin(own, inner)].mean():.2f} away from the faces); {result}"
            )


def held_sums(result: Run, truth: Values, labels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The labels of a run's regions, and for each whether its 90% interval holds the true sum."""
    with (result.folder / "regions.csv").open(encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    own, low, high = (np.array([float(row[column]) for row in table]) for column in ("label", "q05", "q95"))
    sums = ndimage.sum_labels(truth, labels, own)
    return own, (low <= sums) & (sums <= high)


def regions(run: Runner) -> None:
    """The share of true sums over squares that their 90% intervals hold."""
    kernel = gaussian(1.5, 1.5)
    for name, image in (("camera", data.camera()[100:292, 180:372]), ("coins", data.coins()[50:242, 20:212])):
        truth, noise = image / 255, np.random.default_rng(2).standard_normal(image.shape)
        rows, columns = np.indices(truth.shape)
        # Squares of 5 in the upper half and of 11 in the lower one.
        side = np.where(rows < 96, 5, 11)
        labels = 10_000 * side + 100 * (rows // side) + columns // side
        for result in (
            run("denoise", truth + 0.08 * noise, regions=labels),
            run("deconvolve", blurred(truth, kernel) + 0.02 * noise, regions=labels, psf=kernel),
        ):
            own, held = held_sums(result, truth, labels)
            is_small = own < 100_000
            print(
                f"{name}, {result.summary['task']}: {held[is_small].mean():.3f} of {is_small.sum()} squares of 5, "
                f"{held[~is_small].mean():.3f} of {(~is_small).sum()} of 11; {result}"
            )


def blocks(run: Runner) -> None:
    """How far blocks lie from a whole run, in deviations, beyond the Monte Carlo error of both."""
    flat, deep, random = gaussian(1.5, 1.5), gaussian(1.5, 1.0, 1.0), np.random.default_rng(3)
    image = blurred(data.camera()[64:448, 64:448] / 255, flat) + 0.02 * random.standard_normal((384, 384))
    volume = random.poisson(blurred(100 * phantom("cells", (12, 32, 128)), deep)).astype(float)
    for values, kernel, memory in ((volume, deep, "24M"), (image, flat, "40M")):
        whole, cut = (
            run(f"deconvolve --effort thorough {flags}", values, psf=kernel)
            for flags in ("", f"--memory {memory} --seed 1")
        )
        excess = ((whole["mean"] - cut["mean"]) / whole["std"]) ** 2 - 1 / whole["ess"] - 1 / cut["ess"]
        worst = max(np.moveaxis(excess, axis, 0)[at].mean() for axis in (-2, -1) for at in range(excess.shape[axis]))
        print(f"{values.shape} whole: {whole}\n{values.shape} cut: {cut}")
        print(f"excess {np.sqrt(max(excess.mean(), 0)):.3f}, in the worst row or column {np.sqrt(max(worst, 0)):.3f}")


def growth(run: Runner) -> None:
    """Time and memory at ten times the voxels."""
    kernel = gaussian(1.5, 1.0, 1.0)
    for side in (48, 152):
        counts = np.random.default_rng(4).poisson(blurred(100 * phantom("cells", (16, side, side)), kernel))
        print(f"16x{side}x{side}: {run('deconvolve', counts.astype(float), psf=kernel)}")


def stack(run: Runner) -> None:
    """The time and the memory of a large stack."""
    kernel, truth = gaussian(2, 1.3, 1.3), 100 * phantom("cells", (64, 256, 256))
    counts = np.random.default_rng(5).poisson(blurred(truth, kernel)).astype(np.float32)
    describe_large(run("deconvolve --memory 4G", counts, psf=kernel), counts, truth)


def photograph(run: Runner) -> None:
    """The same for 12 megapixels in colour."""
    truth = np.tile(data.astronaut() / np.float32(255), (6, 8, 1))[:3000, :4000]
    image = truth + 0.05 * np.random.default_rng(6).standard_normal(truth.shape, np.float32)
    describe_large(run("denoise --memory 4G", image), image, truth)


def describe_large(result: Run, observed: Values, truth: Values) -> None:
    """With how well the notes told the time that was left."""
    print(f"data {psnr(observed, truth):.1f} dB, mean {psnr(result['mean'], truth):.1f} dB; {result}")
    print(result.summary["timing"])
    for now, line in result.notes:
        if found := TIME_LEFT.search(line):
            stage, left, unit = found.groups()
            print(
                f"blocks {stage}: {float(left) * SECONDS[unit]:.0f} s were told, and {result.seconds - now:.0f} s left"
            )


def main() -> None:
    """Runs the chosen parts."""
    parts: dict[str, Callable[[Runner], None]] = {
        part.__name__: part for part in (phantoms, regions, blocks, growth, stack, photograph)
    }
    parser = argparse.ArgumentParser(description="Measures volumes, blocks and region sums.")
    parser.add_argument("--binary", type=Path, default=Path("target/release/hld-gpu"))
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    for name in args.only:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"# {name}", flush=True)
            parts[name](Runner(args.binary.resolve(), Path(scratch)))


if __name__ == "__main__":
    main()
