"""The problem of any linear instrument."""

from __future__ import annotations

import operator as operators
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _chunks, _measuring, _options
from ._api import _sample
from ._denoiser import Denoiser, Denoising
from ._operator import Caller, matrix_file
from ._progress import Progress
from ._request import Instrument, Request, _npy, _picture
from ._result import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack


def reconstruct(
    operator: Any = None,
    data: ArrayLike | None = None,
    shape: int | Sequence[int] | None = None,
    *,
    fourier: bool = False,
    regions: _options.Regions | None = None,
    background: int | str | None = None,
    compare: Sequence[Any] | None = None,
    guide: ArrayLike | None = None,
    denoiser: Denoiser | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[_options.Options],
) -> Result:
    """Finds the real image of which a linear operator has made the data.

    Args:
        operator: It acts on the flattened image: an array, a SciPy sparse matrix, or a `LinearOperator` with its
            adjoint. That is called on many chains at once, by one thread at a time, and not by the caller's own.
        data: One value for each row, in any shape, NaN or masked where not measured. Both may be complex.
        shape: Of the image: (height, width), or the length of a signal.
        fourier: For `reconstruct(spectrum, fourier=True)`, where that is `numpy.fft.fft2(image, norm="ortho")`.
        regions: As `ImageOptions` has them, like the next two.
        background: The region whose average is taken off every average, or "ring".
        compare: Pairs of regions, for `Result.contrasts`.
        guide: Another program's result, such as a network's, to put error bars on.
        denoiser: Makes the guide, in place of the built-in denoiser: `denoiser(image, sigma)` removes white noise.
        truth: The true image, which adds `psnr` and `coverage` to the summary.
        progress: As for `inpaint`.
        **options: The flags of the command line, which `Options` lists.
    """
    request = build_request(
        operator,
        data,
        shape,
        fourier=fourier,
        regions=regions,
        background=background,
        compare=compare,
        guide=guide,
        denoiser=denoiser,
        truth=truth,
        options={**options},
    )
    return _sample(request, progress)


def build_request(
    operator: Any = None,
    data: ArrayLike | None = None,
    shape: int | Sequence[int] | None = None,
    *,
    fourier: bool = False,
    regions: _options.Regions | None = None,
    background: int | str | None = None,
    compare: Sequence[Any] | None = None,
    guide: ArrayLike | None = None,
    denoiser: Denoiser | None = None,
    truth: ArrayLike | None = None,
    options: dict[str, Any],
) -> Request:
    """From the arguments of `reconstruct`."""
    if fourier and data is None:
        operator, data = None, operator
    if fourier and operator is not None:
        raise ValueError("`fourier` is the operator, so it takes no other")
    if data is None or (not fourier and (operator is None or shape is None)):
        raise TypeError("reconstruct takes `operator`, `data` and `shape`, or a spectrum and fourier=True")
    settings, values = _options.to_json(options), _chunks.gather(data)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"`data` must be an array of numbers, not {values.dtype}")
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    sides = list(values.shape) if shape is None else [operators.index(side) for side in np.atleast_1d(shape)]
    if min(sides, default=0) < 1 or (fourier and sides != list(values.shape)):
        raise ValueError(
            f"`shape` cannot be {tuple(sides)}" + (f" for a spectrum of {values.shape}" if fourier else "")
        )
    matrix = None if fourier else matrix_file(operator)
    instrument = Instrument(
        shape=sides,
        matrix=matrix,
        caller=None if fourier or matrix else Caller(operator, np.iscomplexobj(values)),
        regions=_measuring.regions_file(regions, lambda own: _picture("regions", own, is_volume=False, is_raw=True)),
        measuring=_measuring.take_measuring({"background": background, "compare": compare}),
    )
    known = None if truth is None else _picture("truth", truth, is_volume=False)
    return Request(
        "reconstruct",
        _npy(values),
        settings,
        instrument=instrument,
        truth=known,
        guide=None if guide is None else _picture("guide", guide, is_volume=False, is_raw=True),
        denoiser=None if denoiser is None else Denoising(denoiser),
    )
