"""The keyword arguments that every function takes."""

import difflib
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._denoiser import Denoiser

Regions: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | os.PathLike[str]


class Options(TypedDict, total=False):
    """The flags of the command line, as keywords. One that is absent or `None` has its default."""

    beta: float | None
    """The inverse noise variance. Without it and `sigma`, the noise is estimated."""
    sigma: float | None
    """The noise deviation. Integer images range from 0 to 1, unless `units` is raw."""
    noise: Literal["auto", "white"] | None
    """What may be assumed of the noise (auto: it may grow with the signal, be correlated, saturate or spike)."""
    gain: float | None
    """The image's counts for each photon. Without this and the next two, they are estimated."""
    offset: float | None
    """The image's counts in the dark."""
    read_noise: float | None
    """The noise deviation in the dark, in the image's counts."""
    saturation: float | None
    """The image's counts from which values are lower bounds. Without it, the level is found from the data."""
    positive: bool | None
    """The image is not negative (False)."""
    unscaled: bool | None
    """A regression's fitted penalty is the same on all columns, whatever their scales (False)."""
    lam: float | None
    """The weight of the penalty, `--lambda`. Without it, the weights are fitted."""
    lambda_ratio: float | None
    """The factor by which `lam` grows from each band to the next finer one (1)."""
    wavelet: str | Sequence[str] | None
    """The sparse basis, or those of a mixture: haar, db2, db4, sym4, dct4, dct8, dct16 or dct32.

    By default the adaptive prior mixes haar with three cosines, and the others take haar.
    """
    wavelets: Sequence[str] | None
    """The bases as a summary's `settings` list them. Beside it, a `wavelet` of haar names none."""
    levels: int | None
    """Levels of the wavelet transform. With 0 the penalty is on the pixels."""
    shifts: int | None
    """Offsets of the wavelet grid that the maps pool (up to 16, or with `lam` one for each basis)."""
    boundary: Literal["unknown", "periodic"] | None
    """What lies beyond the edges (unknown)."""
    prior: Literal["auto", "adaptive", "l1", "group"] | None
    """The penalty (auto: adaptive for an image without `lam`, else l1). group ties the colour channels together."""
    loss: Literal["squared", "huber", "poisson", "logistic"] | None
    """The data term (squared). poisson is for photon counts, and logistic for `regress`."""
    huber_delta: float | None
    """Where the Huber loss turns linear, in noise deviations (1.345)."""

    effort: Literal["quick", "normal", "thorough"] | None
    """How accurate the maps must be; thorough smooths nothing (normal, or thorough if other keywords call for it)."""
    sampler: Literal["hld-kinetic", "hld", "gibbs", "myula", "pgld", "skrock"] | None
    """The Markov chain (hld-kinetic)."""
    chains: int | None
    """The number of chains, over all shifts."""
    burn_in: int | None
    """Steps of each chain before it is recorded."""
    samples: int | None
    """Draws recorded from each chain. Without it, the run lasts until it has converged, or for `max_time`."""
    thin: int | None
    """Steps from one recorded draw to the next."""
    step: float | None
    """One step size for every coefficient, in place of those set in warm-up."""
    gamma: float | None
    """The smoothing of myula and skrock."""
    plain: bool | None
    """Only the sampler's own steps, in independent chains: slower, and as in version 0.1.0 (False)."""
    metropolis: bool | None
    """Accepts or rejects each step, so that no bias remains. For regressions, tiles and small grids (False)."""
    seed: int | None
    """The seed of all noise (0)."""
    target_ess: float | None
    """The effective sample size that 99% of pixels must reach (400). It makes the `effort` thorough."""
    max_time: float | None
    """Seconds after which a run without `samples` settles for what it has."""
    quantiles: Sequence[float] | NDArray[np.floating[Any]] | None
    """Probabilities of the quantile maps (0.05, 0.5, 0.95). 0.05 and 0.95 are always added."""
    save_draws: int | None
    """Whole draws to keep from each saved chain (0)."""
    save_chains: int | None
    """Chains whose draws are kept (4, or up to 64 when `chains` is given)."""

    backend: Literal["auto", "gpu", "cpu"] | None
    """Where the chains run (auto: the faster of a hardware GPU and the CPU)."""
    adapter: str | int | None
    """A GPU, by part of its name or by its index in `adapters()`."""
    operators: Literal["device", "host"] | None
    """Where the GPU back end applies the transforms (device)."""
    threads: int | None
    """CPU threads (all cores)."""
    memory: int | None
    """Bytes for the run. Chains that do not fit run in waves."""

    checkpoint: str | os.PathLike[str] | None
    """A file that is written now and then, and on Ctrl-C. It is removed when the run ends.

    For a film it is a folder.
    """
    checkpoint_every: float | None
    """The seconds between checkpoints (60)."""
    resume: bool | None
    """Goes on from `checkpoint` if that exists. Without this, one that exists is an error (False)."""
    model: str | os.PathLike[str] | None
    """A file of the fitted model. It is read if it exists, and else written after the fit."""


class ImageOptions(Options, total=False):
    """What `inpaint`, `deconvolve` and `denoise` take beyond `Options`."""

    simulate: bool | None
    """Takes the image for the truth, degrades it, and scores the result (False)."""
    missing: float | None
    """The share of pixels that `simulate` loses (0.3 for `inpaint` without a mask, else 0)."""
    volume: bool | None
    """The image has shape (depth, height, width). A PSF with three axes implies it (False)."""
    voxel: Sequence[float] | None
    """The sides of a voxel in µm: (z, y, x), or (y, x) for an image. Without it, voxels are cubes."""
    upscale: int | None
    """The maps are so many times finer than the data, which are means over blocks of their pixels (1)."""
    regions: Regions | None
    """Labels shaped like the maps, 0 for none; masks by name, which may overlap; or a file, such as Fiji's RoiSet.zip.

    `Result.regions` gets the posterior of each region's sum and average.
    """
    background: int | str | None
    """The region whose average is taken off every average, or "ring" for a ring round each region."""
    compare: Sequence[Any] | None
    """Pairs of labels or names. `Result.contrasts` gets the difference and the ratio of their averages."""
    series: bool | None
    """The first axis is time: one camera, and maps with that axis. A mask or labels may have it too (False)."""
    combine: bool | None
    """The first axis counts frames of one scene, which give one result. A mask, a variance or a PSF may have it too."""
    offsets: ArrayLike | None
    """A row for each of those: how far down and across it shows the scene, in its pixels (estimated)."""
    mosaic: Literal["RGGB", "BGGR", "GRBG", "GBRG"] | None
    """The image is a raw colour mosaic with this pattern, and the maps are RGB."""
    crop: str | slice | tuple[slice, ...] | None
    """Only this part, such as `numpy.s_[10:90, 20:]`. Masks, regions and coordinates follow."""
    dataset: str | None
    """The array to take, if the image is an HDF5 or Zarr group or a `.npz`."""
    guide: ArrayLike | None
    """Another program's result, such as a network's, to put error bars on. It is shaped like the maps."""
    denoiser: Denoiser | None
    """Makes the guide, in place of the built-in denoiser: `denoiser(image, sigma)` removes white noise."""
    psf_oversampling: float | None
    """`psf` is sampled so many times finer than the data, down and across (1)."""
    na: float | None
    """For a `psf` of "widefield" or "confocal": the numerical aperture."""
    wavelength: float | None
    """The wavelength of the emission, in nm."""
    index: float | None
    """The refractive index of the immersion (air, water or oil, to suit `na`)."""
    pinhole: float | None
    """The diameter of a confocal pinhole, in Airy units (0, closed)."""
    excitation: float | None
    """The wavelength of a confocal microscope's laser, in nm (that of the emission)."""
    nodata: float | None
    """A fill value that marks holes, in the image's counts. One that lies far from the data is found without it."""
    grow_mask: int | None
    """Widens every hole by so many pixels (0)."""
    linearise: bool | None
    """Decodes sRGB values first, since a lens or a shake blurs linear light. The maps are of that light (False)."""


def take_geometry(options: dict[str, Any]) -> dict[str, object]:
    """Moves the keywords about grids and optics out of `options`."""
    lengths: dict[str, object] = {}
    for name in ("voxel", "psf_oversampling", "na", "wavelength", "index", "pinhole", "excitation", "upscale"):
        if (given := options.pop(name, None)) is not None:
            lengths[name] = value = _plain(name, given)
            numbers = value if isinstance(value, list) else [value]
            kind = int if name == "upscale" else int | float
            is_sound = all(isinstance(number, kind) and not isinstance(number, bool) for number in numbers)
            if not is_sound or isinstance(value, list) != (name == "voxel"):
                wanted = {"voxel": "a sequence of numbers", "upscale": "a whole number"}.get(name, "a number")
                raise TypeError(f"`{name}` must be {wanted}, not {given!r}")
    if isinstance(upscale := lengths.get("upscale"), int) and upscale < 1:
        raise ValueError(f"`upscale` must be at least 1, not {upscale}")
    if (mosaic := options.pop("mosaic", None)) is not None:
        lengths["mosaic"] = pattern = str(mosaic).upper()
        if pattern not in ("RGGB", "BGGR", "GRBG", "GBRG"):
            raise ValueError(f'`mosaic` must be "RGGB", "BGGR", "GRBG" or "GBRG", not {mosaic!r}')
    return {**lengths, "volume": bool(options.pop("volume", None))}


def take_reading(options: dict[str, Any]) -> dict[str, object]:
    """Moves the keywords about the image's values out of `options`."""
    reading: dict[str, object] = {"linearise": bool(options.pop("linearise", None))}
    if (nodata := options.pop("nodata", None)) is not None and not np.isnan(nodata):
        reading["nodata"] = _plain("nodata", float(nodata))
    if (given := options.pop("grow_mask", None)) is not None:
        reading["grow_mask"] = pixels = _plain("grow_mask", given)
        if not isinstance(pixels, int) or isinstance(pixels, bool) or pixels < 0:
            raise ValueError(f"`grow_mask` must be a whole number of pixels, not {given!r}")
    return reading


def to_json(options: Mapping[str, object]) -> str:
    """The options under the library's names. The library checks their values."""
    fields: dict[str, object] = {}
    for name, given in options.items():
        if name not in Options.__annotations__:
            close = ["lam"] if name.strip("_") == "lambda" else difflib.get_close_matches(name, Options.__annotations__)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"unexpected keyword argument {name!r}{hint}")
        if name == "wavelet" and given is not None and options.get("wavelets") is None:
            fields["wavelets"] = given.split(",") if isinstance(given, str) else _plain(name, given)
        elif given is not None:
            fields["lambda" if name == "lam" else name] = str(given) if name == "adapter" else _plain(name, given)
    # The library cannot tell an ESS that is given as its default from none.
    if "target_ess" in fields:
        fields.setdefault("effort", "thorough")
    return json.dumps(fields)


def _plain(name: str, value: object) -> object:
    if isinstance(value, np.ndarray):
        value = list(value) if value.ndim else value[()]
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            raise ValueError(f"`{name}` must be finite, not {value}")
        # By way of text, so that a float32 0.05 does not become 0.0500000007.
        return float(str(value))
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, os.PathLike) and name in ("checkpoint", "model"):
        return os.fsdecode(value)
    if isinstance(value, int | str):
        return value
    raise TypeError(f"`{name}` cannot be a {type(value).__name__}")
