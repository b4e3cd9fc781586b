"""How often the model check raises its alarm: on data that follow the model, and on each kind of misfit.

Give the names of some rows, or none for all. Every case follows from its row's name and its number.
"""

import argparse
import json
import subprocess
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from common import BINARY, Array, print_table
from scipy import ndimage, special
from skimage import color, data, draw, transform

Rng = np.random.Generator
COLOUR = ["astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "hubble_deep_field"]
GREY = [*COLOUR, "camera", "coins", "moon", "brick", "grass", "gravel", "text", "page", "cell"]
# The scene reaches this far beyond the frame, so that a blur brings in what the data do not show.
MARGIN = 16
ALARM = "the model does not fit: "
# The check needs only the mean and the deviation, so short runs will do.
SHORT = "--backend cpu --threads 1 --target-ess 50 --chains 16 --max-time 20 --quiet"


@dataclass
class Case:
    command: str
    observed: Array
    flags: str = ""
    # The arrays of further flags, such as `psf`.
    files: dict[str, Array] = field(default_factory=dict)


@cache
def photograph(name: str, in_colour: bool, reduction: int) -> Array:
    image = getattr(data, name)() / 255
    image = color.rgb2gray(image) if image.ndim == 3 and not in_colour else image
    return np.asarray(transform.downscale_local_mean(image, (reduction, reduction, 1)[: image.ndim])[:-1, :-1])


def scene(rng: Rng, in_colour: bool = False) -> Array:
    """A crop of a photograph, with its margin."""
    side = int(rng.choice([32, 48] if in_colour else [32, 48, 64, 64, 96])) + 2 * MARGIN
    name = str(rng.choice(COLOUR if in_colour else GREY))
    sizes = [photograph(name, in_colour, reduction) for reduction in (1, 2, 4)]
    sizes = [image for image in sizes if min(image.shape[:2]) >= side]
    image = sizes[rng.integers(len(sizes))]
    top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def frame(image: Array) -> Array:
    return image[(slice(MARGIN, -MARGIN),) * min(image.ndim, 2)]


def gaussian(width: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(np.pad([[1.0]], round(3 * width)), width, mode="constant"))


def kernel(rng: Rng) -> Array:
    if rng.random() < 0.6:
        return gaussian(rng.uniform(0.8, 2))
    path = ndimage.gaussian_filter1d(rng.normal(size=(400, 2)), 30, axis=0).cumsum(0)
    path -= path.mean(0)
    visits = np.histogram2d(*(3 * path / abs(path).max()).T, bins=9, range=[(-4.5, 4.5)] * 2)[0]
    return np.asarray(ndimage.gaussian_filter(visits, 0.5) / visits.sum())


def blur(image: Array, psf: Array) -> Array:
    return np.asarray(ndimage.convolve(image, psf[..., None] if image.ndim == 3 else psf, mode="wrap") / psf.sum())


def clean(rng: Rng, task: str | None = None) -> Case:
    """The data of an imaging task before the noise."""
    task = task or str(rng.choice(["denoise", "denoise", "inpaint", "deconvolve", "colour"]))
    if task == "signal":
        rows = photograph(str(rng.choice(GREY)), False, 1)
        line = rows[rng.integers(len(rows))]
        psf = gaussian(rng.uniform(1, 3)).sum(0)
        is_blurred = rng.random() < 0.4
        return Case("deconvolve", frame(blur(line, psf)), "", {"psf": psf}) if is_blurred else Case("denoise", line)
    image = scene(rng, task == "colour")
    if task == "deconvolve" or (task == "colour" and rng.random() < 0.2):
        psf = kernel(rng)
        if rng.random() < 0.25:
            return Case("deconvolve", blur(frame(image), psf), "--boundary periodic", {"psf": psf})
        return Case("deconvolve", frame(blur(image, psf)), "", {"psf": psf})
    image = frame(image).copy()
    if task == "inpaint":
        depth = ndimage.gaussian_filter(rng.normal(size=image.shape), rng.choice([0, 2, 3]))
        image[depth < np.quantile(depth, rng.uniform(0.05, 0.5))] = np.nan
    return Case("inpaint" if task == "inpaint" else "denoise", image)


def level(rng: Rng, case: Case) -> float:
    least, most = (0.004, 0.04) if case.command == "deconvolve" else (0.01, 0.12)
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def noisy(rng: Rng, case: Case, flags: str = "", told: float | None = None, sigma: float | None = None) -> Case:
    """Adds white noise. The run is given `told` times its deviation; without `told`, half the runs are given it."""
    sigma = sigma or level(rng, case)
    case.observed = case.observed + sigma * rng.normal(size=case.observed.shape)
    is_given = told is not None or rng.random() < 0.5
    case.flags += f" {flags}" + (f" --sigma {sigma * (told or 1)}" if is_given else "")
    return case


def white(rng: Rng, sigma: float) -> str:
    """One of the two ways to ask for white noise."""
    return " --noise white" if rng.random() < 0.5 else f" --sigma {sigma}"


def given_lambda(rng: Rng, factor: float) -> Case:
    """A Laplace prior whose scale is the mean size of the truth's finest Haar details, over `factor`."""
    case = clean(rng, "denoise")
    sigma = level(rng, case)
    scale = max(abs(np.diff(case.observed)).mean(), sigma / 2)
    return noisy(rng, case, f"--lambda {factor * sigma**2 / scale / 8} --lambda-ratio 1.5", 1, sigma)


def photons(rng: Rng, is_modelled: bool) -> Case:
    case = clean(rng, str(rng.choice(["denoise", "denoise", "deconvolve"])))
    least, most = np.quantile(case.observed, [0.02, 0.98])
    rate = np.exp(rng.uniform(np.log(30), np.log(1000))) * (
        np.maximum(case.observed - least, 0) / (most - least) + 0.02
    )
    case.observed = 2 * rng.poisson(rate) + 100 + 2 * rng.normal(size=rate.shape)
    given = " --gain 2 --offset 100 --read-noise 2" if rng.random() < 0.5 else ""
    case.flags += given if is_modelled else white(rng, float(np.sqrt(4 * rate.mean() + 4)))
    return case


def low_counts(rng: Rng) -> Case:
    case = clean(rng, str(rng.choice(["denoise", "denoise", "deconvolve"])))
    case.observed = rng.poisson(rng.choice([0.5, 2, 5]) * case.observed / case.observed.mean())
    case.flags += " --loss poisson"
    return case


def correlated(rng: Rng, is_modelled: bool) -> Case:
    case = clean(rng, str(rng.choice(["denoise", "denoise", "colour", "deconvolve"])))
    sigma = 1.5 * level(rng, case)
    psf = np.ones((2, 2)) if rng.random() < 0.4 else gaussian(rng.uniform(0.5, 1))
    noise = blur(rng.normal(size=case.observed.shape), psf)
    case.observed = case.observed + sigma * noise / noise.std()
    case.flags += "" if is_modelled else white(rng, sigma)
    return case


def shared_by_colours(rng: Rng) -> Case:
    case = Case("denoise", frame(scene(rng, True)))
    sigma, shape = level(rng, case), case.observed.shape
    case.observed = case.observed + sigma * (0.9 * rng.normal(size=(*shape[:2], 1)) + 0.44 * rng.normal(size=shape))
    case.flags = white(rng, sigma)
    return case


def stripes(rng: Rng) -> Case:
    case = clean(rng, str(rng.choice(["denoise", "deconvolve"])))
    sigma, side = level(rng, case), len(case.observed)
    case.observed = case.observed + 0.7 * sigma * rng.normal(size=(side, 1) if rng.random() < 0.5 else (1, side))
    return noisy(rng, case, "--noise white", sigma=sigma)


def hot_pixels(rng: Rng, task: str, flags: str = "--noise white") -> Case:
    case = clean(rng, task)
    sigma = level(rng, case)
    case.observed = case.observed.copy()
    case.observed.flat[rng.choice(case.observed.size, 5, replace=False)] += sigma * rng.uniform(15, 60, 5)
    return noisy(rng, case, flags, sigma=sigma)


def wrong_psf(rng: Rng, factor: float) -> Case:
    width = rng.uniform(0.8, 1.5)
    return noisy(
        rng, Case("deconvolve", frame(blur(scene(rng), gaussian(width))), "", {"psf": gaussian(factor * width)})
    )


def saturated(rng: Rng) -> Case:
    case = noisy(rng, clean(rng, str(rng.choice(["denoise", "deconvolve"]))), "--noise white")
    case.observed = np.minimum(case.observed, np.quantile(case.observed, rng.uniform(0.8, 0.95)))
    return case


def scratched(rng: Rng) -> Case:
    case = noisy(rng, clean(rng, "deconvolve"))
    side = len(case.observed)
    line = draw.line(0, rng.integers(side), side - 1, rng.integers(side))
    case.observed[line] += rng.choice([-0.3, 0.3])
    return case


def in_counts(rng: Rng) -> Case:
    case = noisy(rng, clean(rng, "denoise"), told=4095 * 16)
    case.observed = np.round(4095 * 16 * np.clip(0.25 + case.observed / 2, 0, 1)).astype(np.uint16)
    return case


def linear(rng: Rng, least_rows: int = 20) -> tuple[Array, Array]:
    """A design with a constant and correlated columns, and its prediction from a few of them."""
    rows = int(np.exp(rng.uniform(np.log(least_rows), np.log(1000))))
    count = int(rng.choice([3, 8, 20, 40] if least_rows < 50 else [3, 8, 20]))
    design = rng.normal(size=(rows, count)) + rng.uniform(0, 1) * rng.normal(size=(rows, 1))
    design[:, 0] = 1
    truth = rng.normal(size=count) * (rng.random(count) < 0.3)
    truth[1] = 1.5
    return design, design @ truth


def regression(rng: Rng, errors: str, flags: str = "", told: float | None = None) -> Case:
    design, fit = linear(rng, 20 if errors == "normal" and told is None else 80)
    sigma, noise = rng.uniform(0.3, 2), rng.normal(size=len(fit))
    if errors == "outlying":
        noise[rng.choice(len(fit), len(fit) // 30, replace=False)] += rng.choice([-10, 10], len(fit) // 30)
    elif errors == "uneven":
        noise *= np.exp(0.5 * (fit - fit.mean()) / fit.std() - 0.25)
    elif errors == "curved":
        noise += 0.7 * ((design[:, 1] / design[:, 1].std()) ** 2 - 1)
    is_given = told is not None or rng.random() < 0.5
    flags += f" --sigma {sigma * (told or 1)}" if is_given else ""
    return Case("regress", fit + sigma * noise, flags, {"design": design})


def logistic(rng: Rng, bend: float) -> Case:
    design, fit = linear(rng, 200 if bend else 40)
    chance = special.expit(fit + bend * ((design[:, 1] / design[:, 1].std()) ** 2 - 1))
    return Case("regress", rng.random(len(fit)) < chance, "--loss logistic", {"design": design})


Rows = dict[str, Callable[[Rng], Case]]
SOUND: Rows = {
    "denoise": lambda rng: noisy(rng, clean(rng, "denoise")),
    "inpaint": lambda rng: noisy(rng, clean(rng, "inpaint")),
    "deconvolve": lambda rng: noisy(rng, clean(rng, "deconvolve")),
    "colour": lambda rng: noisy(rng, clean(rng, "colour")),
    "signal": lambda rng: noisy(rng, clean(rng, "signal")),
    "l1": lambda rng: noisy(rng, clean(rng), "--prior l1"),
    "lambda": lambda rng: given_lambda(rng, 1),
    "huber": lambda rng: hot_pixels(rng, str(rng.choice(["denoise", "deconvolve"])), "--loss huber"),
    "photons": lambda rng: photons(rng, True),
    "low-counts": low_counts,
    "correlated": lambda rng: correlated(rng, True),
    "regress": lambda rng: regression(rng, "normal"),
    "regress-huber": lambda rng: regression(rng, "outlying", "--loss huber"),
    "logistic": lambda rng: logistic(rng, 0),
}
MISFITS: Rows = {
    "sigma-1.5-high": lambda rng: noisy(rng, clean(rng), told=1.5),
    "sigma-1.5-low": lambda rng: noisy(rng, clean(rng), told=1 / 1.5),
    "sigma-3-low": lambda rng: noisy(rng, clean(rng), told=1 / 3),
    "sigma-in-counts": in_counts,
    "signal-sigma-2": lambda rng: noisy(rng, clean(rng, "signal"), told=float(rng.choice([0.5, 2]))),
    "photons-as-white": lambda rng: photons(rng, False),
    "correlated-as-white": lambda rng: correlated(rng, False),
    "colours-as-white": shared_by_colours,
    "stripes": stripes,
    "hot-pixels": lambda rng: hot_pixels(rng, "denoise"),
    "hot-pixels-blurred": lambda rng: hot_pixels(rng, "deconvolve"),
    "psf-2-wide": lambda rng: wrong_psf(rng, 2),
    "psf-2-narrow": lambda rng: wrong_psf(rng, 0.5),
    "saturated": saturated,
    "scratch-blurred": scratched,
    "lambda-30-high": lambda rng: given_lambda(rng, 30),
    "regress-sigma-1.5": lambda rng: regression(rng, "normal", told=float(rng.choice([1 / 1.5, 1.5]))),
    "regress-outliers": lambda rng: regression(rng, "outlying"),
    "regress-uneven": lambda rng: regression(rng, "uneven"),
    "regress-curved": lambda rng: regression(rng, "curved"),
    "logistic-curved": lambda rng: logistic(rng, 1.5),
}


def make(row: str, number: int) -> Case:
    return (SOUND | MISFITS)[row](np.random.default_rng([zlib.crc32(row.encode()), number]))


def summary_of(case: Case, binary: Path, folder: Path) -> dict[str, Any]:
    is_counts = case.observed.dtype == np.uint16
    np.save(folder / "data.npy", case.observed if is_counts else case.observed.astype(np.float32))
    words = [str(binary), case.command, *(["--response"] if case.command == "regress" else []), "data.npy"]
    for flag, array in case.files.items():
        np.save(folder / f"{flag}.npy", array.astype(np.float32))
        words += [f"--{flag}", f"{flag}.npy"]
    words += [*SHORT.split(), *case.flags.split(), "--out", "out"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    summary: dict[str, Any] = json.loads((folder / "out/summary.json").read_text())
    return summary


def measure(row: str, numbers: range, binary: Path) -> list[str]:
    """The row's line of the table."""
    causes: Counter[str] = Counter()
    for number in numbers:
        with tempfile.TemporaryDirectory() as scratch:
            warnings = summary_of(make(row, number), binary, Path(scratch))["warnings"]
        alarms = [warning.removeprefix(ALARM) for warning in warnings if warning.startswith(ALARM)]
        causes.update(" ".join(word for word in alarm.split()[:8] if not word[0].isdigit()) for alarm in alarms)
    commonest = "; ".join(f"{cause}... ({count})" for cause, count in causes.most_common(2))
    return [row, "sound" if row in SOUND else "misfit", f"{causes.total()} of {len(numbers)}", commonest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(SOUND | MISFITS))
    parser.add_argument("--first", type=int, default=100, help="the first case; those under 100 set the thresholds")
    parser.add_argument("--cases", type=int, default=10, help="for each row")
    parser.add_argument("--binary", type=Path, default=BINARY)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(SOUND | MISFITS):
        parser.error(f"no row is named {', '.join(sorted(unknown))}")
    numbers = range(options.first, options.first + options.cases)
    lines = [measure(row, numbers, options.binary.resolve()) for row in options.rows or SOUND | MISFITS]
    print_table(["row", "model", "alarms", "commonest findings"], lines)


if __name__ == "__main__":
    main()
