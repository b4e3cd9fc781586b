"""Arrays of every layout and type are read as their values."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from astropy.nddata import NDData, StdDevUncertainty
from astropy.utils.masked import Masked
from common import QUICK, QUICK_REGRESSION, assert_same_maps, colour_scene, holes, scene, table

import hld_gpu


def unaligned(image):
    return np.frombuffer(b"\0" + image.tobytes(), image.dtype, offset=1).reshape(image.shape)


LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda image: image[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda image: image.repeat(2, axis=1)[:, ::2],
    "planes": lambda image: np.moveaxis(np.moveaxis(image, 2, 0).copy(), 0, 2),
    "big-endian": lambda image: image.astype(">f8"),
    "unaligned and read-only": unaligned,
    "lists": np.ndarray.tolist,
    "masked nowhere": np.ma.masked_array,
}


@pytest.mark.parametrize("arrange", LAYOUTS.values(), ids=LAYOUTS)
def test_the_layout_does_not_change_the_maps(arrange):
    result = hld_gpu.denoise(arrange(colour_scene()), **QUICK)
    np.testing.assert_array_equal(result.observed, colour_scene().astype(np.float32))
    assert_same_maps(result, hld_gpu.denoise(colour_scene(), **QUICK))


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">i2", "u4", "i4", "u8", "i8"])
@pytest.mark.parametrize("masked", [False, True])
def test_integers_are_divided_by_the_maximum_of_their_type(dtype, masked):
    top = float(np.iinfo(dtype).max)
    image = (0.9 * (scene() - 0.5 * ("i" in dtype)) * top).astype(dtype)
    result = hld_gpu.denoise(np.ma.masked_array(image, holes()) if masked else image, **QUICK)
    np.testing.assert_array_equal(result.observed, np.where(holes() & masked, np.nan, image / top).astype(np.float32))


@pytest.mark.parametrize("dtype", [bool, np.float16, np.float32, np.float64, np.longdouble, object])
def test_other_types_keep_their_values(dtype):
    image = np.round(5 * scene() - 2).astype(dtype)
    np.testing.assert_array_equal(hld_gpu.denoise(image, **QUICK).observed, image.astype(np.float32))


def test_plain_integers_keep_their_values():
    assert hld_gpu.denoise([3, 1, 4, 1, 5, 9, 2, 6], **QUICK).observed.tolist() == [3, 1, 4, 1, 5, 9, 2, 6]


def test_every_way_of_marking_holes_gives_the_same_maps_and_leaves_the_image_alone():
    image, hidden = colour_scene().astype(np.float32), np.dstack([holes()] * 3)
    expected = hld_gpu.inpaint(np.where(hidden, np.nan, image), **QUICK)
    np.testing.assert_array_equal(np.isnan(expected.observed), hidden)
    for result in [
        hld_gpu.inpaint(image, holes(), **QUICK),
        hld_gpu.inpaint(image, np.asfortranarray(255 * holes().astype(np.uint8)), **QUICK),
        hld_gpu.inpaint(image, holes().astype(int), **QUICK),
        hld_gpu.inpaint(image, ~holes(), invert_mask=True, **QUICK),
        hld_gpu.inpaint(np.ma.masked_array(image, hidden), **QUICK),
        hld_gpu.inpaint(np.dstack([image, ~holes()]), **QUICK),
    ]:
        assert_same_maps(result, expected)
    np.testing.assert_array_equal(image, colour_scene().astype(np.float32))


def test_integer_regression_data_keep_their_units():
    design, _, coefficients = table()
    result = hld_gpu.regress(design.astype(np.int8), (design @ coefficients).astype(np.int16), **QUICK_REGRESSION)
    # The response has no noise, so only the prior and the chains' own scatter move the mean.
    assert (np.abs(result.mean - coefficients) < 2 * result.std).all()
    assert result.std.max() < 0.1


def test_a_data_frame_of_mixed_columns_names_the_predictors(tmp_path):
    design, response, _ = table()
    design[:, 1] = design[:, 1] > 0
    frame = pd.DataFrame(design, columns=["age", "smokes", "dose", "mass"]).astype({"smokes": bool, "dose": "Int64"})
    result = hld_gpu.regress(frame, pd.Series(response), groups=["a", "b", "b", "c"], **QUICK_REGRESSION)
    assert_same_maps(result, hld_gpu.regress(design, response, groups=[0, 1, 1, 2], **QUICK_REGRESSION))
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "coefficients.csv")["name"].tolist() == result.names == list(frame.columns)


def test_options_may_be_numpy_values():
    options = {**QUICK, "seed": np.uint64(7), "sigma": np.float32(0.1), "quantiles": np.float32([0.25]), "lam": None}
    assert_same_maps(hld_gpu.denoise(scene(), **options), hld_gpu.denoise(scene(), **QUICK, quantiles=[0.25]))


def test_masks_survive_dask_and_astropy_and_defects_are_listed(tmp_path):
    image = 0.5 + 0.03 * np.random.default_rng(0).standard_normal((24, 24))
    is_hole = np.zeros(image.shape, bool)
    is_hole[3:5, 7:9] = True
    carried = NDData(image, mask=is_hole, uncertainty=StdDevUncertainty(np.full(image.shape, 0.25)))
    for masked in da.ma.masked_array(da.from_array(image, chunks=10), is_hole), Masked(image, is_hole), carried:
        result = hld_gpu.inpaint(masked, **{**QUICK, "sigma": None})
        assert (np.isnan(result.observed) == is_hole).all()
    assert result.noise[0, 0] == 0.25

    image[3, 7], image[9, 2] = -1, 1e30
    result = hld_gpu.denoise(image, nodata=-1, grow_mask=1, **QUICK)
    assert np.isnan(result.observed).sum() == 9
    assert result.set_aside == (hld_gpu.SetAside((9, 2), "fill"),)
    result.save(tmp_path)
    assert (tmp_path / "set_aside.csv").read_text().splitlines()[1] == "2,9,0,1,fill"
