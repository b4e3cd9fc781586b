"""What a run returns."""

from __future__ import annotations

import importlib
import json
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _display, _native
from ._request import Depth, Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Map: TypeAlias = NDArray[np.float32]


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
    """What the keyword `regions` asked for, by rising label. `pandas.DataFrame` makes a table of it."""
    set_aside: tuple[SetAside, ...] = ()
    """The data that the rest could not explain."""

    @property
    def is_volume(self) -> bool:
        """Whether the maps have shape (depth, height, width)."""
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

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Writes the folder that the command line writes. It overwrites nothing, and so refuses a second result."""
        _native.save(self._parts(), self._labels(), directory)

    def plot(self) -> Figure:
        """Draws the data, the mean and the uncertainty in a new Matplotlib figure: of a volume, its middle slice."""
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
        return _display.html(self.summary, self.warnings, _native.overview_png(self._parts(), self._labels()))

    def _labels(self) -> str:
        return json.dumps({"depth": self._depth, "names": self.names})

    def _parts(self) -> _native.Parts:
        traces = [{**vars(trace), "chains": [chain.tolist() for chain in trace.chains]} for trace in self.traces]
        shape = self.observed.shape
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
            "regions": json.dumps([vars(region) for region in self.regions]),
            "set_aside": json.dumps(aside),
            "summary": json.dumps(self.summary),
            "warnings": self.warnings,
        }


def build_result(parts: _native.Parts, request: Request) -> Result:
    """Wraps the buffers of the extension module without copying them."""
    summary = json.loads(parts["summary"])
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
        regions=tuple(RegionSum(**fields) for fields in json.loads(parts["regions"])),
        set_aside=tuple(
            SetAside(tuple(map(int, np.unravel_index(own["index"], parts["observed"][0]))), own["cause"])
            for own in json.loads(parts["set_aside"])
        ),
        summary=summary,
        names=request.names,
        _depth=request.depth,
        _spellings=dict(zip(summary["warnings"], parts["warnings"], strict=True)),
    )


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
