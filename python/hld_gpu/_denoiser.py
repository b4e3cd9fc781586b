"""A user's denoiser as the library takes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Denoiser: TypeAlias = Callable[[NDArray[np.float32], float], ArrayLike]


class Denoising:
    """Calls a denoiser on the bytes of a single-precision image."""

    def __init__(self, denoiser: Denoiser) -> None:
        if not callable(denoiser):
            raise TypeError(
                f"`denoiser` must be a function of an image and a noise level, not {type(denoiser).__name__}"
            )
        self.denoiser = denoiser

    def __call__(self, shape: Sequence[int], image: bytes, sigma: float) -> bytes:
        clean = np.asarray(self.denoiser(np.frombuffer(image, np.float32).reshape(shape).copy(), sigma))
        if clean.shape != tuple(shape):
            raise ValueError(f"`denoiser` gave shape {clean.shape} for an image of {tuple(shape)}")
        if clean.dtype.kind != "f":
            raise TypeError(f"`denoiser` must give floats in the units of its image, not {clean.dtype}")
        return clean.astype(np.float32).tobytes()
