"""Makes the data of a page in docs/tasks, in the current folder: `python examples/make_data.py cells`.

It needs NumPy, SciPy, Pillow, tifffile and Astropy.
"""

import argparse
from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

ASSETS = Path(__file__).resolve().parents[1] / "assets"
RANDOM = np.random.default_rng(0)


def photograph() -> NDArray[np.float64]:
    """A part of the camera image, from 0 to 1."""
    return np.asarray(Image.open(ASSETS / "camera.png").crop((128, 64, 384, 320))) / 255


def save_png(name: str, values: NDArray[np.float64]) -> None:
    """Saves values from 0 to 1 in 8 bits."""
    Image.fromarray(np.round(255 * values.clip(0, 1)).astype("u1")).save(name)


def scratched_print() -> None:
    """A faded print with white scratches, and their mask."""
    scratches = 1.0 * (np.asarray(Image.open(ASSETS / "scratches.png").convert("L").reduce(2)) > 0)
    save_png("print.png", np.maximum(0.05 + 0.85 * photograph(), scratches))
    save_png("scratches.png", scratches)


def cells() -> None:
    """Two cells in a z-stack, of which the second is 1.25 times as bright."""
    z, y, x = np.indices((20, 40, 72))
    radii = [np.sqrt(((z - 9.5) / 4) ** 2 + ((y - 20) / 11) ** 2 + ((x - at) / 11) ** 2) for at in (19, 53)]
    light = 5 + sum(peak / (1 + np.exp(12 * (radius - 1))) for peak, radius in zip((40, 50), radii, strict=True))
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), (1.2, 1.2, 1.2))
    counts = RANDOM.poisson(ndimage.convolve(light, psf)).astype("u2")
    about = {"axes": "ZYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite("cells.tif", counts, imagej=True, resolution=(5, 5), metadata=about)
    tifffile.imwrite("psf.tif", psf.astype("f4"), photometric="minisblack")
    tifffile.imwrite("labels.tif", ((radii[0] < 1) + 2 * (radii[1] < 1)).astype("u1"))


def film() -> None:
    """A cell that stays, and one that drifts and loses a tenth of its light in each frame."""
    y, x = np.indices((48, 64))
    labels = np.array([(np.hypot(y - 24, x - 13) < 7) + 2 * (np.hypot(y - 14 - 2 * t, x - 46) < 7) for t in range(10)])
    light = [10 + 20 * (frame == 1) + 32 * 0.9**t * (frame == 2) for t, frame in enumerate(labels)]
    about = {"axes": "TYX", "finterval": 30}
    tifffile.imwrite("film.tif", RANDOM.poisson(light).astype("u2"), imagej=True, metadata=about)
    tifffile.imwrite("outlines.tif", labels.astype("u1"), imagej=True, metadata=about)


def stars() -> None:
    """Thirty stars on a sloping sky. The catalogue has their true fluxes too."""
    y, x = np.indices((128, 128))
    catalogue = np.column_stack([RANDOM.uniform(6, 121, (30, 2)), np.geomspace(8000, 150, 30)])
    sky = 20 + x / 16 + 3 * RANDOM.standard_normal(x.shape)
    for across, down, flux in catalogue:
        sky += flux * np.exp(-((y - down) ** 2 + (x - across) ** 2) / 4.5) / (4.5 * np.pi)
    fits.writeto("sky.fits", sky.astype("f4"), fits.Header({"BUNIT": "adu"}), overwrite=True)
    y, x = np.indices((15, 15)) - 7
    fits.writeto("psf.fits", np.exp(-(y**2 + x**2) / 4.5), overwrite=True)
    np.savetxt("catalogue.csv", catalogue, "%.2f", ",", header="x,y,true_flux", comments="")


def scan() -> None:
    """Raw counts at 40 angles through a disc with inclusions. The axis lies at bin 49.3."""
    # Across, up, the radius, and what each adds to the attenuation.
    discs = [(0, 0, 38, 0.012), (-14, 12, 11, 0.012), (16, 8, 7, -0.008), (4, -20, 5, 0.02), (20, -12, 2.5, 0.02)]
    angles, bins = np.radians(4.5 * np.arange(40))[:, None, None], np.arange(96)[:, None] - 49.3
    rays = bins + np.linspace(-0.4, 0.4, 5)
    lines = sum(
        2 * density * np.sqrt((radius**2 - (rays - x * np.cos(angles) - y * np.sin(angles)) ** 2).clip(0))
        for x, y, radius, density in discs
    )
    beam = 5000 * (1 + 0.1 * RANDOM.standard_normal(96))
    tifffile.imwrite("counts.tif", RANDOM.poisson(beam * np.exp(-lines).mean(-1)).astype("u2"))
    tifffile.imwrite("flats.tif", RANDOM.poisson(beam, (20, 96)).astype("u2"))


def network() -> None:
    """A noisy photograph. A median filter stands in for the network, so that nothing must be downloaded."""
    truth = photograph()
    noisy = truth + 0.06 * RANDOM.standard_normal(truth.shape)
    for name, values in {"truth": truth, "noisy": noisy, "network": ndimage.median_filter(noisy, 3)}.items():
        tifffile.imwrite(f"{name}.tif", values.astype("f4"))


if __name__ == "__main__":
    makers = {"print": scratched_print, "cells": cells, "film": film, "stars": stars, "scan": scan, "network": network}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=makers)
    makers[parser.parse_args().task]()
