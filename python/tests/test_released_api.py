"""A script written against version 0.1.0, which uses every name that it made public.

Never edit this file. If it stops passing, users' scripts have broken too.
"""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client

import hld_gpu
import hld_gpu.distributed
from hld_gpu import Adapter, Options, Result, SamplingWarning, Trace, adapters, deconvolve, denoise, inpaint, regress
from hld_gpu.distributed import map_images, spread_chains

QUICK = {"backend": "cpu", "sigma": 0.02, "chains": 4, "burn_in": 40, "samples": 20}
RAMP = np.tile(0.2 + 0.05 * np.arange(12), (8, 1))
HOLES = np.arange(96).reshape(8, 12) == 30
DESIGN = np.array([[1, row % 2 - 0.5, row % 5 - 2] for row in range(20)])
COEFFICIENTS = np.array([1.0, -2.0, 0.0])

# Two sets, since some options exclude each other.
FIXED = {
    "beta": 400.0,
    "lam": 0.05,
    "lambda_ratio": 1.5,
    "wavelet": "db2",
    "levels": 2,
    "shifts": 2,
    "boundary": "periodic",
    "prior": "l1",
    "loss": "huber",
    "huber_delta": 2.0,
    "sampler": "myula",
    "chains": 4,
    "burn_in": 10,
    "samples": 8,
    "thin": 2,
    "step": 1e-4,
    "gamma": 1e-3,
    "seed": 5,
    "quantiles": [0.25],
    "save_draws": 3,
    "save_chains": 2,
}
PLANNED = {"sigma": 0.05, "target_ess": 20.0, "max_time": 30.0}
DEVICE = {"backend": "cpu", "adapter": None, "operators": "device", "threads": 1, "memory": 1 << 30}


@pytest.fixture(scope="module")
def result():
    return inpaint(
        image=RAMP, mask=~HOLES, invert_mask=True, truth=RAMP, progress=False, save_draws=3, save_chains=2, **QUICK
    )


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        yield client


def test_the_names_are_exported(result):
    classes = {"Adapter", "Options", "Result", "SamplingWarning", "Trace"}
    assert classes | {"adapters", "deconvolve", "denoise", "inpaint", "regress"} <= set(hld_gpu.__all__)
    assert {"map_images", "spread_chains"} <= set(hld_gpu.distributed.__all__)
    assert hld_gpu.__version__ == result.summary["program_version"]


def test_the_package_runs_as_the_command():
    done = subprocess.run([sys.executable, "-m", "hld_gpu", "--version"], capture_output=True, text=True, check=True)
    assert hld_gpu.__version__ in done.stdout


@pytest.mark.parametrize("given", [FIXED, PLANNED])
def test_every_option_reaches_the_run(given):
    options = Options(**given, **DEVICE)
    assert set(options) <= Options.__optional_keys__
    summary = denoise(RAMP, **options).summary
    assert {name: summary["settings"]["lambda" if name == "lam" else name] for name in given} == given
    assert summary["backend"] == "cpu"


def test_none_is_the_default_of_every_option():
    unset = dict.fromkeys([*FIXED, *PLANNED, *DEVICE])
    assert np.array_equal(denoise(RAMP, **{**unset, **QUICK}).mean, denoise(RAMP, **QUICK).mean)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("sampler", ["hld-kinetic", "hld", "gibbs", "myula", "pgld", "skrock"]),
        ("wavelet", ["haar", "db2", "db4", "sym4"]),
        ("boundary", ["unknown", "periodic"]),
        ("prior", ["l1", "group"]),
        ("loss", ["squared", "huber"]),
    ],
)
def test_every_choice_is_taken(name, values):
    colour = np.dstack([RAMP, RAMP[:, ::-1], RAMP / 2])
    for value in values:
        assert denoise(colour, **{"prior": "l1", "lam": 0.05, **QUICK, name: value}).summary["settings"][name] == value


def test_a_result_has_its_maps(result):
    assert isinstance(result, Result)
    for values in (result.mean, result.std, result.mode, result.ess, result.rhat, *result.quantiles.values()):
        assert (values.shape, values.dtype) == (RAMP.shape, np.float32)
        assert (values > 0).all()
    assert np.abs(result.mean - RAMP).max() < 0.15
    assert list(result.quantiles) == [0.05, 0.5, 0.95]
    assert np.array_equal(np.isnan(result.observed), HOLES)
    assert result.draws.shape == (2, 3, 8, 12)
    assert result.names == []


def test_a_result_has_its_traces_and_verdict(result):
    trace = result.traces[0]
    assert isinstance(trace, Trace)
    assert isinstance(trace.label, str)
    assert abs(trace.chains[0].mean() - result.mean[trace.position]) < 0.15
    assert Trace(label="mine", position=(1, 2), chains=[]).position == (1, 2)
    assert result.converged is False
    assert result.summary["psnr"] > 20
    assert result.summary.keys() >= {
        *("format_version", "program_version", "task", "shape", "backend", "adapter", "operators", "sampler", "beta"),
        *("lambda", "bands", "levels", "shifts", "chains", "steps", "updates", "seconds", "updates_per_second"),
        *("converged", "converged_fraction", "warnings", "psnr", "coverage", "coverage_in_holes", "settings"),
    }


def test_warnings_are_issued_and_kept():
    assert issubclass(SamplingWarning, UserWarning)
    with pytest.warns(SamplingWarning) as issued:
        short = denoise(image=RAMP, truth=RAMP, progress=None, **QUICK)
    assert [str(warning.message) for warning in issued] == short.warnings


def test_a_result_is_pickled_and_saved(result, tmp_path):
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary == result.summary
    assert np.array_equal(copy.draws, result.draws)
    assert np.array_equal(copy.traces[0].chains[0], result.traces[0].chains[0])
    copy.save(directory=tmp_path / "out")
    assert np.array_equal(np.load(tmp_path / "out/mean.npy"), result.mean)
    assert json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))["task"] == "inpaint"
    with pytest.raises(ValueError, match="result"):
        copy.save(str(tmp_path / "out"))


def test_a_result_is_shown(result):
    assert "hld_gpu.Result" in repr(result)
    assert "<img" in result._repr_html_()
    assert sum(len(axes.images) for axes in result.plot().axes) >= 3
    assert np.array_equal(result.to_arviz().posterior["x"], result.draws)


def test_deconvolve_takes_a_psf_or_a_blur():
    by_psf = deconvolve(RAMP, [[1, 6, 1]], mask=HOLES, **QUICK)
    by_keyword = deconvolve(image=RAMP, psf=[[1, 6, 1]], mask=~HOLES, invert_mask=True, progress=False, **QUICK)
    assert np.array_equal(by_psf.mean, by_keyword.mean)
    assert deconvolve(RAMP, blur=0.6, truth=RAMP, **QUICK).summary["psnr"] > 20


def test_regress_takes_groups_names_and_the_logistic_loss():
    response = DESIGN @ COEFFICIENTS
    fit = regress(
        design=DESIGN, response=response, groups="aab", names="xyz", truth=COEFFICIENTS, progress=False, **QUICK
    )
    assert np.abs(fit.mean - COEFFICIENTS).max() < 0.05
    assert fit.names == ["x", "y", "z"]
    assert "coverage" in fit.summary
    assert regress(DESIGN, response > 1, loss="logistic", lam=1, **{**QUICK, "sigma": None}).mean[1] < 0


def test_progress_is_reported_and_may_stop_the_run():
    calls = []

    def stop(stage, fraction):
        calls.append((stage, fraction))
        if stage:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        inpaint(RAMP, HOLES, progress=stop, **{**QUICK, "samples": 1_000_000, "thin": 1000})
    assert all(isinstance(stage, str) and 0 <= fraction <= 1 for stage, fraction in calls)


def test_each_failure_comes_as_its_exception(result, tmp_path):
    with pytest.raises(TypeError, match="nonsense"):
        denoise(RAMP, nonsense=1)
    with pytest.raises(ValueError, match="`lam`"):
        denoise(RAMP, lam=-1, **QUICK)
    with pytest.raises(RuntimeError):
        denoise(RAMP, backend="gpu", adapter="no such card")
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        result.save(tmp_path / "file" / "out")


def test_adapters_are_listed_and_chosen():
    assert Adapter(name="card", api="vulkan", kind="discrete") == ("card", "vulkan", "discrete")
    if not adapters():
        pytest.skip("needs a GPU adapter")
    name, api, kind = first = adapters()[0]
    assert isinstance(first, Adapter)
    assert (first.name, first.api, first.kind) == (name, api, kind)
    summary = denoise(RAMP, adapter=0, operators="host", **{**QUICK, "backend": "gpu"}).summary
    assert (summary["adapter"], summary["operators"]) == (name, "host")


def test_chains_are_spread_over_a_cluster(client):
    spread = spread_chains(client, inpaint, RAMP, mask=HOLES, shares=2, progress=False, **QUICK)
    assert np.abs(spread.mean - inpaint(RAMP, HOLES, **QUICK).mean).max() < 1e-4


def test_images_are_mapped_over_a_cluster(client):
    images = [RAMP, np.full_like(RAMP, np.nan)]
    good, bad = map_images(client, denoise, images, errors="return", progress=False, **QUICK)
    assert np.array_equal(good.mean, denoise(RAMP, **QUICK).mean)
    assert isinstance(bad, ValueError)
    with pytest.raises(ValueError, match="hole"):
        map_images(client, denoise, images, errors="raise", **QUICK)
