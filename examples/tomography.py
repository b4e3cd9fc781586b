"""Recovers a slice from 12 X-ray projections, with a sparse matrix of rays, and writes `tomography.hld`."""

import numpy as np
from scipy import sparse

import hld_gpu

SIDE, ANGLES, NOISE = 48, 12, 0.1
y, x = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2
truth = 0.5 * (np.hypot(y, 1.2 * x) < 19) + 0.5 * (np.hypot(y + 6, x - 4) < 5) - 0.4 * (np.hypot(y - 8, x + 3) < 4)

# At each angle, a pixel's shadow is shared between the two nearest cells of the detector.
projections = []
for angle in np.linspace(0, np.pi, ANGLES, endpoint=False):
    shadow = (x * np.cos(angle) + y * np.sin(angle)).ravel()
    projections.append(sparse.csr_array(np.maximum(1 - np.abs(np.arange(-35, 36)[:, None] - shadow), 0)))
rays = sparse.vstack(projections)
sinogram = rays @ truth.ravel() + NOISE * np.random.default_rng(0).standard_normal(rays.shape[0])

result = hld_gpu.reconstruct(rays, sinogram.reshape(ANGLES, -1), truth.shape, truth=truth)
print(f"{ANGLES} angles give {result.summary['psnr']:.1f} dB: {result}")
result.save("tomography.hld")
