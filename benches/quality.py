"""The quality benchmark: hld-gpu with no tuning, against scikit-image at the weight that suits each image best.

Give the names of some rows or `ess`, or none for all.
"""

import sys
from collections.abc import Callable, Iterator

import arviz
import numpy as np
from common import Array, camera, print_table, run
from scipy import ndimage
from skimage import color, data, metrics, restoration, transform

BLUR = 1.5
# name: command, noise, colour, flags
ROWS = {
    "haar": ("inpaint", 0.1, False, ""),
    "sym4": ("inpaint", 0.1, False, "--wavelet sym4"),
    "deconvolve": ("deconvolve", 0.02, False, ""),
    "clean-haar": ("inpaint", 0.01, False, ""),
    "clean-deconvolve": ("deconvolve", 0.01, False, ""),
    "colour": ("inpaint", 0.1, True, ""),
    "colour-group": ("inpaint", 0.1, True, "--prior group"),
}


def truths(in_colour: bool) -> Iterator[tuple[str, Array]]:
    """The central square of each picture, reduced to 256²."""
    for name in ["astronaut", "chelsea"] if in_colour else ["camera", "astronaut", "coins", "chelsea"]:
        image = getattr(data, name)() / 255
        image = color.rgb2gray(image) if image.ndim == 3 and not in_colour else image
        side = min(image.shape[:2])
        top, left = ((length - side) // 2 for length in image.shape[:2])
        yield name, transform.resize(image[top : top + side, left : left + side], (256, 256), anti_aliasing=True)


def psnr(truth: Array, estimate: Array) -> float:
    return float(metrics.peak_signal_noise_ratio(truth, estimate, data_range=1))


def at_best_weight(truth: Array, restore: Callable[[float], Array], weights: Array) -> float:
    scores = [psnr(truth, restore(weight)) for weight in weights]
    assert np.argmax(scores) < len(scores) - 1, "the best weight may lie beyond the search"
    return max(scores)


def biharmonic_and_tv(truth: Array, observed: Array) -> float:
    axis = -1 if truth.ndim == 3 else None
    holes = np.isnan(observed if axis is None else observed[..., 0])
    filled = restoration.inpaint_biharmonic(np.nan_to_num(observed), holes, channel_axis=axis)
    weights = np.geomspace(0.001, 0.6, 24)
    return at_best_weight(
        truth, lambda weight: restoration.denoise_tv_chambolle(filled, weight, channel_axis=axis), weights
    )


def wiener(truth: Array, observed: Array, psf: Array) -> float:
    """The data were blurred with mirrored edges, so mirroring them spares Wiener all ringing."""
    padded = np.pad(observed, 32, "symmetric")
    return at_best_weight(
        truth, lambda weight: restoration.wiener(padded, psf, weight)[32:-32, 32:-32], np.geomspace(1e-4, 1, 32)
    )


def measure(name: str) -> list[str]:
    command, sigma, in_colour, flags = ROWS[name]
    scores, gains, covered, covered_in_holes, converged = [], [], [], [], 0
    for seed, (_, truth) in enumerate(truths(in_colour)):
        rng, psf = np.random.default_rng(seed), None
        if command == "inpaint":
            field = ndimage.gaussian_filter(rng.normal(size=truth.shape[:2]), 2)
            observed = truth + sigma * rng.normal(size=truth.shape)
            observed[field < np.quantile(field, 0.3)] = np.nan
            theirs = biharmonic_and_tv(truth, observed)
        else:
            psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), BLUR, mode="constant")
            observed = ndimage.convolve(truth, psf, mode="reflect") + sigma * rng.normal(size=truth.shape)
            theirs = wiener(truth, observed, psf)
        result = run(command, observed, flags, psf, ("mean", "q05", "q95"))
        inside = (result.maps["q05"] <= truth) & (truth <= result.maps["q95"])
        scores.append(psnr(truth, result.maps["mean"]))
        gains.append(scores[-1] - theirs)
        covered.append(inside.mean())
        covered_in_holes += [inside[np.isnan(observed)].mean()] if command == "inpaint" else []
        converged += result.summary["converged"]
    return [
        f"`{command} {flags}".strip() + f"`, noise {sigma}" + (", colour" if in_colour else ""),
        f"{np.mean(scores):.2f}",
        f"**{np.mean(gains):+.2f}** ({', '.join(f'{gain:+.2f}' for gain in gains)})",
        *(f"{np.mean(shares):.1%} ({min(shares):.1%})" if shares else "" for shares in (covered, covered_in_holes)),
        f"{converged} of {len(scores)}",
    ]


def ess_beside_arviz() -> None:
    """ArviZ knows nothing of shifts, so these runs have one."""
    rows = []
    inpainting = [("inpaint", flags) for flags in ["", "--thin 10", "--sampler hld", "--sampler gibbs"]]
    for command, flags in [*inpainting, ("deconvolve", "--blur 1.5")]:
        fixed = f"{flags} --simulate --shifts 1 --chains 8 --samples 500 --save-draws 500"
        maps = run(command, camera(48), fixed, maps=("ess", "rhat", "draws")).maps
        pixels = np.moveaxis(maps["draws"].reshape(8, 500, -1), -1, 0)
        ratios = maps["ess"].ravel() / [arviz.ess(draws, method="mean") for draws in pixels]
        gaps = maps["rhat"].ravel() - [arviz.rhat(draws, method="split") for draws in pixels]
        low, median, high = np.quantile(ratios, [0.05, 0.5, 0.95])
        # The spread of the chains' means needs no model of the correlation. It is noisy, but unbiased over the pixels.
        direct = np.mean(maps["ess"].ravel() * pixels.mean(2).var(1, ddof=1) / (8 * pixels.var((1, 2))))
        spread = f"{median:.2f} ({low:.2f} to {high:.2f})"
        rows.append([f"{command} {flags}", spread, f"{direct:.2f}", f"{abs(gaps).max():.0e}"])
    print_table(["run", "ESS over ArviZ's: median (5% to 95%)", "over the direct ESS", "largest gap in R-hat"], rows)


if __name__ == "__main__":
    names = sys.argv[1:] or [*ROWS, "ess"]
    header = ["run", "PSNR, dB", "gain, dB (each image)", "coverage (lowest)", "in holes (lowest)", "converged"]
    print_table(header, [measure(name) for name in names if name != "ess"])
    if "ess" in names:
        ess_beside_arviz()
