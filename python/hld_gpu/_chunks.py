"""Arrays that are stored or computed in chunks, as Zarr's, Dask's and HDF5's are."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def gather(values: Any) -> NDArray[Any]:
    """The whole array, with any mask. A chunked one is read a chunk at a time, so its source never holds more."""
    chunks, shape = getattr(values, "chunks", None), getattr(values, "shape", ())
    # Dask may not know its sizes before it has computed them.
    is_sized = isinstance(shape, tuple) and len(shape) > 0 and not any(np.isnan(side) for side in shape)
    if not (is_sized and isinstance(chunks, tuple) and len(chunks) == len(shape)):
        return _computed(values)
    whole: Any = np.ma.MaskedArray(np.empty(shape, values.dtype))
    for block in itertools.product(*map(_spans, chunks, shape)):
        whole[block] = _computed(values[block])
    gathered: NDArray[Any] = whole if whole.mask.any() else whole.data
    return gathered


def _computed(values: Any) -> NDArray[Any]:
    """NumPy's own conversion drops the masks of Dask and of Astropy."""
    if hasattr(values, "__dask_graph__"):
        values = values.compute()
    mask = getattr(values, "mask", None)
    if hasattr(values, "unmasked") or hasattr(values, "uncertainty"):
        data = np.asarray(values.unmasked if hasattr(values, "unmasked") else values.data)
        values = data if mask is None else np.ma.MaskedArray(data, np.broadcast_to(np.asarray(mask, bool), data.shape))
    array: NDArray[Any] = np.asanyarray(values)
    return array


def _spans(chunks: int | Sequence[int], side: int) -> list[slice]:
    ends = itertools.accumulate(chunks) if isinstance(chunks, Sequence) else [*range(chunks, side, chunks), side]
    return [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
