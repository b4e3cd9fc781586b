"""A run among Python's threads, signals and processes."""

import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from common import ENDLESS, QUICK, assert_same_maps, scene

import hld_gpu


class EnoughError(Exception):
    """Stops a run from its progress function."""


def test_other_threads_run_while_the_chains_do():
    # Threads are never made to take turns here, and the progress function is C code, which cannot yield either.
    # So the other thread gets to interrupt the run only if the run itself releases the GIL.
    script = f"""
import _thread, signal, sys, threading, time, hld_gpu
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setswitchinterval(1000)
ticks = {{}}
def interrupt():
    while not ticks:
        time.sleep(0.01)
    _thread.interrupt_main()
threading.Thread(target=interrupt).start()
try:
    hld_gpu.denoise([0.0, 1.0] * 64, progress=ticks.__setitem__, **{ENDLESS})
except KeyboardInterrupt:
    print("heard")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).stdout.strip() == b"heard"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_raises_keyboard_interrupt_and_the_next_call_works():
    script = f"""
import signal, hld_gpu
signal.signal(signal.SIGINT, signal.default_int_handler)
signal_ = [0.0, 1.0] * 64
try:
    hld_gpu.denoise(signal_, progress=True, **{ENDLESS})
except KeyboardInterrupt:
    print(hld_gpu.denoise(signal_, **{QUICK}).mean.size)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            bar = b""
            while b"sampling" not in bar:
                bar += (more := process.stderr.read1())
                assert more, bar
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == b"128\n"
        finally:
            process.kill()


def test_a_progress_function_sees_the_run_advance_and_can_stop_it():
    def stop(stage, fraction):
        if fraction > 0:
            raise EnoughError(stage, fraction)

    with pytest.raises(EnoughError) as stopped:
        hld_gpu.denoise(scene(), progress=stop, **ENDLESS)
    stage, fraction = stopped.value.args
    assert stage != "starting"
    assert fraction < 1


def test_the_bar_and_the_notes_appear_only_on_request_when_nobody_watches(capfd):
    hld_gpu.denoise(scene(), **{**QUICK, "sigma": None})
    assert capfd.readouterr() == ("", "")
    hld_gpu.denoise(scene(), **{**QUICK, "sigma": None}, progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert "100%" in err
    assert "`sigma` or `beta` overrides it" in err


def denoise_with(seed):
    return hld_gpu.denoise(scene(), **{**QUICK, "seed": seed})


def test_calls_from_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        for seed, result in enumerate(pool.map(denoise_with, range(6))):
            assert_same_maps(result, denoise_with(seed))


def denoise_and_save(folder):
    result = denoise_with(1)
    result.save(folder)
    return result


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_does_not_wait_for_the_threads_of_its_parent(tmp_path):
    expected = denoise_and_save(tmp_path / "parent")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same_maps(pool.apply_async(denoise_and_save, [tmp_path / "child"]).get(60), expected)


def test_plain_turns_the_direct_draws_and_the_families_off():
    image = np.random.default_rng(0).normal(size=(20, 24))
    usual, plain = (hld_gpu.denoise(image, sigma=1, backend="cpu", plain=plain).summary for plain in (False, True))
    assert (usual["families"], plain["families"]) == (16, 0)
    assert usual["direct_fraction"] > 0
    assert plain["direct_fraction"] == 0
    assert usual["timing"]["sampling"] > 0
