"""Python against the `hld-gpu` command that the package installs."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from common import COMMAND, QUICK, QUICK_REGRESSION, colour_scene, command_line, holes, maps, scene, summary_in, table

import hld_gpu

DESIGN, RESPONSE, COEFFICIENTS = table()
COUNTS = (600 * scene()).astype(np.uint16)
CASES = {
    "bytes with a mask": ("inpaint", {"image": (255 * scene()).astype(np.uint8), "mask": holes(), "truth": scene()}),
    "an inverted soft mask": ("inpaint", {"image": scene(), "mask": scene(seed=4), "invert_mask": True}),
    "a cut mask": ("inpaint", {"image": scene(), "mask": scene(seed=4), "mask_threshold": 0.7}),
    "counts and variances": (
        "denoise",
        {"image": COUNTS, "units": "raw", "sigma": None, "variance": 100 * COUNTS, "truth": COUNTS},
    ),
    "sigma in counts": ("denoise", {"image": COUNTS, "sigma": 30}),
    "a mended PSF": ("deconvolve", {"image": scene(), "psf": 1 + np.pad([[90]], (5, 3)), "mend_psf": True}),
    "colour": ("denoise", {"image": (65535 * colour_scene()).astype(np.uint16), "prior": "group"}),
    "a skewed PSF": ("deconvolve", {"image": scene(), "psf": np.array([[0, 1, 0], [0, 4, 3]]), "mask": holes()}),
    "a signal": ("deconvolve", {"image": scene()[0], "blur": 1.2, "lam": 0.05, "wavelet": "db2", "sampler": "gibbs"}),
    "a mixture": ("denoise", {"image": colour_scene(), "wavelet": "dct16,sym4"}),
    "groups": (
        "regress",
        {"design": DESIGN, "response": RESPONSE, "groups": np.array([9, 2, 2, 9]), "truth": COEFFICIENTS},
    ),
}


@pytest.mark.parametrize(("task", "arguments"), CASES.values(), ids=CASES)
def test_python_and_the_command_give_the_same_maps_and_files_for_the_same_seed(tmp_path, task, arguments):
    arguments = {**(QUICK_REGRESSION if task == "regress" else QUICK), "save_draws": 4, **arguments}
    arguments = {name: value for name, value in arguments.items() if value is not None}
    folder = command_line(tmp_path, task, **arguments)
    result = getattr(hld_gpu, task)(**arguments)

    others = {"ess": result.ess, "rhat": result.rhat, "observed": result.observed, "draws": result.draws}
    for stem, values in {**maps(result), **others}.items():
        np.testing.assert_array_equal(values, np.load(folder / f"{stem}.npy"), err_msg=stem, strict=True)
    summary = summary_in(folder)
    for key in ("beta", "lambda", "steps", "settings", "converged", "psnr", "coverage"):
        assert result.summary.get(key) == summary.get(key), key

    saved = tmp_path / "python.hld"
    result.save(saved)
    if "restored.npy" in summary["files"]:
        summary["files"].remove("restored.npy")
        np.testing.assert_allclose(result.restored, np.load(folder / "restored.npy"), 1e-6, strict=True)
    assert summary_in(saved) == {**result.summary, "files": summary["files"]}
    # The other files name the input, which an array has not.
    for name in set(summary["files"]) - {"summary.json", "report.html", "overview.png"}:
        assert (saved / name).read_bytes() == (folder / name).read_bytes(), name


def test_every_setting_of_the_command_is_a_keyword(tmp_path):
    summary = summary_in(command_line(tmp_path, "denoise", image=scene(), **QUICK))
    settings = {"lam" if name == "lambda" else name: value for name, value in summary["settings"].items()}
    of_checkpoints = {"checkpoint", "checkpoint_every", "resume", "model"}
    assert {*settings, *summary["device"], *of_checkpoints} == set(hld_gpu.Options.__annotations__)
    assert hld_gpu.denoise(scene(), **settings, **summary["device"]).summary["settings"] == summary["settings"]


@pytest.mark.parametrize(
    ("wavelet", "bases"),
    [(None, ["dct8", "haar"]), ("haar", ["haar"]), ("db2", ["db2"]), (["dct4", "db2"], ["dct4", "db2"])],
)
def test_the_settings_of_a_result_give_its_bases_again(wavelet, bases):
    first = hld_gpu.denoise(scene(), wavelet=wavelet, **QUICK)
    settings = {"lam" if name == "lambda" else name: value for name, value in first.summary["settings"].items()}
    again = hld_gpu.denoise(scene(), backend="cpu", **settings)
    assert first.summary["bases"] == again.summary["bases"] == bases
    np.testing.assert_array_equal(first.mean, again.mean)


@pytest.mark.parametrize("program", [[COMMAND], [sys.executable, "-m", "hld_gpu"]], ids=["script", "module"])
def test_the_command_keeps_its_exit_statuses(program, tmp_path):
    def run(*words):
        return subprocess.run([*program, *words], capture_output=True, text=True, cwd=tmp_path)

    assert run("--version").stdout == f"hld-gpu {hld_gpu.__version__}\n"
    for words, status in [(["denoise", "absent.png"], 1), (["denoise", "--nonsense"], 2)]:
        done = run(*words)
        assert (done.returncode, done.stderr.count("\n")) == (status, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_the_command_with_status_130_and_no_traceback(tmp_path):
    np.save(tmp_path / "a.npy", scene())
    words = [COMMAND, "denoise", "a.npy", "--backend", "cpu", "--samples", "1000000", "--thin", "1000"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        try:
            assert "sigma" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
