"""Instruments' files and finished pictures, held to the programs that their users have."""

import json
import resource
import subprocess

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from common import COMMAND, colour_scene, holes, scene, summary_in
from PIL import Image, ImageCms

import hld_gpu

BRIEF = ["--backend", "cpu", "--prior", "l1", "--chains", "2", "--shifts", "1", "--burn-in", "2", "--samples", "4"]
STACK = np.round(1000 * np.stack([scene(10, 12, seed) for seed in range(6)])).astype("i2")
AFFINE = np.array([[0, -2.0, 0, 30], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])


def attempt(folder, *words, task="denoise"):
    """Under a cap on its memory."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    words = [COMMAND, task, *map(str, words), *BRIEF, "--threads", "1", "--out", "out", "--force"]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, preexec_fn=cap, timeout=60)


def run(folder, *words, task="denoise"):
    done = attempt(folder, *words, task=task)
    assert done.returncode == 0, done.stderr
    return folder / "out"


def ome_zarr(path, values, version=2, axes="zyx", **options):
    root = zarr.open_group(path, mode="w", zarr_format=version)
    root.create_array("s0", data=values, **{"chunks": (*[2] * (values.ndim - 2), 8, 8), **options})
    named = [{"name": name, **({"unit": "nanometer"} if name in "zyx" else {})} for name in axes]
    scale = [{"type": "scale", "scale": [1, 1, 500, 200, 200][-len(axes) :]}]
    about = {"multiscales": [{"axes": named, "datasets": [{"path": "s0", "coordinateTransformations": scale}]}]}
    root.attrs.update(about if version == 2 else {"ome": {"version": "0.5", **about}})


def hdf5(path, values, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/data", data=values, **options)
        file["scan/angles"] = np.arange(5)


WRITERS = {
    "a.nii": lambda path: nibabel.Nifti1Image(STACK.T, AFFINE).to_filename(path),
    "big.nii.gz": lambda path: nibabel.Nifti1Image(STACK.T, AFFINE, nibabel.Nifti1Header(endianness=">")).to_filename(
        path
    ),
    "a.mrc": lambda path: mrcfile.write(path, STACK),
    "half.mrc": lambda path: mrcfile.write(path, STACK.astype(">f2")),
    "a.h5": lambda path: hdf5(path, STACK),
    "packed.h5": lambda path: hdf5(path, STACK.astype(">f8"), chunks=(4, 3, 5), compression="gzip", shuffle=True),
    "a.npz": lambda path: np.savez_compressed(path, times=np.arange(6), stack=np.asfortranarray(STACK)),
    "two.ome.zarr": lambda path: ome_zarr(path, STACK, compressors={"id": "blosc", "cname": "lz4"}),
    "three.ome.zarr": lambda path: ome_zarr(path, STACK, 3, shards=(4, 16, 16)),
    "plain.zarr": lambda path: zarr.create_array(path, data=STACK, chunks=(4, 4, 4), order="F", zarr_format=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_box_of_each_format_is_that_of_the_array(tmp_path, name):
    WRITERS[name](tmp_path / name)
    out = run(tmp_path, name, "--volume", "--units", "raw", "--crop", "1:5,2:,:-3")
    np.testing.assert_allclose(np.load(out / "observed.npy"), STACK[1:5, 2:, :-3], 1e-6)


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, name):
    WRITERS[name](tmp_path / name)
    files = sorted(own for own in [tmp_path / name, *(tmp_path / name).rglob("*")] if own.is_file())
    generator, refusals = np.random.default_rng(0), 0
    for case in range(12):
        file = files[case * len(files) // 12]
        whole = file.read_bytes()
        damaged = np.frombuffer(whole, "u1").copy()
        damaged[generator.integers(min(len(whole), [64, 2000][case % 2]), size=4)] = 255
        file.write_bytes(whole[: len(whole) // 2] if case % 4 == 0 else damaged.tobytes())
        done = attempt(tmp_path, name, "--volume", "--quiet")
        file.write_bytes(whole)
        assert done.returncode == 0 or (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        refusals += done.returncode
    assert refusals >= 3


def test_an_array_that_only_claims_to_be_huge_is_refused(tmp_path):
    zarr.create_array(tmp_path / "wide.zarr", shape=(1 << 19, 1 << 20, 1 << 20), chunks=(8, 8, 8), dtype="u1")
    zarr.create_array(tmp_path / "chunk.zarr", shape=(9, 9, 9), chunks=(4096,) * 3, dtype="f4")
    with h5py.File(tmp_path / "wide.h5", "w") as file:
        file.create_dataset("data", (1 << 12,) * 3, "f4", chunks=(8, 8, 8))
    for name, cause in [("wide.zarr", "limit"), ("chunk.zarr", "chunks"), ("wide.h5", "too large")]:
        done = attempt(tmp_path, name, "--volume", "--sigma", 1)
        assert done.returncode in (1, 2), done.stderr
        assert cause in done.stderr


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "a.npz", first=scene(), second=scene(seed=1))
    assert "--dataset" in attempt(tmp_path, "a.npz").stderr
    expected = scene(seed=1).astype("f4")
    np.testing.assert_array_equal(np.load(run(tmp_path, "a.npz", "--dataset", "second") / "observed.npy"), expected)
    result = hld_gpu.denoise(np.load(tmp_path / "a.npz"), dataset="second", crop="2:,:9", effort="quick")
    np.testing.assert_array_equal(result.observed, expected[2:, :9])


def test_cropped_and_finer_nifti_maps_lie_where_their_data_do(tmp_path):
    image = nibabel.Nifti1Image(STACK.T, AFFINE)
    image.set_qform(AFFINE, 1)
    image.to_filename(tmp_path / "a.nii.gz")
    flags = ["--blur", 0.6, "--upscale", 2, "--crop", "1:,2:,3:", "--format", "nifti", "--sigma", 0.002]
    out = run(tmp_path, "a.nii.gz", *flags, task="deconvolve")
    cropped, observed, mean = (
        image.slicer[3:, 2:, 1:],
        *(nibabel.load(out / f"{s}.nii.gz") for s in ("observed", "mean")),
    )
    np.testing.assert_allclose(32767 * observed.get_fdata(), cropped.get_fdata(), 1e-6)
    finer = nibabel.affines.from_matvec(np.diag([0.5, 0.5, 1]), [-0.25, -0.25, 0])
    for got, expected in [(observed, cropped.affine), (mean, cropped.affine @ finer)]:
        np.testing.assert_allclose([got.get_sform(), got.get_qform()], [expected] * 2, atol=1e-4)
    assert nibabel.load(out / "restored.nii.gz").get_data_dtype() == "i2"


def test_mrc_maps_are_valid_and_keep_their_voxel_and_origin(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", STACK.astype("f4")) as file:
        file.voxel_size, file.header.origin = (1.5, 2, 4), (10, 20, 30)
    out = run(tmp_path, "a.mrc", "--format", "mrc", "--crop", "1:,2:,3:")
    assert mrcfile.validate(out / "mean.mrc")
    with mrcfile.open(out / "observed.mrc") as file:
        np.testing.assert_array_equal(file.data, STACK[1:, 2:, 3:])
        np.testing.assert_allclose([file.voxel_size.item(), file.header.origin.item()], [[1.5, 2, 4], [14.5, 24, 34]])


def test_a_channel_of_a_film_of_volumes_goes_from_ome_zarr_to_ome_zarr(tmp_path):
    film = np.stack([[STACK + frame, STACK[::-1] + frame] for frame in range(2)])
    ome_zarr(tmp_path / "a.ome.zarr", film, axes="tczyx")
    out = run(tmp_path, "a.ome.zarr", "--series", "--channel", 2, "--units", "raw", "--format", "zarr")
    (about,) = zarr.open_group(out / "observed.ome.zarr").attrs["multiscales"]
    assert "".join(axis["name"] for axis in about["axes"]) == "tzyx"
    assert about["axes"][1]["unit"] == "micrometer"
    np.testing.assert_allclose(about["datasets"][0]["coordinateTransformations"][0]["scale"][1:], [0.5, 0.2, 0.2])
    np.testing.assert_allclose(zarr.open_array(out / "observed.ome.zarr/0"), film[:, 1], 1e-6)


@pytest.mark.filterwarnings("ignore::hld_gpu.SamplingWarning")
def test_an_array_larger_than_the_memory_is_read_and_written_in_pieces(tmp_path):
    class Watched:
        def __init__(self, values):
            self.values, self.shape, self.dtype, self.largest = values, values.shape, values.dtype, 0

        def __getitem__(self, box):
            self.largest = max(self.largest, self.values[box].size)
            return self.values[box]

    data = Watched(scene(600, 700).astype("f4"))
    brief = {"sigma": 0.05, "lam": 0.1, "chains": 2, "burn_in": 2, "samples": 4, "thin": 1, "backend": "cpu"}
    summary = hld_gpu.to_zarr(hld_gpu.denoise, data, tmp_path / "out", memory=24 << 20, **brief)
    assert summary.items() <= summary_in(tmp_path / "out").items()
    assert summary["pieces"] > 3
    assert data.largest < data.values.size / 3
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "out/observed.ome.zarr/0"), data.values)


PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def smooth(dtype):
    rows, columns = np.mgrid[:16, :24]
    shares = np.dstack([0.2 + 0.02 * rows, 0.1 + 0.03 * columns, 0.9 - 0.01 * (rows + columns)])
    return np.round(np.iinfo(dtype).max * shares).astype(dtype)


def mend(tmp_path, name):
    np.save(tmp_path / "mask.npy", holes())
    return run(tmp_path, name, "--mask", "mask.npy", task="inpaint") / f"restored{name[1:]}"


@pytest.mark.parametrize("ending", ["png", "webp", "tif", "jpg", "bmp", "ppm"])
def test_a_mended_photograph_keeps_its_format_profile_resolution_and_sound_pixels(tmp_path, ending):
    exif = Image.Exif()
    exif[315] = "the artist"
    kept = {"icc_profile": PROFILE, "exif": exif, "dpi": (600, 600), "lossless": True, "quality": 100, "subsampling": 0}
    kept = {key: own for key, own in kept.items() if ending != "tif" or key not in ("quality", "subsampling")}
    Image.fromarray(smooth("u1")).save(tmp_path / f"a.{ending}", **kept)
    with Image.open(tmp_path / f"a.{ending}") as before, Image.open(mend(tmp_path, f"a.{ending}")) as after:
        assert (after.format, after.mode) == (before.format, before.mode)
        change = abs(np.asarray(after, int) - np.asarray(before, int))
        assert change[~holes()].max() <= (3 if ending == "jpg" else 0)
        assert after.info.get("icc_profile") == before.info.get("icc_profile")
        assert after.getexif().get(315) == before.getexif().get(315)
        assert ending == "bmp" or after.info.get("dpi") == before.info.get("dpi")


def test_deep_scans_and_skies_keep_their_counts(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", smooth("u2"), photometric="rgb")
    restored = tifffile.imread(mend(tmp_path, "a.tif"))
    assert restored.dtype == "u2"
    np.testing.assert_array_equal(restored[~holes()], smooth("u2")[~holes()])

    fits.writeto(tmp_path / "a.fits", smooth("u2")[..., 2], fits.Header({"OBJECT": "M 51"}))
    values, header = fits.getdata(mend(tmp_path, "a.fits"), header=True)
    assert (header["OBJECT"], values.dtype) == ("M 51", "u2")
    np.testing.assert_array_equal(values[~holes()], smooth("u2")[..., 2][~holes()])

    result = hld_gpu.inpaint(smooth("u2"), mask=holes(), effort="quick")
    assert result.restored.dtype == "u2"
    np.testing.assert_array_equal(result.restored[~holes()], smooth("u2")[~holes()])


def test_a_noisy_picture_is_restored_to_its_mean_and_a_users_file_stays(tmp_path):
    Image.fromarray(np.round(255 * colour_scene()).astype("u1")).save(tmp_path / "a.png")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/restored.png").write_text("mine")
    assert "restored.png was not written" in json.dumps(summary_in(run(tmp_path, "a.png"))["warnings"])
    assert (tmp_path / "out/restored.png").read_text() == "mine"
    (tmp_path / "out/restored.png").unlink()
    out = run(tmp_path, "a.png")
    with Image.open(out / "restored.png") as restored:
        np.testing.assert_allclose(restored, 255 * np.load(out / "mean.npy").clip(0, 1), atol=0.501)
