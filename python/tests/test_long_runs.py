"""Checkpoints, simulations and the Metropolis test, as keywords."""

import numpy as np
import pytest
from common import QUICK, assert_same_maps, command_line, scene, summary_in

import hld_gpu


class EnoughError(Exception):
    """Stops a run from its progress function."""


def test_a_run_that_is_stopped_goes_on_to_the_same_maps(tmp_path):
    path, options = tmp_path / "run.hldc", {**QUICK, "samples": 3000, "thin": 4, "threads": 1, "metropolis": True}

    def stop(stage, fraction):
        if stage == "sampling" and fraction > 0.3:
            raise EnoughError

    with pytest.raises(EnoughError):
        hld_gpu.denoise(scene(), checkpoint=path, progress=stop, **options)
    with pytest.raises(FileExistsError, match="resume=True"):
        hld_gpu.denoise(scene(), checkpoint=path, **options)
    with pytest.raises(ValueError, match="another problem"):
        hld_gpu.denoise(scene(seed=1), checkpoint=path, resume=True, **options)
    resumed = hld_gpu.denoise(scene(), checkpoint=path, resume=True, **options)
    assert_same_maps(resumed, hld_gpu.denoise(scene(), **options))
    assert 0 < resumed.summary["acceptance"] < 1
    assert not path.exists()


def test_a_checkpoint_that_could_not_be_kept_is_refused_at_once(tmp_path):
    with pytest.raises(ValueError, match="need `checkpoint`"):
        hld_gpu.denoise(scene(), resume=True, **QUICK)
    with pytest.raises(FileNotFoundError):
        hld_gpu.denoise(scene(), checkpoint=tmp_path / "nowhere/run.hldc", **QUICK)


@pytest.mark.parametrize(("task", "more"), [("inpaint", {}), ("deconvolve", {"blur": 1.0, "missing": 0.1})])
def test_a_simulation_is_that_of_the_command_line(tmp_path, task, more):
    options = {**QUICK, **more, "simulate": True}
    result, folder = getattr(hld_gpu, task)(scene(), **options), command_line(tmp_path, task, image=scene(), **options)
    assert np.isnan(result.observed).any()
    np.testing.assert_array_equal(result.observed, np.load(folder / "observed.npy"))
    assert result.summary["psnr"] == summary_in(folder)["psnr"]
