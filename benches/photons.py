"""Flux and sharpness under photon noise, and what looking for that noise costs where there is none.

benches/run.sh photons [--binary PATH]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from skimage import data
from volumes import Runner, best_richardson_lucy, blurred, gaussian, psnr


def counts(run: Runner) -> None:
    """No flag describes the noise. The flux is over that of the data, whose own scatter is no bias."""
    scene, kernel, random = data.camera()[64:320:2, 128:384:2] + 10.0, gaussian(1.5, 1.5), np.random.default_rng(0)
    for photons in (0.5, 5, 50):
        truth = photons * scene / scene.mean()
        plain, seen = (random.poisson(rate).astype(float) for rate in (truth, blurred(truth, kernel)))
        denoised, sharpened = run("denoise", plain)["mean"], run("deconvolve", seen, psf=kernel)["mean"]
        peer, count = best_richardson_lucy(seen, kernel, truth)
        print(
            f"{photons} photons: flux {denoised.sum() / plain.sum():.4f} denoised, {sharpened.sum() / seen.sum():.4f} "
            f"deconvolved; {psnr(sharpened, truth):.2f} dB, Richardson-Lucy {peer:.2f} dB at {count}",
            flush=True,
        )


def cost(run: Runner) -> None:
    """The least of three runs each, on white noise."""
    random = np.random.default_rng(1)
    noisy = data.camera()[64:320, 128:384] / 255 + 0.1 * random.standard_normal((256, 256))
    holed = np.where(random.random(noisy.shape) < 0.3, np.nan, noisy)
    for task, image in (("denoise", noisy), ("inpaint", holed)):
        seconds = [[run(f"{task} --noise {noise}", image).seconds for noise in ("auto", "white")] for _ in range(3)]
        auto, white = np.min(seconds, axis=0)
        print(f"{task}: {auto / white:.3f} times as long as with --noise white ({white:.2f} s)", flush=True)


def main() -> None:
    """Runs both parts."""
    parser = argparse.ArgumentParser(description="Measures the noise models.")
    parser.add_argument("--binary", type=Path, default=Path("target/release/hld-gpu"))
    with tempfile.TemporaryDirectory() as scratch:
        run = Runner(parser.parse_args().binary.resolve(), Path(scratch))
        cost(run)
        counts(run)


if __name__ == "__main__":
    main()
