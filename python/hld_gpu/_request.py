"""The arguments of a call as plain data, for the extension module or a Dask worker."""

from __future__ import annotations

import io
import json
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _chunks, _measuring, _options
from ._denoiser import Denoising
from ._operator import Caller

Units: TypeAlias = Literal["scaled", "raw"]
Microscope: TypeAlias = Literal["widefield", "confocal"]
NamedPsf: TypeAlias = Microscope | Literal["stars"]
# As the library names it: "u8", "u16", "float", "srgb", or the count that is white.
Depth: TypeAlias = str | dict[str, int]
# With any of these keywords, the variance that an array carries is not used.
_OF_THE_NOISE = ("sigma", "beta", "lam", "noise", "loss", "gain", "offset", "read_noise")


@dataclass(frozen=True, repr=False)
class Imaging:
    """What a `Request` holds of an image beside its pixels."""

    full_scale: float
    is_raw: bool
    variance: bytes | None
    mask: bytes | None
    invert_mask: bool
    mask_threshold: float | None
    psf: bytes | None
    blur: float | None
    mend_psf: bool
    regions: bytes | None
    simulate: bool
    missing: float | None
    geometry: str
    reading: str
    measuring: str
    sources: bytes | None
    header: str | None
    corner: list[int]


@dataclass(frozen=True, repr=False)
class Text:
    """A column that is not all numbers. An empty cell is missing."""

    cells: list[str]
    order: list[str] | None
    """The levels, if its type declares it to be categorical."""


@dataclass(frozen=True, repr=False)
class Regression:
    """What a `Request` holds of a regression, beside a response of numbers."""

    numbers: bytes
    """The whole table as a `.npy` file, with zeros in place of the `texts`."""
    names: list[str]
    texts: list[tuple[int, Text]]
    response_name: str | None
    response_text: Text | None
    columns: list[str] | None
    drop: list[str]
    groups: list[int] | None
    intercept: bool
    truth_lacks_intercept: bool = False


@dataclass(frozen=True, repr=False)
class Instrument:
    """What a `Request` holds of a linear instrument. With no matrix, caller or angles, the data are a spectrum."""

    shape: list[int]
    matrix: bytes | None
    caller: Caller | None
    regions: bytes | None
    measuring: str
    coils: bytes | None = None
    angles: str = "null"
    """As JSON: their range, or a list."""
    flats: bytes | None = None
    darks: bytes | None = None
    centre: float | None = None


@dataclass(frozen=True, repr=False)
class Request:
    """Arrays are held as `.npy` files, which the library reads as it does those of the command line."""

    task: str
    observed: bytes
    options: str
    imaging: Imaging | None = None
    regression: Regression | None = None
    instrument: Instrument | None = None
    truth: bytes | None = None
    guide: bytes | None = None
    denoiser: Denoising | None = None
    depth: Depth = "float"
    names: list[str] = field(default_factory=list)
    dtype: str | None = None
    """Of the image, and the count of it that a value of 1 stands for."""
    white: float = 1.0
    voxel: list[float] = field(default_factory=list)
    others: list[Request] = field(default_factory=list)
    """The other frames of its scene."""
    offsets: list[list[float]] | None = None

    @classmethod
    def of_keywords(cls, task: str, image: ArrayLike, keywords: dict[str, Any]) -> Request:
        """The same as `of_image`, with all keywords together."""
        own = {key: keywords[key] for key in cls.of_image.__kwdefaults__ or () if key in keywords}
        return cls.of_image(task, image, {key: value for key, value in keywords.items() if key not in own}, **own)

    @classmethod
    def of_image(
        cls,
        task: str,
        image: ArrayLike,
        options: dict[str, Any],
        *,
        units: Units | None = None,
        variance: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        invert_mask: bool = False,
        mask_threshold: float | None = None,
        psf: ArrayLike | NamedPsf | None = None,
        blur: float | Literal["auto"] | None = None,
        mend_psf: bool = False,
        sources: Any = None,
        truth: ArrayLike | None = None,
        frame: int | None = None,
        corner: list[int] | None = None,
    ) -> Request:
        """For `inpaint`, `deconvolve` and `denoise`."""
        if units not in (None, *get_args(Units)):
            raise ValueError(f'`units` must be "scaled" or "raw", not {units!r}')
        if invert_mask and mask is None:
            raise ValueError("`invert_mask` needs `mask`")
        if mask_threshold is not None and mask is None:
            raise ValueError("`mask_threshold` needs `mask`")
        if mend_psf and psf is None:
            raise ValueError("`mend_psf` needs `psf`")
        options = dict(options)
        geometry, regions = _options.take_geometry(options), options.pop("regions", None)
        reading = _options.take_reading(options)
        estimate, denoiser = options.pop("guide", None), options.pop("denoiser", None)
        simulate, missing = bool(options.pop("simulate", None)), options.pop("missing", None)
        if simulate and (truth is not None or variance is not None):
            raise ValueError(
                "`simulate` takes the image for the truth and adds the noise, so give no `truth` or `variance`"
            )
        kernel = None
        if isinstance(blur, str) and blur == "auto":
            geometry["psf_fit"], blur = "gaussian", None
        if isinstance(psf, str) and psf == "stars" and "psf_fit" not in geometry:
            geometry["psf_fit"] = "stars"
        elif isinstance(psf, str):
            if psf not in get_args(Microscope):
                raise TypeError(
                    f'`psf` must be an array of real numbers, "widefield" or "confocal", or "stars" alone, not {psf!r}'
                )
            geometry["microscope"] = psf
        elif psf is not None:
            kernel = _real("psf", psf)
        pixels, is_raw = _real("image", image), units == "raw"
        if variance is None and not simulate and not any(options.get(name) for name in _OF_THE_NOISE):
            variance = _own_variance(image)
        # Three slices look like three colours, and the image decides.
        if kernel is not None and kernel.ndim == pixels.ndim == 3 and not _has_channels(pixels):
            geometry["volume"] = True
        # A computed PSF is as deep as the image.
        deepest = pixels if isinstance(psf, str) else kernel
        is_volume = bool(geometry["volume"]) or (
            deepest is not None and deepest.ndim == 3 and not _has_channels(deepest)
        )

        def file(role: str, values: ArrayLike | None, is_raw: bool = False) -> bytes | None:
            return None if values is None else _picture(role, values, is_volume, is_raw)

        imaging = Imaging(
            full_scale=float(_full_scale(pixels)),
            is_raw=is_raw,
            variance=file("variance", variance, is_raw=True),
            mask=file("mask", mask),
            invert_mask=bool(invert_mask),
            mask_threshold=None if mask_threshold is None else float(mask_threshold),
            psf=file("psf", kernel),
            blur=None if blur is None else float(blur),
            mend_psf=bool(mend_psf),
            regions=_measuring.regions_file(regions, lambda own: _picture("regions", own, is_volume, is_raw=True)),
            simulate=simulate,
            missing=None if missing is None else float(missing),
            geometry=json.dumps(geometry),
            reading=json.dumps(reading),
            measuring=_measuring.take_measuring(options, frame, corner),
            sources=_measuring.sources_file(sources),
            header=None if sources is None else _measuring.header_of(image),
            corner=corner or [0, 0, 0],
        )
        return cls(
            task,
            _picture("image", pixels, is_volume),
            _options.to_json(options),
            imaging=imaging,
            truth=file("truth", truth, is_raw),
            guide=file("guide", estimate, is_raw),
            denoiser=None if denoiser is None else Denoising(denoiser),
            depth="srgb" if reading["linearise"] else _depth(pixels, is_raw),
            dtype=pixels.dtype.str,
            white=1.0 if is_raw else float(_full_scale(pixels)),
            voxel=list(cast("list[float]", geometry.get("voxel", []))),
        )


def _full_scale(array: NDArray[Any]) -> int:
    return int(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1


def _depth(pixels: NDArray[Any], is_raw: bool) -> Depth:
    """How `mean.png` is written."""
    if is_raw and pixels.dtype.kind in "iu":
        return {"counts": _full_scale(pixels)} if pixels.dtype.itemsize <= 2 else "float"
    return "float" if pixels.dtype.kind == "f" else "u8" if pixels.dtype.itemsize == 1 else "u16"


def _own_variance(image: object) -> NDArray[Any] | None:
    """That which an Astropy `NDData` or `CCDData` carries."""
    uncertainty: Any = getattr(image, "uncertainty", None)
    power = {"std": 2, "var": 1, "ivar": -1}.get(getattr(uncertainty, "uncertainty_type", ""))
    if power is None:
        return None
    with np.errstate(divide="ignore"):
        variance = np.asarray(uncertainty.array, np.float64) ** power
    is_usable = (variance > np.finfo(np.float32).tiny) & (variance < np.finfo(np.float32).max)
    # As with a file's error extension, one that leaves a tenth of the data without a variance is a placeholder.
    return np.where(is_usable, variance, np.nan) if is_usable.mean() >= 0.9 else None


def _real(role: str, values: ArrayLike) -> NDArray[Any]:
    array = _chunks.gather(values)
    # Python's own integers have no type whose maximum could stand for white.
    is_plain_integers = isinstance(values, list | tuple | range) and array.dtype == np.dtype(int)
    # A table of mixed columns arrives as objects, and the layout of a long double depends on the processor.
    if is_plain_integers or array.dtype.kind == "O" or array.dtype.type is np.longdouble:
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"`{role}` must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = type(values).__name__ if array.ndim == 0 else array.dtype
        raise TypeError(f"`{role}` must be an array of real numbers, not {found}")
    return array


def _has_channels(array: NDArray[Any]) -> bool:
    return array.ndim == 3 and array.shape[2] in (1, 3, 4)


def _picture(role: str, values: ArrayLike, is_volume: bool, is_raw: bool = False) -> bytes:
    array = _real(role, values)
    if not (array.ndim in (1, 2) or _has_channels(array) or (array.ndim == 3 and is_volume)):
        raise ValueError(
            f"`{role}` has shape {array.shape}, not (n,), (height, width) or (height, width, 1, 3 or 4 channels); "
            "put the channels last, and give a stack one image at a time, "
            "as (depth, height, width) with volume=True, or as frames with series=True"
        )
    return _npy(array, full_scale=1 if is_raw else _full_scale(array))


def _npy(array: NDArray[Any], full_scale: int = 1) -> bytes:
    """Masked values become NaN. That takes floats, so such an array is scaled here and not by the library."""
    if isinstance(array, np.ma.MaskedArray) and array.mask.any():
        array = np.where(array.mask, np.nan, np.asarray(array, dtype=np.float64) / float(full_scale))
    file = io.BytesIO()
    np.save(file, np.asarray(array), allow_pickle=False)
    return file.getvalue()
