"""Volumes, regions and chunked arrays, and the files as Astropy and tifffile read them."""

import pickle
import subprocess

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from common import COMMAND, QUICK, scene

import hld_gpu

pytestmark = pytest.mark.filterwarnings("ignore::hld_gpu.SamplingWarning")
FLAGS = "--backend cpu --chains 4 --shifts 1 --burn-in 10 --samples 10 --quiet"


def stack(depth=4):
    return np.stack([scene(8, 12, seed) for seed in range(depth)]).astype(np.float32)


def run(folder, words):
    subprocess.run([COMMAND, *words.split(), *FLAGS.split()], cwd=folder, check=True, capture_output=True)


def test_a_volume_with_regions_is_saved_drawn_and_pickled(tmp_path):
    labels = np.zeros((4, 8, 12), np.int64)
    labels[1:3, 2:5, 3:9] = 70_000
    optics = {"na": 1.2, "wavelength": 500, "index": 1.33, "voxel": (0.5, 0.2, 0.2)}
    result = pickle.loads(pickle.dumps(hld_gpu.deconvolve(stack(), "confocal", regions=labels, **optics, **QUICK)))
    [region] = result.regions
    assert (result.mean.shape, region.label, region.pixels) == ((4, 8, 12), 70_000, 36)
    assert region.mean == pytest.approx(result.mean[labels > 0].sum(), rel=1e-5)
    result.save(tmp_path)
    assert (tmp_path / "regions.csv").read_text().splitlines()[1].startswith("70000,36,")
    np.testing.assert_array_equal(result.plot().axes[2].images[0].get_array(), result.mean[2])
    with pytest.raises(ValueError, match="volume=True"):
        hld_gpu.denoise(stack(), **QUICK)
    with pytest.raises(ValueError, match="`voxel`"):
        hld_gpu.deconvolve(stack(), "widefield", na=1.2, wavelength=500, **QUICK)


def test_chunked_arrays_are_read_one_chunk_at_a_time():
    class Watched:
        shape, dtype, chunks = (4, 8, 12), np.dtype(np.float32), (3, 8, 5)

        def __getitem__(self, block):
            assert stack()[block].size <= 3 * 8 * 5
            return stack()[block]

    expected = hld_gpu.denoise(stack(), volume=True, **QUICK).mean
    for source in (Watched(), zarr.array(stack(), chunks=(3, 4, 5)), dask.array.from_array(stack(), chunks=(1, 5, 12))):
        np.testing.assert_array_equal(hld_gpu.denoise(source, volume=True, **QUICK).mean, expected)


@pytest.mark.parametrize("is_ome", [False, True])
def test_a_hyperstack_keeps_its_voxels_and_names_its_folders(tmp_path, is_ome):
    channels = np.stack([stack(), 1 - stack()], axis=1)
    if is_ome:
        sizes = {"PhysicalSizeX": 0.13, "PhysicalSizeY": 0.15, "PhysicalSizeZ": 0.3}
        tifffile.imwrite(tmp_path / "a.tif", channels, ome=True, metadata={"axes": "ZCYX", **sizes})
    else:
        metadata = {"axes": "ZCYX", "spacing": 0.3, "unit": "um"}
        tifffile.imwrite(tmp_path / "a.tif", channels, imagej=True, resolution=(1 / 0.13, 1 / 0.15), metadata=metadata)
    run(tmp_path, "denoise a.tif --volume --channel 2 --upscale 2 --format tiff")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a-c2.hld/observed.tif"), channels[:, 1])
    with tifffile.TiffFile(tmp_path / "a-c2.hld/mean.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZYX", (4, 16, 24))
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.3, "um")
        assert file.pages[0].resolution == pytest.approx((2 / 0.13, 2 / 0.15))
    run(tmp_path, "denoise a.tif --out all")
    for name in ("a-c2-z3.hld", "a-p6.hld"):
        np.testing.assert_array_equal(np.load(tmp_path / "all" / name / "observed.npy"), channels[2, 1])


def test_coordinates_stay_true_of_a_cube_of_its_planes_and_of_finer_maps(tmp_path):
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0, "CRPIX1": 3.0, "CRPIX2": 5.5}
    steps = {"CD1_1": -1e-4, "CD1_2": 3e-5, "CD2_1": 3e-5, "CD2_2": 1e-4, "CD3_3": 1e6}
    header = fits.Header({**sky, **steps, "CTYPE3": "FREQ", "CRVAL3": 1e9, "CRPIX3": 2.0, "BUNIT": "Jy"})
    errors = np.broadcast_to(np.linspace(0.05, 0.1, 12, dtype=np.float32), (4, 8, 12))
    units = [fits.PrimaryHDU(), fits.ImageHDU(stack(), header, name="SCI"), fits.ImageHDU(errors, name="ERR")]
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    expected = WCS(header).all_pix2world([[4, 2, 3]], 0)
    for flags, pixel in [("--volume", [4, 2, 3]), ("--page 4", [4, 2, 0]), ("--page 4 --upscale 2", [8.5, 4.5, 0])]:
        run(tmp_path, f"denoise a.fits --hdu SCI --format fits --out o --force {flags}")
        written = fits.getheader(tmp_path / "o/mean.fits")
        assert written["BUNIT"] == "Jy"
        np.testing.assert_allclose(WCS(written).all_pix2world([pixel], 0), expected, rtol=1e-12)
        np.testing.assert_allclose(fits.getdata(tmp_path / "o/noise.fits")[0], errors[0], rtol=1e-5)
