"""The holes and the blurs of the benchmarks."""

import numpy as np
from common import Array
from scipy import ndimage
from skimage import draw

SIDE = 256


def holes(kind: str, rng: np.random.Generator) -> Array:
    if kind == "patches":
        field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 2)
        return np.asarray(field < np.quantile(field, 0.3))
    scratched = np.zeros((SIDE, SIDE), bool)
    for width in [2, 3, 4, 5, 6, 7] * 2:
        line = np.zeros_like(scratched)
        line[draw.line(*rng.integers(SIDE, size=4))] = True
        scratched |= ndimage.binary_dilation(line, np.ones((width, width), bool))
    return scratched


def kernel(kind: str, rng: np.random.Generator) -> Array:
    if kind == "gaussian":
        return np.asarray(ndimage.gaussian_filter(np.pad([[1.0]], 6), 1.5, mode="constant"))
    path = ndimage.gaussian_filter1d(rng.normal(size=(400, 2)), 30, axis=0).cumsum(0)
    path -= path.mean(0)
    visits = np.histogram2d(*(6 * path / abs(path).max()).T, bins=17, range=[(-8.5, 8.5)] * 2)[0]
    psf = ndimage.gaussian_filter(visits, 0.5)
    return np.asarray(psf / psf.sum())
