"""The problems of images, each run in this process."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from numpy.typing import ArrayLike

from . import _native, _options, _parts
from ._options import ImageOptions
from ._progress import Progress, listen
from ._request import NamedPsf, Request, Units
from ._result import Result, SamplingWarning, build_result, warn_about
from ._window import Data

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
    holes = {"mask": mask, "invert_mask": invert_mask, "mask_threshold": mask_threshold}
    own = {**holes, "variance": variance, "units": units, "truth": truth}
    return _run("inpaint", image, own, {**options}, progress)


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | NamedPsf | None = None,
    *,
    blur: float | Literal["auto"] | None = None,
    mend_psf: bool = False,
    sources: Any = None,
    mask: ArrayLike | None = None,
    invert_mask: bool = False,
    mask_threshold: float | None = None,
    variance: ArrayLike | None = None,
    units: Units | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[ImageOptions],
) -> Result:
    """Undoes a blur, given by exactly one of `psf` and `blur`.

    `psf` is normalised to sum 1 and convolved, with its origin at (height // 2, width // 2). `blur` is the deviation of
    a Gaussian, in pixels. `mend_psf` takes the offset and the noisy skirt off a measured `psf`, and centres it. A
    `psf` of "widefield" or "confocal" is computed from `na`, `wavelength` and `voxel`. A `blur` of "auto" and a `psf`
    of "stars" are fitted to the image.

    `sources` asks for the fluxes of points, in `Result.sources`. It is "auto", rows of x and y, a catalogue's file, or
    a table with x and y. For an image with a `wcs`, it may also be a `SkyCoord`, or have ra and dec, or l and b.

    The other arguments are those of `inpaint`.
    """
    holes = {"mask": mask, "invert_mask": invert_mask, "mask_threshold": mask_threshold}
    of_blur = {"psf": psf, "blur": blur, "mend_psf": mend_psf, "sources": sources}
    own = {**of_blur, **holes, "variance": variance, "units": units, "truth": truth}
    return _run("deconvolve", image, own, {**options}, progress)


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
    return _run("denoise", image, {"variance": variance, "units": units, "truth": truth}, {**options}, progress)


def to_zarr(
    function: Callable[..., Result],
    image: Any,
    directory: str | os.PathLike[str],
    /,
    *,
    progress: Progress = None,
    **keywords: Any,
) -> dict[str, Any]:
    """Runs `function(image, **keywords)` piece by piece, for data that are larger than the `memory`.

    Args:
        function: `hld_gpu.inpaint`, `deconvolve` or `denoise`.
        image: A Zarr, HDF5 or Dask array, of which only one piece is read at a time. So may a mask or a variance be.
        directory: It gets the result folder, with each map as OME-Zarr.
        progress: As for `function`.
        **keywords: Those of `function`. A `checkpoint` is a folder here.

    Returns:
        The summary.
    """
    if function not in (inpaint, deconvolve, denoise):
        raise TypeError("to_zarr takes hld_gpu.inpaint, deconvolve or denoise")
    with_options({}, inspect.signature(function).bind(image, **keywords).arguments.get("options", {}))
    if keywords.pop("combine", None):
        raise ValueError("`combine` needs the frames in memory, so to_zarr does not take it")
    summary = _parts.sample_pieces(function.__name__, Data.of(image, keywords), directory, progress)
    for warning in summary["warnings"]:
        warnings.warn(warning, SamplingWarning, stacklevel=2)
    return summary


def with_options(own: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """A function's `own` keywords and its `options`, which may not name those of another function."""
    _options.to_json({key: None for key in options if key not in ImageOptions.__annotations__})
    if options.get("offsets") is not None and not options.get("combine"):
        raise ValueError("`offsets` needs `combine`")
    for other in ("series", "simulate", "volume"):
        if options.get("combine") and options.get(other):
            raise ValueError(f"`combine` has no `{other}`")
    unused = () if options.get("combine") else ("combine", "offsets")
    return {**{key: value for key, value in options.items() if key not in unused}, **own}


def image_request(task: str, image: Any, keywords: dict[str, Any]) -> Request:
    """For one image or volume, or for frames that are combined."""
    is_combined, offsets = keywords.get("combine"), keywords.get("offsets")
    keywords = {key: own for key, own in keywords.items() if key not in ("combine", "offsets")}
    if is_combined:
        return _parts.combined(task, image, keywords, offsets)
    if all(keywords.get(key) is None for key in ("dataset", "crop")):
        unused = ("dataset", "crop", "series")
        return Request.of_keywords(task, image, {key: own for key, own in keywords.items() if key not in unused})
    return _parts.request_of(task, Data.of(image, keywords))


def _run(task: str, image: Any, own: dict[str, Any], options: dict[str, Any], progress: Progress) -> Result:
    keywords = with_options(own, options)
    if not keywords.get("series"):
        return _sample(image_request(task, image, keywords), progress, stacklevel=4)
    result = _parts.sample_film(task, Data.of(image, keywords), progress)
    warn_about(result, stacklevel=3)
    return result


def _sample(request: Request, progress: Progress, stacklevel: int = 3) -> Result:
    job = _native.Job(request)
    with listen(progress) as listener:
        result = build_result(job.sample(listener), request)
    warn_about(result, stacklevel)
    return result


class Adapter(NamedTuple):
    """A GPU: its name, its graphics API, and its kind, such as "discrete" or "software"."""

    name: str
    api: str
    kind: str


def adapters() -> list[Adapter]:
    """The GPUs of this machine, in the order in which the `adapter` option numbers them."""
    return [Adapter(*fields) for fields in _native.adapters()]
