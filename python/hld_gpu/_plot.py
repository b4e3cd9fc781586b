"""The Matplotlib figure of an image, a signal or a regression."""

import dataclasses
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

_Map: TypeAlias = NDArray[np.float32]

_HOLE_COLOUR = (0.85, 0.25, 0.55)
# More predictors than this are drawn by number, as their names would overlap.
_MOST_NAMES = 60


@dataclasses.dataclass(frozen=True)
class Shown:
    """What a figure shows of a result: of a volume, one slice."""

    observed: _Map
    mode: _Map
    mean: _Map
    q05: _Map
    q95: _Map
    task: str
    names: list[str]
    faults: list[str]


def draw(result: Shown) -> Figure:
    """A new figure, which pyplot shows like any other."""
    figure = _regression(result) if result.names else _signal(result) if result.mean.ndim == 1 else _image(result)
    if result.faults:
        figure.suptitle(". ".join(result.faults), color="firebrick")
    return figure


def _on_the_grid(result: Shown) -> _Map:
    """The data, repeated where the maps are finer. A mosaic is the grey image that its file is."""
    observed = result.observed
    if observed.ndim == 3 and np.isnan(observed).any(axis=2).all():
        return np.repeat(np.fmax.reduce(observed, axis=2, keepdims=True), 3, axis=2)
    for axis, side in enumerate(result.mean.shape):
        observed = np.repeat(observed, side // observed.shape[axis], axis)
    return observed


def _image(result: Shown) -> Figure:
    aspect = result.mean.shape[0] / result.mean.shape[1]
    shown = float(np.clip(aspect, 0.25, 2.0))
    figure = plt.figure(figsize=(13, 2.8 * shown + 0.9), layout="constrained")
    panels = figure.subplots(1, 4, sharex=True, sharey=True)
    black, white = _range(result.mean)
    is_colour = result.mean.ndim == 3
    greys = plt.get_cmap("gray").with_extremes(bad=_HOLE_COLOUR)
    titles = ["Observed, holes in pink" if np.isnan(_on_the_grid(result)).any() else "Observed", "Mode", "Mean"]
    if result.task == "reconstruct":
        titles[0] = "Least squares"
    for axes, title, values in zip(panels[:3], titles, [_on_the_grid(result), result.mode, result.mean], strict=True):
        if is_colour:
            scaled = np.clip((values - black) / (white - black), 0, 1)
            axes.imshow(np.where(np.isnan(values).any(axis=2, keepdims=True), _HOLE_COLOUR, scaled))
        else:
            axes.imshow(values, cmap=greys, vmin=black, vmax=white)
        axes.set_title(title)
    if not is_colour:
        figure.colorbar(panels[2].images[0], cax=panels[2].inset_axes((1.03, 0, 0.04, 1)))

    width = result.q95 - result.q05
    picture = panels[3].imshow(width.mean(axis=2) if is_colour else width, cmap="viridis")
    panels[3].set_title("Width of the 90% interval")
    figure.colorbar(picture, cax=panels[3].inset_axes((1.03, 0, 0.04, 1)))
    for axes in panels:
        axes.set_aspect(shown / aspect)
    return figure


def _range(mean: _Map) -> tuple[float, float]:
    """Black and white: 0 and 1 for an image that is about on that scale, else its extremes."""
    least, most = float(mean.min()), float(mean.max())
    if least >= -0.2 and 0.2 <= most <= 1.2:
        return 0.0, 1.0
    return least, most if most > least else least + 1.0


def _signal(result: Shown) -> Figure:
    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    points = np.arange(result.mean.size)
    axes.plot(points, _on_the_grid(result), ".", color="0.5", markersize=3, label="Observed")
    axes.fill_between(points, result.q05, result.q95, alpha=0.3, label="90% interval")
    axes.plot(points, result.mean, color="C0", label="Mean")
    axes.plot(points, result.mode, color="C1", linewidth=0.8, label="Mode")
    axes.set_xlabel("Point")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _regression(result: Shown) -> Figure:
    count = len(result.names)
    figure, axes = plt.subplots(figsize=(7, 1.6 + 0.2 * min(count, _MOST_NAMES)), layout="constrained")
    rows = np.arange(1, count + 1)
    axes.axvline(0, color="0.8", linewidth=1, zorder=0)
    axes.hlines(rows, result.q05, result.q95, alpha=0.5, linewidth=2, label="90% interval")
    axes.plot(result.mean, rows, "o", color="C0", markersize=4, label="Mean")
    axes.plot(result.mode, rows, "|", color="C1", label="Mode")
    if count <= _MOST_NAMES:
        axes.set_yticks(rows, result.names, parse_math=False)
    else:
        axes.set_ylabel("Predictor")
    axes.set(xlabel="Coefficient", ylim=(count + 0.7, 0.3))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
