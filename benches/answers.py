"""The time to a converged answer, beside another build of hld-gpu and peers: answers.py OTHER_BINARY [SECTION...]"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import restorers
import volumes
from common import CAMERA, Array, Run, camera, print_table, run
from damage import SIDE, holes, kernel
from scipy import signal
from skimage import restoration


@dataclass
class Case:
    title: str
    command: str
    image: Array | Path
    flags: str = ""
    psf: Array | None = None
    truth: Array | None = None
    peer: Callable[[], object] | None = None

    def run(self, flags: str = "", binary: Path | None = None) -> Run:
        words = f"{self.flags} --backend cpu {flags}"
        return run(self.command, self.image, words, self.psf, ("mean", "q05", "q95"), binary)


def images() -> Iterator[Case]:
    rng, truth = np.random.default_rng(0), np.round(255 * camera(SIDE)) / 255
    yield Case("the README's first command", "inpaint", CAMERA, "--beta 100", truth=camera(512))
    scratched = np.where(holes("scratches", rng), np.nan, truth)
    yield Case("scratches in clean data, 256²", "inpaint", scratched, truth=truth)
    psf = kernel("shake", rng)
    reach, blurred = len(psf) // 2, signal.fftconvolve(truth, psf, "valid")
    shaken, inner = blurred + 0.01 * rng.normal(size=blurred.shape), truth[reach:-reach, reach:-reach]
    title = "camera shake, noise 0.01, 240²"
    yield Case(title, "deconvolve", shaken, "", psf, inner, lambda: restorers.deblurred(shaken, 0.01, psf))
    noisy = truth + 0.1 * rng.normal(size=truth.shape)
    yield Case("noise 0.1, 256²", "denoise", noisy, truth=truth, peer=lambda: restorers.denoised(noisy, 0.1))


def stack() -> Case:
    psf, truth = volumes.gaussian(2, 1.3, 1.3), 300 * volumes.phantom("balls", (32, 128, 128))
    counts = np.random.default_rng(0).poisson(volumes.blurred(truth, psf)).astype(float)
    title = "a stack of 32×128×128"
    return Case(
        title, "deconvolve", counts, "", psf, truth, lambda: restoration.richardson_lucy(counts, psf, 50, False)
    )


def seconds(result: Run) -> str:
    return f"{result.seconds:.1f}" + ("" if result.summary["converged"] else ", not converged")


def timed(peer: Callable[[], object] | None) -> str:
    start = time.perf_counter()
    return "" if peer is None or peer() is None else f"{time.perf_counter() - start:.1f}"


def sooner(other: Path) -> None:
    """The peers are BM3D, and 50 rounds of Richardson-Lucy. Older builds take minutes on the stack, so skip it."""
    rows = []
    for case in [*images(), stack()]:
        theirs = None if case.psf is not None and case.psf.ndim == 3 else case.run(binary=other)
        normal, quick = case.run(), case.run("--effort quick")
        gain = f" ({theirs.seconds / normal.seconds:.1f})" if theirs else ""
        before = seconds(theirs) if theirs else ""
        rows.append([case.title, before, seconds(normal) + gain, seconds(quick), timed(case.peer)])
    print_table(["seconds (times sooner)", "the other build", "default", "`quick`", "peer"], rows)


def efforts(_other: Path) -> None:
    """What the shorter runs lose against a thorough one: in PSNR, and in the interval score."""

    def figures(result: Run, truth: Array | None) -> tuple[float, float]:
        mean, low, high = (result.maps[name] - truth for name in ("mean", "q05", "q95"))
        return np.mean(mean**2), np.mean(high - low + 20 * (np.maximum(low, 0) + np.maximum(-high, 0)))

    rows = []
    for case in images():
        thorough, *shorter = (case.run(f"--effort {effort}") for effort in ("thorough", "normal", "quick"))
        losses = (np.divide(figures(result, case.truth), figures(thorough, case.truth)) for result in shorter)
        lost = [f"{10 * np.log10(error):.2f} dB, {score - 1:.1%}" for error, score in losses]
        rows.append([case.title, seconds(thorough), *lost])
    print_table(["", "seconds of `thorough`", "`normal` loses", "`quick` loses"], rows)


def device(_other: Path) -> None:
    rows = []
    for case in images():
        small = (camera(SIDE) if isinstance(case.image, Path) else case.image)[64:160, 64:160]
        result = run(case.command, small, f"{case.flags} --backend gpu", case.psf)
        timing = result.summary["timing"]
        rows.append([case.title, seconds(result), f"{timing['device_busy']:.0%}", str(timing["round_trips"])])
    print_table(["96² of each, on the shaders", "seconds", "device busy", "round trips"], rows)


def chains(_other: Path) -> None:
    rows = []
    for case in images():
        few, many = (case.run(f"--effort thorough --chains {count}").summary for count in [32, 1024])
        ratios = [f"{many[key] / few[key]:.2f}" for key in ["updates", "seconds", "steps"]]
        rows.append([case.title, *ratios, str(few["converged"] and many["converged"])])
    print_table(["1,024 chains over 32", "updates", "seconds", "steps of the longest", "converged"], rows)


if __name__ == "__main__":
    sections = {each.__name__: each for each in [sooner, efforts, chains, device]}
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for section in sys.argv[2:] or sections:
        sections[section](Path(sys.argv[1]).resolve())
