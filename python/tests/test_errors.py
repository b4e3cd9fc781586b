"""Bad input raises an ordinary exception that names the cause in Python's terms."""

import numpy as np
import pytest
from common import ENDLESS, QUICK, holes, scene, table

import hld_gpu
from hld_gpu import deconvolve, denoise, inpaint, regress

DESIGN, RESPONSE, _ = table()


@pytest.mark.parametrize(
    ("options", "kind", "cause"),
    [
        ({"sigm": 1}, TypeError, "'sigm'; did you mean 'sigma'"),
        ({"lambda": 1}, TypeError, "did you mean 'lam'"),
        ({"lam": -1}, ValueError, "^`lam` must be a positive number"),
        ({"lam": "big"}, TypeError, "^`lam`: .* expected a float"),
        ({"lam": np.nan}, ValueError, "^`lam` must be finite"),
        ({"lam": 1j}, TypeError, "^`lam` cannot be a complex"),
        ({"burn_in": -1}, ValueError, "^`burn_in`: .* expected an int"),
        ({"burn_in": 2.5}, TypeError, "^`burn_in`: .* expected an int"),
        ({"wavelet": "db3"}, ValueError, "^`wavelet`: .*sym4"),
        ({"beta": 1}, ValueError, "^give `beta` or `sigma`, not both"),
        ({"loss": "logistic"}, ValueError, "is for regress"),
        ({"memory": 1000}, ValueError, "`memory` allows"),
        ({"adapter": 0}, ValueError, "^`adapter` names a GPU"),
        ({"sampler": "myula", "step": 1e6, "lam": 0.1}, RuntimeError, "`step`"),
    ],
)
def test_a_bad_option_is_named(options, kind, cause):
    with pytest.raises(kind, match=cause):
        denoise(scene(), **{**QUICK, **options})


@pytest.mark.parametrize(
    ("function", "arguments", "kind", "cause"),
    [
        (denoise, {"image": "photo.png"}, TypeError, "`image` must be an array of real numbers, not str"),
        (denoise, {"image": scene() + 1j}, TypeError, "not complex128"),
        (denoise, {"image": np.zeros((3, 8, 8))}, ValueError, "channels last"),
        (denoise, {"image": np.zeros((0, 8))}, ValueError, "no pixels"),
        (denoise, {"image": np.where(holes(), np.inf, 0)}, ValueError, "infinite"),
        (denoise, {"image": scene(), "truth": scene().T}, ValueError, "`truth` has shape"),
        (inpaint, {"image": scene(), "mask": holes().T}, ValueError, "transposed"),
        (inpaint, {"image": scene(), "mask": holes() | True}, ValueError, "no pixel observed"),
        (inpaint, {"image": scene(), "invert_mask": True}, ValueError, "needs `mask`"),
        (deconvolve, {"image": scene()}, ValueError, "exactly one of `psf` and `blur`"),
        (deconvolve, {"image": scene(), "psf": [1], "blur": 1}, ValueError, "exactly one"),
        (deconvolve, {"image": scene(), "psf": [1, -1]}, ValueError, "cannot be normalised"),
        (regress, {"design": DESIGN, "response": RESPONSE[1:]}, ValueError, "40 rows"),
        (regress, {"design": np.ma.masked_equal(DESIGN, 0), "response": RESPONSE}, ValueError, "design: row .* NaN"),
        (regress, {"design": DESIGN, "response": RESPONSE, "groups": [0, 1]}, ValueError, "label 2 predictors"),
        (regress, {"design": DESIGN, "response": RESPONSE, "groups": [0, 0, 1, np.nan]}, ValueError, "NaN"),
        (regress, {"design": DESIGN, "response": RESPONSE, "names": ["a"]}, ValueError, "4 columns"),
        (regress, {"design": DESIGN, "response": RESPONSE, "wavelet": "db2"}, TypeError, "for images"),
    ],
)
def test_bad_data_are_refused_before_the_run(function, arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        function(**arguments, **{**ENDLESS, "shifts": None})


def test_a_name_that_looks_like_a_flag_stays_as_the_user_wrote_it(tmp_path):
    result, folder = denoise(scene(), **QUICK), tmp_path / "run --lambda 3"
    result.save(folder)
    with pytest.raises(ValueError, match="run --lambda 3 already holds"):
        result.save(folder)


def test_saving_overwrites_nothing(tmp_path):
    result = denoise(scene(), **QUICK)
    result.save(tmp_path / "a")
    with pytest.raises(ValueError, match="already holds a result"):
        result.save(tmp_path / "a")
    with pytest.raises(OSError, match=r"mean\.npy"):
        result.save(tmp_path / "a" / "mean.npy" / "b")
    np.testing.assert_array_equal(np.load(tmp_path / "a" / "mean.npy"), result.mean)


def test_the_warnings_of_a_run_are_python_warnings_that_point_at_the_call():
    with pytest.warns(hld_gpu.SamplingWarning) as caught:
        result = inpaint(scene(), **QUICK)
    assert [str(warning.message) for warning in caught] == result.warnings
    assert {warning.filename for warning in caught} == {__file__}
    assert "no holes" in result.warnings[0]
    assert "`samples`" in " ".join(result.warnings)
    assert not result.converged
