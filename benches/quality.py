"""The quality benchmark: hld-gpu with no flag, against BM3D and OpenCV's FSR.

Give the names of some rows or `ess`, or none for all.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

import arviz
import numpy as np
import restorers
from common import Array, camera, print_table, run
from damage import SIDE, holes, kernel
from scipy import ndimage
from skimage import color, data, transform

# Deblurring is scored this far from the edges, since the periodic blur helps the peer alone there.
BORDER = 15
PEERS = {"denoise": "BM3D", "deconvolve": "BM3D deblurring", "inpaint": "FSR or biharmonic"}


@dataclass(frozen=True)
class Row:
    title: str
    sigma: float
    holes: str | None = None
    blur: str | None = None
    in_colour: bool = False
    is_guided: bool = False

    @property
    def command(self) -> str:
        return "deconvolve" if self.blur else "inpaint" if self.holes else "denoise"


ROWS = {
    "denoise": Row("noise 0.1", 0.1),
    "colour": Row("noise 0.1, colour", 0.1, in_colour=True),
    "guided": Row("noise 0.1, with BM3D's picture as `--guide`", 0.1, is_guided=True),
    "inpaint": Row("30% holes, noise 0.1", 0.1, holes="patches"),
    "scratches": Row("scratches, no noise", 0, holes="scratches"),
    "shake": Row("camera shake, noise 0.01", 0.01, blur="shake"),
    "gaussian": Row("Gaussian blur 1.5, noise 0.02", 0.02, blur="gaussian"),
}


def truths(in_colour: bool) -> Iterator[Array]:
    """The central square of each picture, reduced."""
    for name in ["astronaut", "chelsea"] if in_colour else ["camera", "astronaut", "coins", "chelsea"]:
        image = getattr(data, name)() / 255
        image = color.rgb2gray(image) if image.ndim == 3 and not in_colour else image
        side = min(image.shape[:2])
        top, left = ((length - side) // 2 for length in image.shape[:2])
        square = transform.resize(image[top : top + side, left : left + side], (SIDE, SIDE), anti_aliasing=True)
        yield np.round(255 * square) / 255


def score(row: Row, truth: Array, rng: np.random.Generator) -> dict[str, float]:
    psf = kernel(row.blur, rng) if row.blur else None
    observed = truth if psf is None else ndimage.convolve(truth, psf, mode="wrap")
    observed = observed + row.sigma * rng.normal(size=truth.shape)
    scored = np.ones(truth.shape, bool)
    if psf is not None:
        scored = np.pad(scored[BORDER:-BORDER, BORDER:-BORDER], BORDER)
        theirs = [restorers.deblurred(observed, row.sigma, psf)]
    elif row.holes:
        observed[holes(row.holes, rng)] = np.nan
        scored = scored if row.sigma else np.isnan(observed)
        theirs = restorers.inpainted(observed, row.sigma)
    else:
        theirs = [restorers.denoised(observed, row.sigma)]

    def psnr(estimate: Array) -> float:
        return float(-10 * np.log10(np.mean((estimate - truth)[scored] ** 2)))

    with tempfile.TemporaryDirectory() as scratch:
        np.save(f"{scratch}/guide.npy", theirs[0])
        flags = f"--guide {scratch}/guide.npy" if row.is_guided else ""
        result = run(row.command, observed, flags, psf, ("mean", "q05", "q95"))
    return {
        "psnr": psnr(result.maps["mean"]),
        "peer": max(map(psnr, theirs)),
        "coverage": ((result.maps["q05"] <= truth) & (truth <= result.maps["q95"]))[scored].mean(),
        "converged": result.summary["converged"],
    }


def measure(row: Row) -> list[str]:
    scores = [score(row, truth, np.random.default_rng(seed)) for seed, truth in enumerate(truths(row.in_colour))]
    each = {key: np.array([image[key] for image in scores]) for key in scores[0]}
    gains = each["psnr"] - each["peer"]
    return [
        f"`{row.command}`, {row.title}",
        f"{each['psnr'].mean():.2f}",
        PEERS[row.command] + (", then BM3D" if row.holes and row.sigma else ""),
        f"**{gains.mean():+.2f}** ({', '.join(f'{gain:+.2f}' for gain in gains)})",
        f"{each['coverage'].mean():.1%} ({each['coverage'].min():.1%})",
        f"{each['converged'].sum()} of {len(scores)}",
    ]


def ess_beside_arviz() -> None:
    """ArviZ knows nothing of shifts, so these runs have one."""
    rows = []
    inpainting = [("inpaint", flags) for flags in ["", "--thin 10", "--sampler hld", "--sampler gibbs"]]
    for command, flags in [*inpainting, ("deconvolve", "--blur 1.5")]:
        fixed = f"{flags} --simulate --prior l1 --shifts 1 --chains 8 --samples 500 --save-draws 500"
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
    header = ["run", "PSNR, dB", "peer", "over the peer (each image)", "coverage (lowest)", "converged"]
    print_table(header, [measure(ROWS[name]) for name in names if name != "ess"])
    if "ess" in names:
        ess_beside_arviz()
