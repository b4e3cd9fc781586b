"""A real Dask cluster of two worker processes, on the loopback address."""

import os
import signal
import time

import dask.array
import numpy as np
import psutil
import pytest
from common import ENDLESS, QUICK, QUICK_REGRESSION, assert_same_maps, holes, scene, table
from distributed import Client, LocalCluster

import hld_gpu
from hld_gpu.distributed import map_images, spread_chains

TOLERANCE = 1e-3


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path_factory.mktemp("dask"))}
    with LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **place) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def running(client):
    """The number of tasks that each worker is running."""
    return sorted(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("shares", [None, 3])
def test_spread_chains_give_the_maps_of_one_run(client, shares):
    keywords = {"mask": holes(), "truth": scene(), "save_draws": 5, **QUICK}
    expected, seen = hld_gpu.inpaint(scene(), **keywords), []
    result = spread_chains(
        client, hld_gpu.inpaint, scene(), shares=shares, progress=lambda *news: seen.append(news), **keywords
    )
    assert_same_maps(result, expected, TOLERANCE)
    assert (np.abs(result.draws - expected.draws) <= TOLERANCE * expected.std).all()
    assert result.summary["psnr"] == pytest.approx(expected.summary["psnr"], abs=0.01)
    assert seen[-1] == (f"{shares or 2} of {shares or 2} shares", 1.0)


def test_the_chains_of_a_regression_can_be_spread(client):
    result = spread_chains(client, hld_gpu.regress, *table()[:2], names="abcd", **QUICK_REGRESSION)
    assert_same_maps(result, hld_gpu.regress(*table()[:2], **QUICK_REGRESSION), TOLERANCE)
    assert result.names == list("abcd")


CONTAINERS = {
    "numpy": lambda _, stack: stack,
    "dask": lambda _, stack: dask.array.from_array(stack, chunks=(2, 8, 24)),
    "mixed": lambda client, stack: [stack[0], dask.delayed(np.copy)(stack[1]), client.submit(np.copy, stack[2])],
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_a_stack_gives_the_result_of_each_image_in_order(client, container):
    stack = np.stack([scene(seed=seed) for seed in range(3)])
    results = map_images(client, hld_gpu.deconvolve, container(client, stack), blur=1.0, mask=holes(), **QUICK)
    for image, result in zip(stack, results, strict=True):
        assert_same_maps(result, hld_gpu.deconvolve(image, blur=1.0, mask=holes(), **QUICK), TOLERANCE)


def test_a_bad_image_is_named_and_need_not_lose_the_rest(client):
    stack = [np.ma.masked_array(scene(), holes()), np.full((8, 8), np.nan)]
    with pytest.raises(ValueError, match="every pixel is a hole") as raised:
        map_images(client, hld_gpu.inpaint, stack, **QUICK)
    assert raised.value.__notes__ == ["in image 1 of the stack"]
    with pytest.warns(hld_gpu.SamplingWarning, match="^image 0: "):
        good, bad = map_images(client, hld_gpu.inpaint, stack, errors="return", **QUICK)
    assert_same_maps(good, hld_gpu.inpaint(scene(), holes(), **QUICK), TOLERANCE)
    assert isinstance(bad, ValueError)


@pytest.mark.parametrize(
    ("keywords", "cause"), [({"samples": None}, "needs `samples`"), ({"shares": 9}, "`shares`"), ({"lam": 0}, "`lam`")]
)
def test_a_run_that_cannot_be_shared_is_refused(client, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        spread_chains(client, hld_gpu.denoise, scene(), **{**QUICK, **keywords})


def test_each_worker_takes_a_share_and_ctrl_c_stops_them_all(client):
    def interrupt(_stage, _fraction):
        wait_until(lambda: running(client) == [1, 1])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spread_chains(client, hld_gpu.denoise, scene(), progress=interrupt, **ENDLESS)
    wait_until(lambda: running(client) == [0, 0])


@pytest.mark.parametrize("victim", [0, 1])
def test_the_maps_are_those_of_one_run_when_a_worker_is_killed_midway(client, victim):
    def doom(module):
        def die(stage, fraction, _notes):
            if stage != "starting" and fraction > 0.3:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

        # The run reports to this function at least once before its share is handed over.
        module._stop_if_cancelled = die
        return os.getpid()

    address = sorted(client.nthreads())[victim]
    process = psutil.Process(client.run(doom, hld_gpu.distributed, workers=[address])[address])
    image, keywords = scene(32, 48), {**QUICK, "mask": holes(32, 48), "samples": 400, "thin": 10}
    result = spread_chains(client, hld_gpu.inpaint, image, **keywords)
    wait_until(lambda: not process.is_running())
    assert address not in client.nthreads()
    assert_same_maps(result, hld_gpu.inpaint(image, **keywords), TOLERANCE)
