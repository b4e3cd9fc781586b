"""The keywords about regions and sources, as the library takes them."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np


def take_measuring(options: dict[str, Any], frame: int | None = None, corner: object = None) -> str:
    """Moves `background` and `compare` out of `options`, as JSON."""
    background, pairs = options.pop("background", None), options.pop("compare", None)
    pairs = [] if pairs is None else [pairs] if isinstance(pairs, str) else list(pairs)
    if len(pairs) == 2 and all(np.ndim(own) == 0 and ":" not in str(own) for own in pairs):
        pairs = [pairs]
    if not all(isinstance(pair, str) or np.shape(pair) == (2,) for pair in pairs):
        raise TypeError('`compare` must be pairs of labels or names, such as [(1, 2)] or ["cell:nucleus"]')
    return json.dumps(
        {
            "background": None if background is None else str(background),
            "compare": [pair if isinstance(pair, str) else "{}:{}".format(*pair) for pair in pairs],
            "frame": frame,
            "corner": corner,
        }
    )


def regions_file(regions: Any, as_npy: Callable[[Any], bytes]) -> bytes | None:
    """A file as it is, named masks as a `.npz`, or else labels as a `.npy`."""
    if regions is None or isinstance(regions, str | os.PathLike):
        return None if regions is None else Path(regions).read_bytes()
    if not isinstance(regions, Mapping):
        return as_npy(regions)
    import zipfile

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, mask in regions.items():
            # With no date, so that the same masks give the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), as_npy(np.asarray(mask) != 0))
    return file.getvalue()


def sources_file(sources: Any) -> bytes | None:
    """A file as it is, a table as CSV, or no bytes for "auto"."""
    if sources is None or (isinstance(sources, str) and sources == "auto"):
        return None if sources is None else b""
    if isinstance(sources, str | os.PathLike):
        return Path(sources).read_bytes() or b"\n"
    if hasattr(sources, "icrs"):
        sources = {"ra": sources.icrs.ra, "dec": sources.icrs.dec}
    names = sources.keys() if hasattr(sources, "keys") else getattr(getattr(sources, "dtype", None), "names", None)
    if names is None:
        places = np.asarray(sources, np.float64)
        if places.ndim != 2 or places.shape[1] != 2:
            raise ValueError(f"`sources` must be a table, or rows of x and y, not of shape {places.shape}")
        sources, names = {"x": places[:, 0], "y": places[:, 1]}, ["x", "y"]
    columns = {str(name): _numbers(sources[name]) for name in names}
    numbers = {name: values for name, values in columns.items() if values is not None and name.isidentifier()}
    rows = zip(*numbers.values(), strict=True)
    return "\n".join([",".join(numbers), *(",".join(map(repr, row)) for row in rows), ""]).encode()


def _numbers(column: Any) -> list[float] | None:
    """In degrees, if Astropy gives them the unit of an angle."""
    if getattr(getattr(column, "unit", None), "physical_type", None) == "angle":
        column = getattr(column, "quantity", column).to_value("deg")
    values = np.ma.atleast_1d(np.ma.asanyarray(column))
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        return None
    return [float(value) for value in np.ma.filled(values.astype(np.float64), np.nan)]


def header_of(image: object) -> str | None:
    """The coordinates that an Astropy `NDData` or `CCDData` carries."""
    wcs: Any = getattr(image, "wcs", None)
    return str(wcs.to_header_string(relax=True)) if hasattr(wcs, "to_header_string") else None
