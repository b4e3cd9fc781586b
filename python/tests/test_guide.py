"""Error bars on another program's picture, and on a user's own denoiser."""

import numpy as np
import pytest
from common import QUICK, command_line, scene
from scipy import ndimage

import hld_gpu

TRUTH = scene(24, 32)
NOISY = TRUTH + 0.1 * np.random.default_rng(0).standard_normal(TRUTH.shape)
SMOOTHED = ndimage.gaussian_filter(NOISY, 0.8)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_mean_follows_the_guide():
    own, guided = hld_gpu.denoise(NOISY, sigma=0.1), hld_gpu.denoise(NOISY, sigma=0.1, guide=SMOOTHED)
    assert rms(guided.mean - SMOOTHED) < 0.5 * rms(own.mean - SMOOTHED)


def test_the_command_takes_the_same_guide(tmp_path):
    folder = command_line(tmp_path, "denoise", image=NOISY, guide=SMOOTHED, **QUICK)
    assert np.array_equal(hld_gpu.denoise(NOISY, guide=SMOOTHED, **QUICK).mean, np.load(folder / "mean.npy"))


@pytest.mark.parametrize("shape", [(40,), (12, 16), (12, 16, 3)])
def test_a_denoiser_gets_images_in_the_users_units_and_ever_less_noise(shape):
    data, seen = 500 + 20 * np.random.default_rng(1).standard_normal(shape), []

    def flatten(image, sigma):
        seen.append((image.shape, image.mean(), sigma))
        return np.full_like(image, 503)

    result = hld_gpu.denoise(data, sigma=20, denoiser=flatten)
    shapes, means, sigmas = zip(*seen, strict=True)
    assert set(shapes) == {shape}
    assert np.allclose(means, 500, atol=10)
    assert list(sigmas) == sorted(sigmas, reverse=True)
    assert sigmas[-1] == pytest.approx(20)
    assert rms(result.mean - 503) < 0.2 * rms(data - 503)


def test_a_denoiser_serves_a_reconstruction():
    def smooth(image, sigma):
        return ndimage.gaussian_filter(image, min(8 * sigma, 2))

    result = hld_gpu.reconstruct(np.fft.fft2(NOISY, norm="ortho"), fourier=True, sigma=0.1, denoiser=smooth)
    assert rms(result.mean - TRUTH) < 0.8 * rms(NOISY - TRUTH)


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"denoiser": lambda image, sigma: 1 / 0}, ZeroDivisionError, "division"),
        ({"denoiser": lambda image, sigma: image[1:]}, ValueError, "gave shape"),
        ({"denoiser": lambda image, sigma: image * np.nan}, ValueError, "NaN"),
        ({"denoiser": "bm3d"}, TypeError, "must be a function"),
        ({"denoiser": lambda image, sigma: image, "guide": SMOOTHED}, ValueError, "either"),
        ({"guide": SMOOTHED, "lam": 1}, ValueError, "adaptive"),
        ({"guide": SMOOTHED.T}, ValueError, "shape"),
    ],
)
def test_what_goes_wrong_is_named(keywords, error, cause):
    with pytest.raises(error, match=cause):
        hld_gpu.denoise(NOISY, **keywords)
