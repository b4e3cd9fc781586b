"""The time to a converged answer, beside another build of hld-gpu: answers.py OTHER_BINARY [SECTION...]"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import CAMERA, Array, Run, camera, print_table, run
from damage import SIDE, holes, kernel
from scipy import signal

Case = tuple[str, str, Array | Path, str, Array | None]


def cases() -> Iterator[Case]:
    """Each with its title, command, image, flags and PSF."""
    rng, truth = np.random.default_rng(0), np.round(255 * camera(SIDE)) / 255
    yield "the README's first command", "inpaint", CAMERA, "--beta 100", None
    yield "scratches in clean data, 256²", "inpaint", np.where(holes("scratches", rng), np.nan, truth), "", None
    psf = kernel("shake", rng)
    blurred = signal.fftconvolve(truth, psf, "valid")
    yield "camera shake, noise 0.01, 240²", "deconvolve", blurred + 0.01 * rng.normal(size=blurred.shape), "", psf


def seconds(result: Run) -> str:
    return f"{result.seconds:.1f}" + ("" if result.summary["converged"] else ", not converged")


def sooner(other: Path) -> None:
    rows = []
    for title, command, image, flags, psf in cases():
        theirs = run(command, image, f"{flags} --backend cpu", psf, binary=other)
        ours = [run(command, image, f"{flags} --backend cpu {prior}", psf) for prior in ["--prior l1", ""]]
        rows.append([title, seconds(theirs), *(f"{seconds(it)} ({theirs.seconds / it.seconds:.1f})" for it in ours)])
    print_table(["seconds (times sooner)", "the other build", "`--prior l1`", "default"], rows)


def chains(_other: Path) -> None:
    rows = []
    for title, command, image, flags, psf in cases():
        few, many = (run(command, image, f"{flags} --backend cpu --chains {n}", psf).summary for n in [32, 1024])
        ratios = [f"{many[key] / few[key]:.2f}" for key in ["updates", "seconds", "steps"]]
        rows.append([title, *ratios, str(few["converged"] and many["converged"])])
    print_table(["1,024 chains over 32", "updates", "seconds", "steps of the longest", "converged"], rows)


def device(_other: Path) -> None:
    rows = []
    for title, command, image, flags, psf in cases():
        small = (camera(SIDE) if isinstance(image, Path) else image)[64:160, 64:160]
        result = run(command, small, f"{flags} --backend gpu", psf)
        timing = result.summary["timing"]
        rows.append([title, seconds(result), f"{timing['device_busy']:.0%}", str(timing["round_trips"])])
    print_table(["96² of each, on the shaders", "seconds", "device busy", "round trips"], rows)


if __name__ == "__main__":
    sections = {each.__name__: each for each in [sooner, chains, device]}
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for section in sys.argv[2:] or sections:
        sections[section](Path(sys.argv[1]).resolve())
