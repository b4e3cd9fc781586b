"""The arguments of a call as plain data, for the extension module or a Dask worker."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _options

if TYPE_CHECKING:
    from ._regress import Regression

Units: TypeAlias = Literal["scaled", "raw"]
# As the library names it: "u8", "u16", "float", or the count that is white.
Depth: TypeAlias = str | dict[str, int]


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


@dataclass(frozen=True, repr=False)
class Request:
    """Arrays are held as `.npy` files, which the library reads as it does those of the command line."""

    task: str
    observed: bytes
    options: str
    imaging: Imaging | None = None
    regression: Regression | None = None
    truth: bytes | None = None
    depth: Depth = "float"
    names: list[str] = field(default_factory=list)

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
        psf: ArrayLike | None = None,
        blur: float | None = None,
        mend_psf: bool = False,
        truth: ArrayLike | None = None,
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
        pixels, is_raw = _real("image", image), units == "raw"
        imaging = Imaging(
            full_scale=float(_full_scale(pixels)),
            is_raw=is_raw,
            variance=None if variance is None else _picture("variance", variance, is_raw=True),
            mask=None if mask is None else _picture("mask", mask),
            invert_mask=bool(invert_mask),
            mask_threshold=None if mask_threshold is None else float(mask_threshold),
            psf=None if psf is None else _picture("psf", psf),
            blur=None if blur is None else float(blur),
            mend_psf=bool(mend_psf),
        )
        return cls(
            task,
            _picture("image", pixels),
            _options.to_json(options),
            imaging=imaging,
            truth=None if truth is None else _picture("truth", truth, is_raw=is_raw),
            depth=_depth(pixels, is_raw),
        )


def _full_scale(array: NDArray[Any]) -> int:
    return int(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1


def _depth(pixels: NDArray[Any], is_raw: bool) -> Depth:
    """How `mean.png` is written."""
    if is_raw and pixels.dtype.kind in "iu":
        return {"counts": _full_scale(pixels)} if pixels.dtype.itemsize <= 2 else "float"
    return "float" if pixels.dtype.kind == "f" else "u8" if pixels.dtype.itemsize == 1 else "u16"


def _real(role: str, values: ArrayLike) -> NDArray[Any]:
    array = np.asanyarray(values)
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


def _picture(role: str, values: ArrayLike, is_raw: bool = False) -> bytes:
    array = _real(role, values)
    if not (array.ndim in (1, 2) or (array.ndim == 3 and array.shape[2] in (1, 3, 4))):
        raise ValueError(
            f"`{role}` has shape {array.shape}, not (n,), (height, width) or (height, width, 1, 3 or 4 channels); "
            "put the channels last, and give a stack one image at a time"
        )
    return _npy(array, full_scale=1 if is_raw else _full_scale(array))


def _npy(array: NDArray[Any], full_scale: int = 1) -> bytes:
    """Masked values become NaN. That takes floats, so such an array is scaled here and not by the library."""
    if isinstance(array, np.ma.MaskedArray) and array.mask.any():
        array = np.where(array.mask, np.nan, np.asarray(array, dtype=np.float64) / float(full_scale))
    file = io.BytesIO()
    np.save(file, np.asarray(array), allow_pickle=False)
    return file.getvalue()
