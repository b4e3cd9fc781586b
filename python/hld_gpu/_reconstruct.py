"""The problem of any linear instrument."""

from __future__ import annotations

import json
import operator as operators
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _chunks, _measuring, _options, _parts
from ._api import _sample
from ._denoiser import Denoiser, Denoising
from ._operator import Caller, matrix_file
from ._progress import Progress
from ._request import Instrument, Request, _npy, _picture
from ._result import Result, warn_about

if TYPE_CHECKING:
    from typing_extensions import Unpack


def reconstruct(
    operator: Any = None,
    data: ArrayLike | None = None,
    shape: int | Sequence[int] | None = None,
    *,
    fourier: bool = False,
    coils: ArrayLike | None = None,
    angles: float | ArrayLike | None = None,
    flats: ArrayLike | None = None,
    darks: ArrayLike | None = None,
    centre: float | None = None,
    regions: _options.Regions | None = None,
    background: int | str | None = None,
    compare: Sequence[Any] | None = None,
    guide: ArrayLike | None = None,
    denoiser: Denoiser | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[_options.Options],
) -> Result:
    """Finds the image of which a linear operator has made the data.

    Args:
        operator: It acts on the flattened image: an array, a SciPy sparse matrix, or a `LinearOperator` with its
            adjoint. That is called on many chains at once, by one thread at a time, and not by the caller's own.
        data: One value for each row, in any shape, NaN or masked where not measured. Both may be complex.
        shape: Of the image: (height, width), or the length of a signal.
        fourier: For `reconstruct(spectrum, fourier=True)`, where that is `numpy.fft.fft2(image, norm="ortho")`.
            With shape (coils, height, width), the data are a scanner's, and the maps are of the magnitude.
        coils: The sensitivities, shaped like those data. Without them they are estimated.
        angles: For `reconstruct(sinogram, angles=...)`: 180, 360, or that of each parallel projection in degrees. The
            data have shape (angles, bins), or (angles, slices, bins).
        flats: Projections with nothing in the beam. The data are then raw counts.
        darks: Projections with the beam off.
        centre: The bin on the axis of rotation, from 0. Without it, it is estimated.
        regions: As `ImageOptions` has them, like the next two.
        background: The region whose average is taken off every average, or "ring".
        compare: Pairs of regions, for `Result.contrasts`.
        guide: Another program's result, such as a network's, to put error bars on.
        denoiser: Makes the guide, in place of the built-in denoiser: `denoiser(image, sigma)` removes white noise.
        truth: The true image, which adds `psnr` and `coverage` to the summary.
        progress: As for `inpaint`.
        **options: The flags of the command line, which `Options` lists.
    """
    of_scan = {"angles": angles, "flats": flats, "darks": darks, "centre": centre}
    aids = {"regions": regions, "guide": guide, "truth": truth}
    others = {"fourier": fourier, "coils": coils, "background": background, "compare": compare, "denoiser": denoiser}
    projections: Any = operator if data is None else data
    if angles is None or np.ndim(projections) != 3 or (operator is not None and data is not None):
        keywords: dict[str, Any] = {**of_scan, **aids, **others}
        return _sample(build_request(operator, data, shape, **keywords, options={**options}), progress)
    projections = _chunks.gather(projections)
    count = projections.shape[1]

    def of_slice(at: int, checkpoint: Any = None, resume: bool | None = None, **changes: Any) -> Request:
        fields = {name: _field(name, of_scan[name], projections.shape, at) for name in ("flats", "darks")}
        planes = {name: np.asarray(own)[at] for name, own in aids.items() if np.ndim(own) == 3}  # type: ignore[arg-type]
        keywords: dict[str, Any] = {**of_scan, **fields, **aids, **planes, **others, **changes}
        saving = {"checkpoint": checkpoint, "resume": resume} if checkpoint else {}
        return build_request(projections[:, at], None, shape, **keywords, options={**options, **saving})

    if count == 1:
        return _sample(of_slice(0), progress)
    result = _parts.sample_stack(count, of_slice, {**options}, progress)
    warn_about(result, stacklevel=2)
    return result


def _field(name: str, given: Any, shape: tuple[int, ...], at: int) -> NDArray[Any] | None:
    """One slice of the flats or the darks of projections with this `shape`."""
    if given is None:
        return None
    if np.shape(given)[-2:] != shape[1:]:
        raise ValueError(f"`{name}` has shape {np.shape(given)}, but a projection has {shape[1:]}")
    return _chunks.gather(given)[..., at, :]


def _file(name: str, given: ArrayLike | None) -> bytes | None:
    if given is None:
        return None
    values = _chunks.gather(given)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"`{name}` must be an array of numbers, not {values.dtype}")
    return _npy(values)


def build_request(
    operator: Any = None,
    data: ArrayLike | None = None,
    shape: int | Sequence[int] | None = None,
    *,
    fourier: bool = False,
    coils: ArrayLike | None = None,
    angles: float | ArrayLike | None = None,
    flats: ArrayLike | None = None,
    darks: ArrayLike | None = None,
    centre: float | None = None,
    regions: _options.Regions | None = None,
    background: int | str | None = None,
    compare: Sequence[Any] | None = None,
    guide: ArrayLike | None = None,
    denoiser: Denoiser | None = None,
    truth: ArrayLike | None = None,
    options: dict[str, Any],
) -> Request:
    """From the arguments of `reconstruct`."""
    is_built_in = fourier or angles is not None
    if is_built_in and data is None:
        operator, data = None, operator
    if is_built_in and (operator is not None or (fourier and angles is not None)):
        raise ValueError(f"`{'fourier' if fourier else 'angles'}` is the operator, so it takes no other")
    if data is None or (not is_built_in and (operator is None or shape is None)):
        raise TypeError(
            "reconstruct takes `operator`, `data` and `shape`, or a spectrum and fourier=True, "
            "or a sinogram and `angles`"
        )
    if coils is not None and not fourier:
        raise ValueError("`coils` needs `fourier`")
    if angles is None and not (flats is None and darks is None and centre is None):
        raise ValueError("`flats`, `darks` and `centre` need `angles`")
    degrees = None if angles is None else np.asarray(angles, np.float64)
    if degrees is not None and (degrees.ndim > 1 or not np.isfinite(degrees).all()):
        raise ValueError("`angles` must be 180, 360, or one finite number for each projection")
    settings, values = _options.to_json(options), _chunks.gather(data)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"`data` must be an array of numbers, not {values.dtype}")
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    own = list(values.shape[-2:]) if angles is None else list(values.shape[-1:]) * 2
    sides = own if shape is None else [operators.index(side) for side in np.atleast_1d(shape)]
    if min(sides, default=0) < 1 or (is_built_in and sides != own):
        kind = "a spectrum" if fourier else "a sinogram"
        raise ValueError(
            f"`shape` cannot be {tuple(sides)}" + (f" for {kind} of {values.shape}" if is_built_in else "")
        )
    matrix = None if is_built_in else matrix_file(operator)
    instrument = Instrument(
        shape=sides,
        matrix=matrix,
        caller=None if is_built_in or matrix else Caller(operator, np.iscomplexobj(values)),
        regions=_measuring.regions_file(regions, lambda own: _picture("regions", own, is_volume=False, is_raw=True)),
        measuring=_measuring.take_measuring({"background": background, "compare": compare}),
        coils=_file("coils", coils),
        angles=json.dumps(None if degrees is None else degrees.tolist()),
        flats=_file("flats", flats),
        darks=_file("darks", darks),
        centre=None if centre is None else float(centre),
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
