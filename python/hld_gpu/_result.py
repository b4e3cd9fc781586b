"""What a run returns."""

from __future__ import annotations

import dataclasses
import importlib
import json
import math
import os
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _display, _native
from ._request import Depth, Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Map: TypeAlias = NDArray[np.float32]
Format: TypeAlias = Literal["npy", "tiff", "fits", "nifti", "mrc", "zarr"]
# The 95% quantile of a standard normal number.
_END_OF_AN_INTERVAL = 1.644853626951472


class SamplingWarning(UserWarning):
    """Something about the data or the run that bears on how far to trust the maps."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The path of a few chains at one pixel."""

    label: str
    """Why this pixel was picked, such as "slowest"."""
    position: tuple[int, ...]
    """Its index in the maps."""
    chains: list[Map]
    """Up to 64 evenly spaced draws of each chain."""


@dataclass(frozen=True)
class RegionSum:
    """The posterior of the sum over one labelled region: a row of `regions.csv`."""

    label: int
    pixels: int
    mean: float
    std: float
    q05: float
    q50: float
    q95: float
    ess: float
    name: str = ""
    frame: int = 1
    average: float = math.nan
    """Less any `background`, as the next three."""
    average_std: float = math.nan
    average_q05: float = math.nan
    average_q95: float = math.nan


@dataclass(frozen=True)
class SetAside:
    """A datum that the model took for a hole: a row of `set_aside.csv`."""

    position: tuple[int, ...]
    """Its index in `Result.observed`."""
    cause: str
    """One of "spike", "fill", "line", "flagged" or "border"."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The maps of a run: float32 arrays shaped like the unknown, in the units of the data. It can be pickled."""

    mean: Map
    """The posterior mean."""
    std: Map
    """The posterior standard deviation."""
    quantiles: dict[float, Map]
    """The map for each probability, in rising order. 0.05 and 0.95 are always there."""
    mode: Map
    """The most probable image under the first basis, on the unshifted grid."""
    ess: Map
    """The effective sample size of the mean, over all chains."""
    rhat: Map
    """R-hat, which compares chains of the same shift: nested if `summary["families"]` is not 0, and else split."""
    observed: Map
    """The data in the units of the run, NaN in the holes. For a regression, the response, and for
    `reconstruct` the regularised least-squares image."""
    draws: Map | None
    """What `save_draws` asked for, with axes (chain, draw, ...)."""
    traces: list[Trace]
    """The paths of a few chains at a few telling pixels."""
    summary: dict[str, Any]
    """The content of `summary.json`."""
    names: list[str]
    """The predictors of a regression."""
    _depth: Depth
    # Each warning with keywords in place of flags. A result that was pickled before this field existed has None.
    _spellings: dict[str, str] | None = None
    prior: Map | None = None
    """Under the adaptive prior, the deviation that it allows the fine details at each pixel."""
    noise: Map | None = None
    """The noise deviation that the model gives each datum. Like `residual`, it is shaped like the data."""
    residual: Map | None = None
    """The data less the prediction of the mean, over that deviation."""
    regions: tuple[RegionSum, ...] = ()
    """What the keyword `regions` asked for, by frame and by rising label. `region_table` is a data frame of it."""
    set_aside: tuple[SetAside, ...] = ()
    """The data that the rest could not explain."""
    psf: Map | None = None
    """The PSF, if it was fitted. In a film, that of the first frame."""
    complex: NDArray[np.complex64] | None = None
    """Of several coils, whose maps are of the magnitude: the complex mean."""
    coils: NDArray[np.complex64] | None = None
    """Their sensitivities. The spectrum of `coils * complex` predicts the data."""
    frames: tuple[Result, ...] = ()
    """The result of each frame of a film, or slice of a scan. The maps above then have those as their first axis."""
    # The rows of the library's tables, and what the files repeat of the input.
    _tables: dict[str, list[dict[str, Any]]] | None = None
    _input: dict[str, Any] | None = None

    @property
    def region_table(self) -> DataFrame:
        """The columns of `regions.csv`."""
        return _table([vars(own) for own in self.regions], " ".join(own.name for own in dataclasses.fields(RegionSum)))

    @property
    def contrasts(self) -> DataFrame:
        """What the keyword `compare` asked for: the columns of `contrasts.csv`."""
        return _table(self._rows("contrasts"), "a b frame kind mean std q05 q50 q95 p_greater")

    @property
    def sources(self) -> DataFrame:
        """What the keyword `sources` asked for: the columns of `sources.csv`, in the units of the maps."""
        rows = self._rows("sources")
        for row in rows:
            row.update({key: math.nan for key, value in row.items() if value is None and key != "sky"})
            row["ra"], row["dec"] = row["sky"] or (math.nan, math.nan)
            row["q05"], row["q50"], row["q95"] = (
                row["mean"] + k * _END_OF_AN_INTERVAL * row["std"] for k in (-1, 0, 1)
            )
            row["flags"] = " ".join(row["flags"])
        return _table(rows, "x y ra dec mean std q05 q50 q95 flags frame")

    @property
    def restored(self) -> NDArray[Any]:
        """The mean in the type and the counts of the input. Where `inpaint` had clean data, only the holes change."""
        if self.frames:
            return np.stack([frame.restored for frame in self.frames])
        values, own = _map(self.mean.shape, _native.restored(self._parts())).astype(np.float64), self._input or {}
        if self._depth == "srgb":
            values = np.where(values > 0.0031308, 1.055 * np.abs(values) ** (1 / 2.4) - 0.055, 12.92 * values)
        dtype, values = np.dtype(own.get("dtype") or np.float32), values * own.get("white", 1)
        if dtype.kind in "iu":
            values = np.rint(values).clip(np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0))
        return np.asarray(values > 0.5 if dtype.kind == "b" else values, dtype)

    def _rows(self, table: str) -> list[dict[str, Any]]:
        frames = enumerate(self.frames or [self], start=1)
        return [{**row, "frame": frame} for frame, own in frames for row in (own._tables or {}).get(table, [])]

    @property
    def is_volume(self) -> bool:
        """Whether the maps have shape (depth, height, width), after the time of a film."""
        if self.frames:
            return self.frames[0].is_volume or "frames" not in self.summary
        return self.mean.ndim == 3 and self.mean.shape[2] > 3

    @property
    def converged(self) -> bool:
        """Whether the run reached the accuracy of its `effort`, over all pixels and in the holes."""
        return bool(self.summary["converged"])

    @property
    def model_fits(self) -> bool | None:
        """False if the residuals contradict the model, and `warnings` says how. `None` if they could not be tested."""
        fits = self.summary.get("model_fits")
        return None if fits is None else bool(fits)

    @property
    def warnings(self) -> list[str]:
        """The text of each `SamplingWarning` of the run."""
        return [(self._spellings or {}).get(warning, warning) for warning in self.summary["warnings"]]

    def save(self, directory: str | os.PathLike[str], format: Format = "npy") -> None:
        """Writes the folder that the command line writes. It overwrites nothing, and so refuses a second result."""
        if not self.frames:
            _native.save(self._parts(), self._labels(format), directory)
            return
        with tempfile.TemporaryDirectory(prefix="hld-gpu-") as folder:
            store = _native.Store(folder, len(self.frames), None, None, "frames" not in self.summary)
            for index, frame in enumerate(self.frames):
                store.put(index, "", frame._parts())
            store.save(self._labels(format), directory)

    def plot(self) -> Figure:
        """Draws the data, the mean and the uncertainty in a new Matplotlib figure: of a volume, its middle slice.

        Of a film it draws the first frame.
        """
        if self.frames:
            return self.frames[0].plot()
        require("matplotlib", extra="plot")
        from ._plot import Shown, draw

        maps = (self.observed, self.mode, self.mean, self.quantiles[0.05], self.quantiles[0.95])
        observed, mode, mean, q05, q95 = (values[len(values) // 2] if self.is_volume else values for values in maps)
        faults = [] if self.converged else ["The run did not converge"]
        if self.model_fits is False:
            faults.append("The model does not fit the data")
        return draw(Shown(observed, mode, mean, q05, q95, self.summary["task"], self.names, faults))

    def to_arviz(self) -> Any:
        """The saved draws as the variable `x` of an ArviZ `InferenceData`, or of a `DataTree` from ArviZ 1.0 on.

        ArviZ sees only these draws and pools all shifts, so its ESS and R-hat are not `ess` and `rhat`.
        """
        if self.draws is None:
            raise ValueError("this run kept no draws; repeat it with, for instance, save_draws=100")
        arviz = require("arviz", extra="arviz")
        axes = ["row", "column", "channel"][: self.mean.ndim] if self.mean.ndim > 1 else ["point"]
        labels: dict[str, Any] = {"dims": {"x": ["slice", "row", "column"] if self.is_volume else axes}}
        if self.names:
            labels = {"dims": {"x": ["predictor"]}, "coords": {"predictor": self.names}}
        groups = {"posterior": {"x": self.draws}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **labels)
        return arviz.from_dict(groups, **labels)

    def __repr__(self) -> str:
        return f"<hld_gpu.Result: {_display.headline(self.summary)}>"

    def _repr_html_(self) -> str:
        shown = self.frames[0] if self.frames else self
        return _display.html(self.summary, self.warnings, _native.overview_png(shown._parts(), self._labels()))

    def _labels(self, format: Format = "npy") -> str:
        geometry = {key: own for key, own in (self._input or {}).items() if key in ("voxel", "corner")}
        return labels(self._depth, names=self.names, format=format, **geometry)

    def _parts(self) -> _native.Parts:
        traces = [{**vars(trace), "chains": [chain.tolist() for chain in trace.chains]} for trace in self.traces]
        shape, tables = self.observed.shape, self._tables or {}
        aside = [
            {"index": int(np.ravel_multi_index(own.position, shape)), "cause": own.cause} for own in self.set_aside
        ]
        return {
            "mean": _buffer(self.mean),
            "std": _buffer(self.std),
            "mode": _buffer(self.mode),
            "prior": None if self.prior is None else _buffer(self.prior),
            "noise": None if self.noise is None else _buffer(self.noise),
            "residual": None if self.residual is None else _buffer(self.residual),
            "ess": _buffer(self.ess),
            "rhat": _buffer(self.rhat),
            "observed": _buffer(self.observed),
            "quantiles": [(probability, _buffer(values)) for probability, values in self.quantiles.items()],
            "draws": None if self.draws is None else _buffer(self.draws),
            "traces": json.dumps(traces),
            "regions": json.dumps(tables.get("regions") or [_released(region) for region in self.regions]),
            "contrasts": json.dumps(tables.get("contrasts", [])),
            "sources": json.dumps(tables.get("sources", [])),
            "psf": None if self.psf is None else _buffer(self.psf),
            "complex": _pairs(self.complex),
            "coils": _pairs(self.coils),
            "set_aside": json.dumps(aside),
            "summary": json.dumps(self.summary),
            "warnings": self.warnings,
        }


def build_result(parts: _native.Parts, request: Request) -> Result:
    """Wraps the buffers of the extension module without copying them."""
    summary = json.loads(parts["summary"])
    texts = {"regions": parts["regions"], "contrasts": parts["contrasts"], "sources": parts["sources"]}
    tables = {name: json.loads(text) for name, text in texts.items()}
    corner = request.imaging.corner if request.imaging else [0, 0, 0]
    return Result(
        mean=_map(*parts["mean"]),
        std=_map(*parts["std"]),
        quantiles={probability: _map(*buffer) for probability, buffer in parts["quantiles"]},
        mode=_map(*parts["mode"]),
        prior=None if parts["prior"] is None else _map(*parts["prior"]),
        noise=None if parts["noise"] is None else _map(*parts["noise"]),
        residual=None if parts["residual"] is None else _map(*parts["residual"]),
        ess=_map(*parts["ess"]),
        rhat=_map(*parts["rhat"]),
        observed=_map(*parts["observed"]),
        draws=None if parts["draws"] is None else _map(*parts["draws"]),
        traces=[
            Trace(trace["label"], tuple(trace["position"]), [np.array(chain, np.float32) for chain in trace["chains"]])
            for trace in json.loads(parts["traces"])
        ],
        regions=tuple(RegionSum(**{key: row[key] for key in row if key != "outline"}) for row in tables["regions"]),
        psf=None if parts["psf"] is None else _map(*parts["psf"]),
        complex=None if parts["complex"] is None else _map(*parts["complex"]).view(np.complex64)[..., 0],
        coils=None if parts["coils"] is None else _map(*parts["coils"]).view(np.complex64)[..., 0],
        _tables=tables,
        _input={"dtype": request.dtype, "white": request.white, "voxel": request.voxel, "corner": corner},
        set_aside=tuple(
            SetAside(tuple(map(int, np.unravel_index(own["index"], parts["observed"][0]))), own["cause"])
            for own in json.loads(parts["set_aside"])
        ),
        summary=summary,
        names=request.names,
        _depth=request.depth,
        _spellings=dict(zip(summary["warnings"], parts["warnings"], strict=True)),
    )


def build_film(frames: Sequence[Result], summary: str) -> Result:
    """Stacks the maps of the `frames`, which then share their memory with it."""
    first = frames[0]
    names = ("mean", "std", "mode", "ess", "rhat", "observed", "prior", "noise", "residual")
    stacks = {name: [getattr(frame, name) for frame in frames] for name in names}
    maps: dict[str, Any] = {name: np.stack(own) for name, own in stacks.items() if all(map is not None for map in own)}
    quantiles = {share: np.stack([frame.quantiles[share] for frame in frames]) for share in first.quantiles}
    views = [
        dataclasses.replace(
            frame,
            quantiles={share: own[index] for share, own in quantiles.items()},
            **{name: own[index] for name, own in maps.items()},
        )
        for index, frame in enumerate(frames)
    ]
    numbered = list(enumerate(frames))
    return dataclasses.replace(
        first,
        quantiles=quantiles,
        summary=json.loads(summary),
        traces=[],
        frames=tuple(views),
        regions=tuple(dataclasses.replace(own, frame=at + 1) for at, frame in numbered for own in frame.regions),
        set_aside=tuple(SetAside((at, *own.position), own.cause) for at, frame in numbered for own in frame.set_aside),
        **maps,
    )


def labels(depth: Depth, names: Sequence[str] = (), **others: object) -> str:
    """What the files and the pictures take from the input."""
    return json.dumps({"depth": depth, "names": list(names), **others})


def _released(region: RegionSum) -> dict[str, object]:
    """A row of a result that was pickled before regions had names and averages."""
    averages = {
        f"average{key}": getattr(region, key[1:] or "mean") / region.pixels for key in ("", "_std", "_q05", "_q95")
    }
    return {**vars(region), "name": str(region.label), **averages}


def _table(rows: list[dict[str, Any]], columns: str) -> DataFrame:
    return importlib.import_module("pandas").DataFrame(rows, columns=columns.split())


def warn_about(result: Result, stacklevel: int, subject: str = "") -> None:
    """Issues the warnings of a run. `stacklevel` counts from the caller."""
    for warning in result.warnings:
        warnings.warn(subject + warning, SamplingWarning, stacklevel=stacklevel + 1)


def require(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}; install it with: pip install 'hld-gpu[{extra}]'", name=module) from None


def _map(shape: Sequence[int], values: bytearray) -> Map:
    return np.frombuffer(values, np.float32).reshape(shape)


def _buffer(values: Map) -> tuple[Sequence[int], bytearray]:
    return values.shape, bytearray(np.ascontiguousarray(values, np.float32).data)


def _pairs(values: NDArray[np.complex64] | None) -> tuple[Sequence[int], bytearray] | None:
    return None if values is None else _buffer(np.stack([values.real, values.imag], -1))
