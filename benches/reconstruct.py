"""`reconstruct` beside total variation and filtered back-projection, each at its best setting.

benches/run.sh reconstruct [--scan FILE.h5] [--binary PATH]
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, sparse
from skimage import color, data, transform

Values = NDArray[Any]
SIDE = 128
WEIGHTS = (0.003, 0.006, 0.012, 0.025, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0)
FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")


def psnr(image: Values, truth: Values) -> float:
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2)))


def run(binary: Path, values: Values, truth: Values, rays: sparse.csr_array | None = None) -> tuple[Values, str]:
    """The mean of a run with no flag but its operator, and a line about the rest."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "data"), values)
        np.save(Path(folder, "truth"), truth)
        flags = ["--fourier"]
        if rays is not None:
            sparse.save_npz(Path(folder, "rays"), rays)
            flags = ["--matrix", "rays.npz", "--shape", f"{SIDE},{SIDE}"]
        started = time.perf_counter()
        words = [binary, "reconstruct", "data.npy", *flags, "--truth", "truth.npy", "--quiet", "--json"]
        summary = json.loads(subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
        return np.load(Path(folder, "data.hld/mean.npy")), (
            f"coverage {summary['coverage']:.3f}, noise {summary['beta'] ** -0.5:.2g}, "
            f"converged {summary['converged']}, fits {summary['model_fits']}, {time.perf_counter() - started:.1f} s"
        )


def total_variation(spectrum: Values, weight: float) -> Values:
    """Isotropic, by 400 primal-dual steps, in each of which the data term is solved exactly."""
    measured = np.isfinite(spectrum).astype(float)
    gains = (measured + np.roll(measured[::-1, ::-1], 1, (0, 1))) / 2
    image = ahead = np.fft.ifft2(np.nan_to_num(spectrum), norm="ortho").real
    pulled_back, dual, step = np.fft.fft2(image), np.zeros((2, *image.shape)), 0.03 / weight
    for _ in range(400):
        dual[0, :-1] += np.diff(ahead, axis=0) / (8 * step)
        dual[1, :, :-1] += np.diff(ahead, axis=1) / (8 * step)
        dual /= np.maximum(1, np.hypot(*dual) / weight)
        moved = image + step * (np.diff(dual[0], axis=0, prepend=0) + np.diff(dual[1], axis=1, prepend=0))
        last, image = image, np.fft.ifft2((np.fft.fft2(moved) + step * pulled_back) / (1 + step * gains)).real
        ahead = 2 * image - last
    return image


def fourier(binary: Path) -> None:
    """30% of the frequencies, denser at the centre. The constants were not chosen on the last three images."""
    random = np.random.default_rng(1)
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(SIDE), np.fft.fftfreq(SIDE)))

    def density(width: float) -> Values:
        return np.asarray(np.minimum(1, 1.3 / (1 + (frequency / width) ** 2)))

    measured = random.random(frequency.shape) < density(optimize.brentq(lambda w: density(w).mean() - 0.3, 0.01, 1))
    images = {
        "shepp-logan": data.shepp_logan_phantom(),
        "camera": data.camera(),
        "astronaut": color.rgb2gray(data.astronaut()),
        "chelsea": color.rgb2gray(data.chelsea())[:, 75:375],
        "coffee": color.rgb2gray(data.coffee())[:, 100:500],
        "moon": data.moon(),
    }
    for name, image in images.items():
        truth = transform.resize(image / image.max(), frequency.shape, anti_aliasing=True)
        for noise in (0.005, 0.02):
            noisy = np.fft.fft2(truth, norm="ortho") + noise * (random.standard_normal((SIDE, SIDE, 2)) @ [1, 1j])
            spectrum = np.where(measured, noisy, np.nan)
            peer, weight = max((psnr(total_variation(spectrum, w * noise), truth), w) for w in WEIGHTS)
            mean, rest = run(binary, spectrum, truth)
            own = psnr(mean, truth)
            print(f"{name}, noise {noise}: {own:.2f} dB, {own - peer:+.2f} over TV at {weight}; {rest}", flush=True)


def projector(degrees: Values) -> sparse.csr_array:
    """The adjoint of the back-projection of `skimage.transform.iradon`."""
    y, x = np.indices((SIDE, SIDE)).reshape(2, -1) - SIDE // 2
    shadows = (x * np.cos(angle) - y * np.sin(angle) + SIDE // 2 for angle in np.deg2rad(degrees))
    cells = np.arange(SIDE)[:, None]
    return sparse.vstack([sparse.csr_array(np.maximum(1 - np.abs(cells - at), 0)) for at in shadows], format="csr")


def scan(binary: Path, path: Path) -> None:
    """30 angles of a real scan in the Data Exchange format, binned by 4, against the back-projection of all."""
    with h5py.File(path) as file:
        counts, dark, flat, degrees = (
            file["exchange"][name][:] for name in ("data", "data_dark", "data_white", "theta")
        )
    sinogram = -np.log((counts - dark.mean(0)) / (flat.mean(0) - dark.mean(0))).mean(1)
    # The centre of mass circles the axis.
    centres, angles = sinogram @ np.arange(sinogram.shape[1]) / sinogram.sum(1), np.deg2rad(degrees)
    axis = np.linalg.lstsq(np.c_[np.ones_like(angles), np.cos(angles), np.sin(angles)], centres)[0][0]
    centred = ndimage.shift(sinogram, (0, 2 * SIDE + 1.5 - axis), order=1, mode="nearest")
    binned = centred[:, : 4 * SIDE].reshape(-1, SIDE, 4).mean(2)
    few, full = np.arange(30) * len(degrees) // 30, transform.iradon(binned.T, degrees)
    peers = {name: psnr(transform.iradon(binned[few].T, degrees[few], filter_name=name), full) for name in FILTERS}
    mean, rest = run(binary, binned[few], full, projector(degrees[few]))
    of_peers = ", ".join(f"{name} {dB:.2f}" for name, dB in peers.items())
    print(f"scan: {psnr(mean, full):.2f} dB; back-projection {of_peers}; {rest}")
    # That reference has a blur of its own. The angles that were left out have none.
    others = np.setdiff1d(np.arange(len(degrees)), few)
    images = {"the mean": mean} | {
        name: transform.iradon(binned[few].T, degrees[few], filter_name=name) for name in FILTERS
    }
    rays = projector(degrees[others])
    errors = (f"{name} {psnr(rays @ own.ravel(), binned[others].ravel()):.2f}" for name, own in images.items())
    print(f"the other angles are predicted to, in dB: {', '.join(errors)}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures reconstructions beside their peers.")
    parser.add_argument("--binary", type=Path, default=Path("target/release/hld-gpu"))
    parser.add_argument("--scan", type=Path, help="such as tooth.h5 of TomoPy")
    args = parser.parse_args()
    if args.scan:
        scan(args.binary.resolve(), args.scan)
    fourier(args.binary.resolve())


if __name__ == "__main__":
    main()
