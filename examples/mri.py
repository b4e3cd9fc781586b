"""Recovers a phantom from 30% of its frequencies, as an MRI scanner measures them, and writes `mri.hld`."""

import numpy as np

import hld_gpu

SIDE, NOISE = 64, 0.02
random = np.random.default_rng(0)
y, x = np.indices((SIDE, SIDE)) / SIDE - 0.5
truth = 0.5 * (np.hypot(y, 1.3 * x) < 0.42) * (1 + x) + 0.4 * (np.hypot(y + 0.12, x - 0.08) < 0.1)

frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(SIDE), np.fft.fftfreq(SIDE)))
is_measured = random.random(truth.shape) < 1.3 / (1 + (frequency / 0.17) ** 2)
spectrum = np.fft.fft2(truth, norm="ortho") + NOISE * (random.standard_normal((SIDE, SIDE, 2)) @ [1, 1j])

result = hld_gpu.reconstruct(np.where(is_measured, spectrum, np.nan), fourier=True, truth=truth)
print(f"{is_measured.mean():.0%} of the frequencies give {result.summary['psnr']:.1f} dB: {result}")
result.save("mri.hld")
