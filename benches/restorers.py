"""The classical methods beside which the quality benchmark puts hld-gpu. Each is told the true noise."""

import bm3d
import cv2
import numpy as np
from common import Array
from skimage import restoration


def denoised(noisy: Array, sigma: float) -> Array:
    return np.asarray(bm3d.bm3d_rgb(noisy, sigma) if noisy.ndim == 3 else bm3d.bm3d(noisy, sigma))


def deblurred(blurred: Array, sigma: float, psf: Array) -> Array:
    """The two stages of BM3D deblurring with their usual weights, since `bm3d_deblurring` 4.0 fails on grey images.

    The blur must be periodic.
    """
    centred = np.pad(psf, [(0, side - own) for side, own in zip(blurred.shape, psf.shape, strict=True)])
    transfer = np.fft.fft2(np.roll(centred, [-(side // 2) for side in psf.shape], (0, 1)))
    spectrum, noise = np.fft.fft2(blurred), sigma**2 * blurred.size

    def stage(signal_to_noise: Array | float, stage_arg: object) -> Array:
        inverse = transfer.conj() * signal_to_noise / (abs(transfer) ** 2 * signal_to_noise + 1)
        return np.asarray(bm3d.bm3d(np.fft.ifft2(spectrum * inverse).real, noise * abs(inverse) ** 2, "np", stage_arg))

    pilot = stage(1 / (4e-4 * noise), bm3d.BM3DStages.HARD_THRESHOLDING)
    return stage(abs(np.fft.fft2(pilot)) ** 2 / (5e-3 * noise), pilot)


def filled_by_fsr(damaged: Array) -> Array:
    """OpenCV's frequency-selective reconstruction. It works on 8 bits from 0 to 1, so the data are fitted into that."""
    holes = np.isnan(damaged)
    low, high = min(np.nanmin(damaged), 0), max(np.nanmax(damaged), 1)
    levels = np.round(255 * np.nan_to_num((damaged - low) / (high - low))).astype(np.uint8)
    filled = np.zeros_like(levels)
    cv2.xphoto.inpaint(levels, (~holes).astype(np.uint8), filled, cv2.xphoto.INPAINT_FSR_BEST)
    return np.where(holes, low + (high - low) * filled / 255, damaged)


def filled_biharmonically(damaged: Array) -> Array:
    return np.asarray(restoration.inpaint_biharmonic(np.nan_to_num(damaged), np.isnan(damaged)))


def inpainted(damaged: Array, sigma: float) -> list[Array]:
    """One picture for each way to fill the holes. With noise, one more for each: filled again from BM3D's picture."""
    fills = [filled_by_fsr, filled_biharmonically]
    pictures = [fill(damaged) for fill in fills]
    if sigma == 0:
        return pictures
    pictures = [denoised(picture, sigma) for picture in pictures]
    refilled = [fill(np.where(np.isnan(damaged), np.nan, each)) for fill, each in zip(fills, pictures, strict=True)]
    return pictures + refilled
