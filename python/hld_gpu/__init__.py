"""Posterior means and uncertainty maps for imaging problems, by Hadamard-Langevin dynamics on GPUs and CPUs.

>>> result = hld_gpu.inpaint(image, mask=holes)
>>> result.mean, result.std, result.quantiles[0.95]

`hld_gpu.distributed` spreads the work over a Dask cluster.
"""

from . import _native
from ._api import Adapter, adapters, deconvolve, denoise, inpaint, to_zarr
from ._options import ImageOptions, Options
from ._reconstruct import reconstruct
from ._regress import regress
from ._result import RegionSum, Result, SamplingWarning, SetAside, Trace

__version__: str = _native.VERSION
__all__ = [
    "Adapter",
    "ImageOptions",
    "Options",
    "RegionSum",
    "Result",
    "SamplingWarning",
    "SetAside",
    "Trace",
    "adapters",
    "deconvolve",
    "denoise",
    "inpaint",
    "reconstruct",
    "regress",
    "to_zarr",
]
