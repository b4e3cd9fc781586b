"""Coils, scans, bursts and mosaics, from Python and from the command."""

import pickle

import h5py
import numpy as np
import pytest
from common import assert_same_maps, command_line, scene, summary_in

import hld_gpu

pytestmark = pytest.mark.filterwarnings("ignore::hld_gpu.SamplingWarning")

BRIEF = {
    "backend": "cpu",
    "lam": 0.01,
    "sigma": 0.05,
    "levels": 2,
    "chains": 2,
    "shifts": 1,
    "burn_in": 30,
    "samples": 8,
}
ANGLES = np.arange(0, 180, 7.5)


def centred(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (-2, -1)), norm="ortho"), (-2, -1))


def counts(density=0.05):
    """Of a disc of radius 4, which lies 3 pixels above the axis at bin 11.5 and 5 to its right."""
    along = np.arange(24) - 11.5 - (5 * np.cos(np.radians(ANGLES)) + 3 * np.sin(np.radians(ANGLES)))[:, None]
    return 10 + 1000 * np.exp(-2 * density * np.sqrt(np.clip(16 - along**2, 0, None)))


def test_coils_give_a_complex_mean_that_predicts_their_spectra(tmp_path):
    y, x = np.mgrid[-1:1:20j, -1:1:24j]
    maps = 1 / (x + 1j * y - np.array([2, 2j, -2])[:, None, None])
    data = centred(maps * scene(20, 24) * np.exp(1j * x)).astype("c8")
    # The penalty moves each coefficient by about lambda, which must be well under the noise.
    faint = {**BRIEF, "sigma": 0.001, "lam": 1e-5}
    result = hld_gpu.reconstruct(data, fourier=True, coils=maps, **faint)
    np.testing.assert_allclose(centred(result.coils * result.complex), data, atol=0.005)
    np.testing.assert_allclose(result.mean, scene(20, 24), atol=0.01)
    folder = command_line(tmp_path, "reconstruct", image=data, fourier=True, coils=maps, **faint)
    pickle.loads(pickle.dumps(result)).save(tmp_path / "saved")
    for name in ("complex.npy", "coils.npy", "q95.npy"):
        np.testing.assert_array_equal(np.load(tmp_path / "saved" / name), np.load(folder / name))


def test_a_data_exchange_file_is_the_stack_that_its_arrays_are(tmp_path):
    data, flats, darks = np.stack([counts(), counts(0.1)], 1), np.full((3, 2, 24), 1010.0), np.full((2, 2, 24), 10.0)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name, values in {"data": data, "data_white": flats, "data_dark": darks, "theta": ANGLES}.items():
            file[f"exchange/{name}"] = values
    result = hld_gpu.reconstruct(data, angles=ANGLES, flats=flats, darks=darks, **BRIEF)
    assert result.is_volume
    assert result.summary["centre"] == pytest.approx(11.5, abs=0.1)
    np.testing.assert_allclose(result.mean[:, 8:11, 16:19].mean((1, 2)), [0.05, 0.1], rtol=0.1)
    folder = command_line(tmp_path, "reconstruct", image=tmp_path / "scan.h5", **BRIEF)
    result.save(tmp_path / "saved")
    np.testing.assert_array_equal(np.load(tmp_path / "saved/mean.npy"), np.load(folder / "mean.npy"))
    assert "frames" not in summary_in(tmp_path / "saved")
    alone = hld_gpu.reconstruct(data[:, 1], angles=180, flats=flats[:, 1], darks=darks[:, 1], **BRIEF)
    assert_same_maps(alone, result.frames[1])


def test_each_colour_frame_has_its_own_mask_and_psf(tmp_path):
    frames = np.stack([np.dstack([scene(seed=3 * frame + k) for k in range(3)]) for frame in range(2)])
    masks, kernels = np.zeros((2, 16, 24), bool), np.stack([np.eye(5), np.ones((5, 5))])
    masks[1, 8, 9] = True
    offsets = np.array([[0, 0], [0.5, -1]])
    result = hld_gpu.deconvolve(frames, kernels, mask=masks, combine=True, offsets=offsets, **BRIEF)
    assert (result.mean.shape, result.residual.shape) == ((16, 24, 3), (3, 2, 16, 24))
    assert np.isnan(result.residual[:, :, 8, 9]).tolist() == [[False, True]] * 3
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames):
        np.save(tmp_path / f"frames/{number}.npy", frame)
    aids = {"psf": kernels, "mask": masks, "offsets": offsets}
    folder = command_line(tmp_path, "deconvolve", image=tmp_path / "frames", combine=True, **aids, **BRIEF)
    np.testing.assert_array_equal(result.mean, np.load(folder / "mean.npy"))


def test_a_crop_keeps_the_pattern_of_a_mosaic():
    raw = np.tile(np.array([[200, 120], [120, 40]], np.uint8), (8, 8))
    for crop in (None, "1:,2:", "3:,1:"):
        result = hld_gpu.denoise(raw, mosaic="RGGB", crop=crop, sigma=0.004, backend="cpu", effort="quick")
        np.testing.assert_allclose(result.restored.mean((0, 1)), [200, 120, 40], atol=1)


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (hld_gpu.denoise, {"offsets": [[0, 0]]}, "needs `combine`"),
        (hld_gpu.denoise, {"combine": True, "series": True}, "has no `series`"),
        (hld_gpu.denoise, {"combine": True}, "grey or colour images"),
        (hld_gpu.denoise, {"mosaic": "RGB"}, "RGGB"),
        (hld_gpu.denoise, {"mosaic": "RGGB", "upscale": 2}, "has no `upscale`"),
        (hld_gpu.reconstruct, {"angles": ANGLES}, "24 angles, but the data have 16 projections; the sinogram may be"),
        (hld_gpu.reconstruct, {"angles": 180, "darks": np.ones(24)}, "needs `flats`"),
        (hld_gpu.reconstruct, {"angles": 180, "centre": 40}, "from 0 to 23"),
        (hld_gpu.reconstruct, {"fourier": True, "flats": np.ones(24)}, "need `angles`"),
    ],
)
def test_what_does_not_go_together_is_refused_by_name(function, keywords, words):
    with pytest.raises(ValueError, match=words):
        function(scene(), **keywords)
