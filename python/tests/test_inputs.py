"""Units, the usual mistakes in what is given, and what a result says about its model."""

import dataclasses
import pickle

import numpy as np
import pytest
from common import QUICK, holes, scene, summary_in

import hld_gpu

COUNTS = (4000 * scene()).astype(np.uint16)


@pytest.mark.parametrize("dtype", [np.uint16, np.int64])
@pytest.mark.parametrize("masked", [False, True])
def test_raw_units_give_the_run_of_the_counts_as_floats(dtype, masked):
    hidden = holes() & masked
    image, options = np.ma.masked_array(COUNTS.astype(dtype), hidden), {**QUICK, "sigma": 200}
    floats = np.where(hidden, np.nan, COUNTS)
    raw, expected = (
        hld_gpu.denoise(image, units="raw", truth=image, **options),
        hld_gpu.denoise(floats, truth=floats, **options),
    )
    np.testing.assert_array_equal(raw.mean, expected.mean)
    assert (raw.summary["psnr"], raw.warnings) == (expected.summary["psnr"], expected.warnings)


@pytest.mark.parametrize("image", [COUNTS, np.ma.masked_array(COUNTS, holes())], ids=["plain", "masked"])
def test_sigma_in_counts_is_taken_as_counts(image):
    result = hld_gpu.denoise(image, **{**QUICK, "sigma": 200})
    assert result.summary["beta"] == pytest.approx((65535 / 200) ** 2)
    assert "`sigma` 200" in result.warnings[0]
    assert "`units` raw" in result.warnings[0]


def test_mistakes_name_their_keywords():
    damaged = np.where(holes(), 0, scene())
    assert "add `invert_mask`" in hld_gpu.inpaint(damaged, ~holes(), **QUICK).warnings[0]
    bead = 1 + np.pad([[90]], 4)
    assert any("`mend_psf`" in warning for warning in hld_gpu.deconvolve(scene(), bead, **QUICK).warnings)
    assert "was mended" in hld_gpu.deconvolve(scene(), bead, mend_psf=True, **QUICK).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"units": "counts"}, "`units` must be"),
        ({"mend_psf": True}, "needs `psf`"),
        ({"mask_threshold": 0.5}, "needs `mask`"),
        ({"mask": holes(), "mask_threshold": 2}, "`mask_threshold` must be"),
        ({"variance": np.ones(3)}, "`variance` has shape"),
        ({"variance": -scene()}, "`variance` must be above 0"),
    ],
)
def test_wrong_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        hld_gpu.deconvolve(scene(), blur=1, **arguments, **QUICK)


@pytest.mark.parametrize(("fits", "words"), [(True, "the model fits"), (False, "does not fit"), (None, "not tested")])
def test_the_check_of_the_model_is_shown_pickled_and_saved(tmp_path, fits, words):
    run = hld_gpu.denoise(scene(), **QUICK)
    maps = {"noise": 2 * run.std, "residual": run.observed - run.mean}
    result = pickle.loads(pickle.dumps(dataclasses.replace(run, summary={**run.summary, "model_fits": fits}, **maps)))
    assert result.model_fits is fits
    for text in (repr(result), result._repr_html_()):
        assert "not converged" in text
        assert words in text
    result.save(tmp_path)
    assert summary_in(tmp_path)["model_fits"] is fits
    for name, values in maps.items():
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), values)
