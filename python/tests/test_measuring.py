"""Outlines, catalogues, films and their tables, from Python and from the command."""

import pickle

import numpy as np
import pandas as pd
import pytest
import roifile
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from astropy.wcs import WCS
from common import QUICK, command_line, scene
from matplotlib.path import Path

import hld_gpu

pytestmark = pytest.mark.filterwarnings("ignore::hld_gpu.SamplingWarning")

BRIEF = {"backend": "cpu", "prior": "l1", "chains": 2, "shifts": 1, "burn_in": 2, "samples": 4, "sigma": 1}
PLACES, FLUXES = np.array([[8.3, 9.6], [29.5, 11.2], [17.8, 24.1]]), np.array([3000.0, 800, 1500])


def stars():
    y, x = np.mgrid[:32, :40]
    light = np.exp(-((x - PLACES[:, :1, None]) ** 2 + (y - PLACES[:, 1:, None]) ** 2) / 2.88) / (2.88 * np.pi)
    return 10 + np.tensordot(FLUXES, light, 1) + np.random.default_rng(0).standard_normal(y.shape)


def header(axes=("RA--", "DEC-"), code="TAN", **cards):
    about = {f"CTYPE{axis}": f"{name}-{code}" for axis, name in enumerate(axes, 1)}
    place = {"CRVAL1": 359.9, "CRVAL2": 41.0, "CRPIX1": -30.0, "CRPIX2": 14.5, "CDELT1": -0.05, "CDELT2": 0.04}
    return fits.Header({**about, **place, **cards})


def assert_are_the_stars(table):
    np.testing.assert_allclose(table[["x", "y"]], PLACES, atol=1e-3)
    assert (abs(table["mean"] - FLUXES) < 4 * table["std"]).all()
    assert (table["std"] < 0.05 * FLUXES).all()


HEADERS = {
    **{code: header(code=code) for code in ["AIT", "ARC", "CAR", "MER", "MOL", "SIN", "STG", "TAN", "ZEA"]},
    "galactic": header(("GLON", "GLAT"), "CAR", CRVAL2=0.0),
    "turned": header(CROTA2=33.0),
    "skewed": header(PC1_1=0.9, PC1_2=0.3, PC2_1=-0.1, PC2_2=1.1, RADESYS="FK5", EQUINOX=2000.0),
    "distorted": header(code="TAN-SIP", A_ORDER=2, B_ORDER=2, A_2_0=2e-4, B_1_1=-3e-4),
}


@pytest.mark.parametrize("name", HEADERS)
def test_places_on_the_sky_are_those_of_astropy(tmp_path, name):
    sky = WCS(HEADERS[name]).pixel_to_world(*PLACES.T).icrs
    fits.writeto(tmp_path / "a.fits", stars(), HEADERS[name])
    pd.DataFrame({"ra": sky.ra.deg, "dec": sky.dec.deg}).to_csv(tmp_path / "stars.csv")
    flags = {"image": tmp_path / "a.fits", "blur": 1.2, "sources": tmp_path / "stars.csv", **BRIEF}
    table = pd.read_csv(command_line(tmp_path, "deconvolve", **flags) / "sources.csv")
    assert_are_the_stars(table)
    assert (SkyCoord(table.ra, table.dec, unit="deg").separation(sky).arcsec < 0.05).all()


@pytest.mark.parametrize("kind", ["fits", "tabledata", "binary", "binary2", "ascii.ecsv"])
def test_every_kind_of_catalogue_follows_a_crop(tmp_path, kind):
    sky = WCS(header()).pixel_to_world(*PLACES.T).galactic
    table = Table({"name": ["a", "bc", "d e"], "B": [1, 2, 3], "l": sky.l, "bands": np.ones((3, 2)), "b": sky.b})
    options = {"format": kind} if kind in ("fits", "ascii.ecsv") else {"format": "votable", "tabledata_format": kind}
    table[[own for own in table.colnames if own != "bands" or kind != "ascii.ecsv"]].write(
        tmp_path / "stars", **options
    )
    fits.writeto(tmp_path / "a.fits", stars(), header())
    flags = {"image": tmp_path / "a.fits", "blur": 1.2, "sources": tmp_path / "stars", "crop": "2:,1:", **BRIEF}
    assert_are_the_stars(pd.read_csv(command_line(tmp_path, "deconvolve", **flags) / "sources.csv"))


def test_python_takes_sources_in_any_form():
    wcs = WCS(header())
    sky, frame = wcs.pixel_to_world(*PLACES.T), pd.DataFrame(PLACES, columns=["x", "y"]).assign(name="star")
    for sources in [PLACES, frame, sky, Table({"ra": sky.ra.to("rad"), "dec": sky.dec})]:
        result = hld_gpu.deconvolve(NDData(stars(), wcs=wcs), blur=1.2, sources=sources, **BRIEF)
        assert_are_the_stars(result.sources)
    cropped = hld_gpu.deconvolve(NDData(stars(), wcs=wcs), blur=1.2, sources=sky, crop=np.s_[2:, 1:], **BRIEF)
    assert_are_the_stars(cropped.sources)
    found = hld_gpu.deconvolve(stars(), blur="auto", sources="auto", **BRIEF)
    np.testing.assert_allclose(found.sources[["x", "y"]], PLACES[np.argsort(-FLUXES)], atol=0.1)
    np.testing.assert_allclose(found.psf.sum(), 1, 1e-5)


def test_fijis_outlines_hold_the_pixels_whose_middles_they_enclose(tmp_path):
    y, x = np.mgrid[:16, :24] + 0.5
    corners, kinds = np.array([[2.2, 1.3], [20.1, 3.4], [9.7, 7.2], [15.3, 14.9], [1.1, 11.8]]), roifile.ROI_TYPE
    outlines = [
        roifile.ImagejRoi.frompoints(corners, name="=cell, <b>"),
        roifile.ImagejRoi(roitype=kinds.OVAL, name="nucleus", top=2, left=3, bottom=11, right=17),
        roifile.ImagejRoi(roitype=kinds.RECT, name="edge", top=-3, left=20, bottom=5, right=30),
    ]
    roifile.roiwrite(tmp_path / "RoiSet.zip", outlines)
    masks = {
        "=cell, <b>": Path(corners).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(y.shape),
        "nucleus": np.hypot((x - 10) / 7, (y - 6.5) / 4.5) < 1,
        "edge": (y < 5) & (x > 20),
    }
    keywords = {"background": "edge", **QUICK}
    drawn = hld_gpu.denoise(scene(), regions=tmp_path / "RoiSet.zip", compare=[("nucleus", 1)], **keywords)
    given = hld_gpu.denoise(scene(), regions=masks, compare="nucleus:1", **keywords)
    pd.testing.assert_frame_equal(drawn.region_table, given.region_table)
    pd.testing.assert_frame_equal(drawn.contrasts, given.contrasts)
    np.testing.assert_allclose(drawn.region_table["mean"], [drawn.mean[own].sum() for own in masks.values()], 1e-5)

    out = command_line(tmp_path, "denoise", image=scene(), regions=tmp_path / "RoiSet.zip", compare="2:1", **keywords)
    figures = ["mean", "std", "q05", "p_greater"]
    np.testing.assert_allclose(pd.read_csv(out / "contrasts.csv")[figures], drawn.contrasts[figures], 1e-5)
    assert not pd.read_csv(out / "regions.csv")["name"][0].startswith("=")
    assert "<b>" not in (out / "report.html").read_text(encoding="utf-8").split("=cell, ")[1][:3]


def film():
    return np.stack([scene(seed=frame) * 0.8**frame for frame in range(3)])


def test_a_film_is_that_of_the_command_and_survives_saving(tmp_path):
    labels = np.stack([np.roll(np.indices((16, 24))[1] // 8, frame, 1) for frame in range(3)])
    keywords = {"series": True, "regions": labels, "compare": "1:2", **QUICK}
    result = pickle.loads(pickle.dumps(hld_gpu.denoise(film(), **keywords)))
    assert (result.mean.shape, len(result.frames), result.summary["frames"]) == (film().shape, 3, 3)
    assert list(result.contrasts["frame"]) == [1, 1, 2, 2, 3, 3]
    result.save(tmp_path / "saved")
    out = command_line(tmp_path, "denoise", image=film(), **keywords)
    np.testing.assert_array_equal(np.load(out / "mean.npy"), result.mean)
    for name in ["mean.npy", "q95.npy", "contrasts.csv"]:
        assert (tmp_path / "saved" / name).read_bytes() == (out / name).read_bytes(), name


def test_a_film_that_is_stopped_goes_on_from_its_frame(tmp_path):
    def stop(stage, _fraction):
        if stage.startswith("3 of"):
            raise KeyboardInterrupt

    long = {**QUICK, "samples": 200, "thin": 50, "plain": True, "series": True}
    with pytest.raises(KeyboardInterrupt):
        hld_gpu.denoise(film(), checkpoint=tmp_path / "parts", progress=stop, **long)
    with pytest.raises(FileExistsError):
        hld_gpu.denoise(film(), checkpoint=tmp_path / "parts", **long)
    stages = []
    resumed = hld_gpu.denoise(
        film(), checkpoint=tmp_path / "parts", resume=True, progress=lambda stage, _: stages.append(stage), **long
    )
    assert not any(stage.startswith(("1 of", "2 of")) for stage in stages)
    np.testing.assert_array_equal(resumed.mean, hld_gpu.denoise(film(), **long).mean)
    assert not (tmp_path / "parts").exists()
