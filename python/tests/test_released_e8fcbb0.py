"""A script written against release e8fcbb0, which uses every name that it added to those of `test_released_api.py`.

Never edit this file. If it stops passing, users' scripts have broken too.
"""

import dataclasses
import pickle

import numpy as np
import pytest
from distributed import Client
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hld_gpu
from hld_gpu import ImageOptions, Options, RegionSum, deconvolve, denoise, inpaint, reconstruct, regress
from hld_gpu.distributed import spread_chains

SHORT = {"backend": "cpu", "chains": 4, "burn_in": 40, "samples": 20}
QUICK = {**SHORT, "sigma": 0.02}
RAMP = np.tile(0.2 + 0.05 * np.arange(12), (8, 1))
STACK = np.stack([RAMP] * 4)
LABELS = np.where(RAMP < 0.27, 7, 0)


def test_the_names_are_exported():
    assert {"ImageOptions", "RegionSum", "reconstruct"} <= set(hld_gpu.__all__)
    of_all = {"noise", "gain", "offset", "read_noise", "saturation", "positive", "unscaled", "wavelets", "plain"}
    assert of_all | {"metropolis", "checkpoint", "checkpoint_every", "resume"} <= Options.__optional_keys__
    of_images = {"simulate", "missing", "volume", "voxel", "upscale", "regions", "psf_oversampling"}
    assert of_images | {"na", "wavelength", "index", "pinhole"} <= ImageOptions.__optional_keys__


@pytest.mark.parametrize(
    "given",
    [
        {"noise": "white", "prior": "adaptive", "plain": True, "wavelets": ["dct4", "dct8", "dct16", "dct32"]},
        {"noise": "auto", "prior": "l1", "metropolis": True},
        {"loss": "poisson", "gain": 0.001, "offset": 0.01, "read_noise": 0.0, "saturation": 0.99, "positive": True},
    ],
)
def test_every_option_reaches_the_run(given):
    settings = denoise(RAMP, **(SHORT if "gain" in given else QUICK), **given).summary["settings"]
    assert {name: settings[name] for name in given} == given


def test_a_result_has_its_new_maps_and_figures():
    result = denoise(RAMP, prior="auto", wavelet=["haar", "dct8"], regions=LABELS, **QUICK)
    assert result.prior.shape == result.noise.shape == result.residual.shape == RAMP.shape
    assert result.model_fits in (True, False)
    assert not result.is_volume
    assert result.summary["bases"] == ["haar", "dct8"]
    fields = {"noise", "families", "direct_fraction", "model_fits"}
    assert fields <= set(result.summary)
    phases = {"model", "fit", "survey", "sampling", "statistics", "mode", "device_busy", "round_trips"}
    assert phases <= set(result.summary["timing"])
    (region,) = pickle.loads(pickle.dumps(result)).regions
    assert isinstance(region, RegionSum)
    assert {"label", "pixels", "mean", "std", "q05", "q50", "q95", "ess"} <= set(dataclasses.asdict(region))
    assert (region.label, region.pixels) == (7, 16)
    assert region.mean == pytest.approx(RAMP[LABELS == 7].sum(), abs=0.5)


def test_images_take_variances_units_and_soft_masks():
    counts = np.round(1000 * RAMP).astype(np.uint16)
    mask = np.zeros(RAMP.shape)
    mask[3, 4], mask[3, 5] = 1.0, 0.2
    result = inpaint(counts, mask, mask_threshold=0.5, variance=np.full(RAMP.shape, 400.0), units="raw", **SHORT)
    assert np.isnan(result.observed).sum() == 1
    np.testing.assert_allclose(result.mean, counts, atol=100)
    for function in (denoise, lambda image, **rest: deconvolve(image, blur=0.5, **rest)):
        result = function(counts, variance=np.full(RAMP.shape, 400.0), units="scaled", **SHORT)
        np.testing.assert_allclose(65535 * result.noise, 20, rtol=0.01)


def test_a_known_image_is_degraded_and_scored():
    result = inpaint(RAMP, simulate=True, missing=0.2, **QUICK)
    assert np.isnan(result.observed).any()
    assert result.summary["psnr"] > 15


def test_psfs_are_mended_resampled_and_computed():
    bell = np.exp(-(np.arange(-4, 5) ** 2) / 2)
    result = deconvolve(RAMP, np.outer(bell, bell), mend_psf=True, psf_oversampling=2, upscale=2, **QUICK)
    assert result.mean.shape == (16, 24)
    optics = {"volume": True, "voxel": (0.5, 0.2, 0.2), "na": 1.2, "wavelength": 500, "index": 1.333, "prior": "l1"}
    for psf, more in [("widefield", {}), ("confocal", {"pinhole": 1.0})]:
        result = deconvolve(STACK, psf, **optics, **more, **QUICK)
        assert result.is_volume
        assert result.summary["voxel"] == [0.5, 0.2, 0.2]


def test_a_checkpoint_is_resumed_and_removed(tmp_path):
    path = tmp_path / "run.hldc"
    result = denoise(RAMP, checkpoint=path, checkpoint_every=0.001, resume=True, **QUICK)
    np.testing.assert_array_equal(result.mean, denoise(RAMP, **QUICK).mean)
    assert not path.exists()


def test_reconstruct_takes_each_kind_of_operator():
    for operator in (np.eye(96), sparse.eye(96).tocsr(), aslinearoperator(np.eye(96))):
        result = reconstruct(operator=operator, data=RAMP.ravel(), shape=RAMP.shape, progress=False, **QUICK)
        np.testing.assert_allclose(result.mean, RAMP, atol=0.1)
    result = reconstruct(np.fft.fft2(RAMP, norm="ortho"), fourier=True, regions=LABELS, truth=RAMP, **QUICK)
    assert result.summary["task"] == "reconstruct"
    assert result.summary["psnr"] > 20
    assert result.regions[0].label == 7


def test_a_reconstruction_is_spread_over_a_cluster():
    with Client(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        result = spread_chains(client, reconstruct, np.eye(96), RAMP.ravel(), RAMP.shape, shares=2, **QUICK)
    np.testing.assert_allclose(result.mean, RAMP, atol=0.1)


def test_regress_takes_tables_with_text_and_an_intercept():
    dose = np.linspace(-1, 1, 24)
    table = {"dose": dose, "site": ["a", "b"] * 12, "id": np.arange(24), "y": 2 * dose + 3}
    for choice in ({"drop": "id"}, {"columns": ["dose", "site"], "unscaled": True}):
        result = regress(table, "y", intercept=True, **choice, **QUICK)
        assert result.names[0] == "dose"
        np.testing.assert_allclose(result.mean, [2, 0, 3], atol=0.1)
