"""The problems of images, each run in this process."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from numpy.typing import ArrayLike

from . import _native
from ._options import ImageOptions
from ._progress import Progress, listen
from ._request import Microscope, Request, Units
from ._result import Result, build_result, warn_about

if TYPE_CHECKING:
    from typing_extensions import Unpack


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    invert_mask: bool = False,
    mask_threshold: float | None = None,
    variance: ArrayLike | None = None,
    units: Units | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[ImageOptions],
) -> Result:
    """Fills the holes of an image, and removes its noise.

    Args:
        image: Of shape (n,), (height, width), or (height, width, channels) for RGB or RGBA. Integers are divided by
            their type's maximum, and floats keep their units. NaN, masked and fully transparent pixels are holes.
        mask: Its non-zero pixels are holes too.
        invert_mask: Makes the zeros of `mask` the holes.
        mask_threshold: Cuts `mask` at this share of its range. Without it, all that a soft edge touches is a hole.
        variance: Of the noise in each pixel, in the squared counts of `image`.
        units: "raw" keeps the counts of integers, in `sigma`, `truth` and every map. The default is "scaled".
        truth: The true image, which adds `psnr` and `coverage` to the summary.
        progress: Whether to draw a bar, which by default appears in a terminal or a notebook. Or a function, called
            with the stage and the fraction done, which may raise an exception to stop the run.
        **options: The flags of the command line, such as `sigma`, `lam`, `samples`, `seed` and `backend`.
            `Options` lists them, and `ImageOptions` those for volumes, finer maps and regions.
    """
    request = Request.of_image(
        "inpaint",
        image,
        {**options},
        mask=mask,
        invert_mask=invert_mask,
        mask_threshold=mask_threshold,
        variance=variance,
        units=units,
        truth=truth,
    )
    return _sample(request, progress)


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Microscope | None = None,
    *,
    blur: float | None = None,
    mend_psf: bool = False,
    mask: ArrayLike | None = None,
    invert_mask: bool = False,
    mask_threshold: float | None = None,
    variance: ArrayLike | None = None,
    units: Units | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[ImageOptions],
) -> Result:
    """Undoes a known blur, given by exactly one of `psf` and `blur`.

    `psf` is normalised to sum 1 and convolved, with its origin at (height // 2, width // 2). `blur` is the deviation of
    a Gaussian, in pixels. `mend_psf` takes the offset and the noisy skirt off a measured `psf`, and centres it. A
    `psf` of "widefield" or "confocal" is computed from `na`, `wavelength` and `voxel`. The other
    arguments are those of `inpaint`.
    """
    request = Request.of_image(
        "deconvolve",
        image,
        {**options},
        psf=psf,
        blur=blur,
        mend_psf=mend_psf,
        mask=mask,
        invert_mask=invert_mask,
        mask_threshold=mask_threshold,
        variance=variance,
        units=units,
        truth=truth,
    )
    return _sample(request, progress)


def denoise(
    image: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    units: Units | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[ImageOptions],
) -> Result:
    """Removes the noise of an image. The arguments are those of `inpaint`."""
    request = Request.of_image("denoise", image, {**options}, variance=variance, units=units, truth=truth)
    return _sample(request, progress)


def _sample(request: Request, progress: Progress) -> Result:
    job = _native.Job(request)
    with listen(progress) as listener:
        result = build_result(job.sample(listener), request)
    warn_about(result, stacklevel=3)
    return result


class Adapter(NamedTuple):
    """A GPU: its name, its graphics API, and its kind, such as "discrete" or "software"."""

    name: str
    api: str
    kind: str


def adapters() -> list[Adapter]:
    """The GPUs of this machine, in the order in which the `adapter` option numbers them."""
    return [Adapter(*fields) for fields in _native.adapters()]
