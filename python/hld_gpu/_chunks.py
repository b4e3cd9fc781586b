"""Arrays that are stored or computed in chunks, as Zarr's, Dask's and HDF5's are."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def gather(values: Any) -> NDArray[Any]:
    """The whole array. A chunked one is asked for one chunk at a time, so its source never holds more."""
    chunks, shape = getattr(values, "chunks", None), getattr(values, "shape", ())
    # Dask may not know its sizes before it has computed them.
    is_sized = isinstance(shape, tuple) and len(shape) > 0 and not any(np.isnan(side) for side in shape)
    if not (is_sized and isinstance(chunks, tuple) and len(chunks) == len(shape)):
        plain: NDArray[Any] = np.asanyarray(values)
        return plain
    whole: NDArray[Any] = np.empty(shape, values.dtype)
    for block in itertools.product(*map(_spans, chunks, shape)):
        whole[block] = np.asarray(values[block])
    return whole


def _spans(chunks: int | Sequence[int], side: int) -> list[slice]:
    ends = itertools.accumulate(chunks) if isinstance(chunks, Sequence) else [*range(chunks, side, chunks), side]
    return [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
