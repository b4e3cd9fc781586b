"""The share of sound runs that raise any alarm, over all commands: alarms.py [--rounds N]

Each round takes a new crop of each of scikit-image's photographs, and a new table. Only the operator is given.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import Array, print_table, run
from damage import kernel
from scipy import ndimage, signal, sparse
from skimage import color, data, util

NAMES = [
    "astronaut",
    "brick",
    "camera",
    "cell",
    "chelsea",
    "coffee",
    "coins",
    "grass",
    "moon",
    "page",
    "rocket",
    "text",
]
SIDE = 96
# A title, the command, its data, its flags and its PSF.
Job = tuple[str, str, Array, str, Array | None]


def crop(name: str, side: int, rng: np.random.Generator) -> Array:
    image = util.img_as_float(getattr(data, name)())
    top, left = (rng.integers(whole - side) for whole in image.shape[:2])
    return np.asarray(image[top : top + side, left : left + side])


def rays(side: int, angles: int) -> sparse.csr_array:
    y, x = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2
    bins = np.arange(3 * side // 2)[:, None] - (3 * side // 2 - 1) / 2
    views = (1 - abs(bins - x * np.cos(angle) - y * np.sin(angle)) for angle in np.arange(angles) * np.pi / angles)
    return sparse.csr_array(np.vstack([view.clip(0) for view in views]))


def jobs(name: str, folder: Path, rng: np.random.Generator) -> Iterator[Job]:
    def noisy(image: Array, sigma: float) -> Array:
        return np.asarray(image + sigma * rng.normal(size=image.shape))

    def grey(side: int) -> Array:
        image = crop(name, side, rng)
        return np.asarray(color.rgb2gray(image)) if image.ndim == 3 else image

    yield "denoise", "denoise", noisy(crop(name, SIDE, rng), rng.uniform(0.03, 0.1)), "", None
    yield "photons", "denoise", rng.poisson(rng.uniform(5, 200) * (0.05 + grey(SIDE))).astype(float), "", None
    holes = ndimage.binary_dilation(rng.random((SIDE, SIDE)) < 0.02)
    yield "inpaint", "inpaint", np.where(holes, np.nan, noisy(grey(SIDE), rng.choice([0, 0.05]))), "", None
    for kind in "gaussian", "shake":
        psf = kernel(kind, rng)
        blurred = signal.fftconvolve(grey(SIDE + len(psf) - 1), psf, "valid")
        yield kind, "deconvolve", noisy(blurred, rng.uniform(0.003, 0.03)), "", psf
    spectrum = np.fft.fft2(grey(64), norm="ortho") + 0.01 * (rng.normal(size=(64, 64, 2)) @ [1, 1j])
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    yield (
        "spectrum",
        "reconstruct",
        np.where(rng.random((64, 64)) < 1.1 - 2 * radius, spectrum, np.nan),
        "--fourier",
        None,
    )
    disc = grey(32) * (np.hypot(*(np.mgrid[:32, :32] - 15.5)) < 14)
    sinogram = noisy(rays(32, 32) @ disc.ravel(), 0.1).reshape(32, -1)
    yield "scan", "reconstruct", sinogram, f"--matrix {folder}/rays.npz --shape 32,32", None
    design = rng.normal(size=(rng.integers(30, 200), rng.integers(3, 30)))
    np.save(folder / "response.npy", noisy(design @ rng.laplace(size=design.shape[1]) + 3, 1))
    yield "regress", "regress --design", design, f"--response {folder}/response.npy --intercept", None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    runs, alarms, rng = Counter[str](), Counter[str](), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        sparse.save_npz(f"{scratch}/rays.npz", rays(32, 32))
        for name in parser.parse_args().rounds * NAMES:
            for title, command, values, flags, psf in jobs(name, Path(scratch), rng):
                summary = run(command, values, flags, psf).summary
                runs[title] += 1
                alarms[title] += bool(summary["warnings"])
                if found := summary["warnings"] + [note for note in summary["noise"] if title != "photons"]:
                    print(f"{title}, {name}: {'; '.join(found)}", flush=True)
    rows = [[title, str(count), str(alarms[title])] for title, count in runs.items()]
    print_table(["kind", "runs", "with a warning"], [*rows, ["all", str(runs.total()), str(alarms.total())]])


if __name__ == "__main__":
    main()
