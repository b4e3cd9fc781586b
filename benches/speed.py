"""The speed benchmark: hld-gpu beside its peers, in one run. Give the names of some sections, or none for all."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import peers
from common import CAMERA, ROOT, Array, camera, print_table, run

ROUNDS = 3
PEERS = {
    "numpy": "NumPy and PyWavelets, float64",
    "numpy32": "NumPy and PyWavelets, float32",
    "jax": "JAX",
    "deepinv": "deepinv ULA",
    "cuqi": "CUQIpy MYULA",
}
MODEL = f"--beta {peers.BETA} --lambda {peers.LAMBDA} --levels {peers.LEVELS} --sampler hld --step {peers.STEP}"
Measures = dict[str, Callable[[], float]]


@cache
def damaged(side: int) -> Array:
    flags = "--simulate --beta 100 --lambda 1 --chains 1 --burn-in 0 --samples 1 --backend cpu"
    return run("inpaint", camera(side), flags, maps=("observed",)).maps["observed"]


def side_by_side(measures: Measures) -> dict[str, float]:
    """The median of each. They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(each[name] for each in rounds) for name in measures}


def peer(name: str, observed: Array, psf: Array | None = None) -> float:
    """Each peer has a process of its own, so that no thread pool disturbs another."""
    with tempfile.TemporaryDirectory() as scratch:
        problem = Path(scratch) / "problem.npz"
        np.savez(problem, observed=observed, **({} if psf is None else {"psf": psf}))
        output = subprocess.check_output([sys.executable, peers.__file__, name, problem], text=True)
    return float(json.loads(output.splitlines()[-1])["rate"])


def ours(observed: Array, flags: str, steps: int, psf: Array | None = None, thin: int = peers.THIN) -> float:
    """The rate of the recorded pass, which is all that the peers do."""
    flags = f"{MODEL} --backend cpu --chains 32 --burn-in 0 --thin {thin} --samples {steps // thin} {flags}"
    return float(run("inpaint" if psf is None else "deconvolve", observed, flags, psf).summary["updates_per_second"])


def default_sampler(observed: Array) -> float:
    """Its direct draws, with 16 shifts and every third recorded."""
    flags = f"--beta {peers.BETA} --prior l1 --backend cpu --burn-in 0 --samples 200"
    return float(run("inpaint", observed, flags).summary["updates_per_second"])


def against_peers(title: str, observed: Array, psf: Array | None, measures: Measures) -> dict[str, float]:
    rates = side_by_side({label: partial(peer, name, observed, psf) for name, label in PEERS.items()} | measures)
    fastest = max(rates[label] for label in PEERS.values())
    rows = [[name, f"{rate / 1e6:.0f}", f"{rate / fastest:.3g}"] for name, rate in rates.items()]
    print_table([title, "M updates/s", "over the fastest peer"], rows)
    return rates


def run_kernels(choice: str) -> None:
    subprocess.run(["cargo", "bench", "--bench", "kernels", "--", choice], cwd=ROOT, check=True, capture_output=True)


def nanoseconds(kernel: str) -> float:
    """The median time of one call in the last run."""
    estimates = json.loads((ROOT / f"target/criterion/{kernel}/new/estimates.json").read_text())
    return float(estimates["median"]["point_estimate"])


def in_cache() -> float:
    """The rate of the noise and the update alone, on one core."""
    run_kernels("noise and update")
    return 1024e9 / nanoseconds("kernels/noise and update")


def inpainting() -> None:
    image, cores = damaged(256), os.cpu_count() or 1
    cpu, alone, bound = "CPU back end", "the same, one thread", "its noise and update in cache, one thread"
    large = "the same, 2048², 4 chains"
    measures: Measures = {
        cpu: partial(ours, image, "", 1000),
        alone: partial(ours, image, "--threads 1", 1000),
        "the same, every step recorded": partial(ours, image, "", 500, thin=1),
        "the same, 16 shifts": partial(ours, image, "--shifts 16", 500),
        "`hld-kinetic`, as by default but for its length": partial(default_sampler, image),
        large: partial(ours, damaged(2048), "--chains 4", 500),
        bound: in_cache,
        "shaders, device operators": partial(ours, image, "--backend gpu", 100),
        "shaders, host operators": partial(ours, image, "--backend gpu --operators host", 50),
    }
    rates = against_peers("inpainting, 256²", image, None, measures)
    bases = {
        "plain NumPy": rates[PEERS["numpy"]],
        f"{cores} times the noise and update in cache": cores * rates[bound],
        "one thread": rates[alone],
        "2048²": rates[large],
    }
    print_table([f"{cpu} over", "ratio"], [[name, f"{rates[cpu] / base:.3g}"] for name, base in bases.items()])


def kernels(side: int) -> dict[str, Array]:
    y, x = np.mgrid[:side, :side] - side // 2
    shapes = {"Gaussian": np.exp(-(x * x + y * y) / (side * side / 32)), "disc": x * x + y * y <= side * side / 4}
    return {f"{side}×{side} {name}": (shape / shape.sum()).astype(np.float32) for name, shape in shapes.items()}


def deconvolution() -> None:
    image = camera(256)
    measures: Measures = {
        f"CPU back end, {name}, {boundary} boundary": partial(ours, image, f"--boundary {boundary}", 200, psf)
        for boundary in ["periodic", "unknown"]
        for name, psf in (kernels(9) | kernels(31)).items()
    }
    # The peers use FFTs, so one PSF costs them the same as another.
    against_peers("deconvolution, 256²", image, kernels(9)["9×9 disc"], measures)


def growth() -> None:
    run_kernels("growth")
    rows, sides = [], [256, 512, 1024, 2048]
    for blur in ["separable", "Fourier"]:
        times = [nanoseconds(f"growth/{blur} {side}") / side**2 for side in sides]
        rows.append([blur, *(f"{time:.3g}" for time in times), f"{times[-1] / times[0]:.2f}"])
    print_table(["blur: ns an update, one core", *(f"{side}²" for side in sides), "2048² over 256²"], rows)


def whole_command() -> None:
    def command() -> float:
        result = run("inpaint", CAMERA, "--beta 100")
        assert result.summary["converged"]
        return result.seconds

    def chain(name: str) -> float:
        return 400 * 512**2 / peer(name, damaged(512))

    label = "`hld-gpu inpaint assets/camera.png --beta 100`, converged"
    chains: Measures = {f"400 steps of {PEERS[name]}": partial(chain, name) for name in ["numpy", "numpy32"]}
    times = side_by_side({label: command} | chains)
    print_table(
        ["512²", "seconds", "ratio"],
        [[name, f"{seconds:.2f}", f"{seconds / times[label]:.2f}"] for name, seconds in times.items()],
    )


def memory() -> None:
    tile = np.stack([damaged(500)] * 3, -1)
    large, short = np.tile(tile, (6, 8, 1)), "--beta 100 --prior l1 --burn-in 2 --samples 4 --thin 1"
    cases = [
        ("12-megapixel colour", large, f"{short} --backend cpu"),
        ("the same, `--memory 1400M`", large, f"{short} --backend cpu --memory 1400M"),
        (
            "4,096 chains of 256², shaders, `--memory 1G`",
            damaged(256),
            f"{short} --chains 4096 --backend gpu --memory 1G",
        ),
    ]
    rows = [[name, f"{run('inpaint', image, flags).peak_bytes / 2**20:.0f}"] for name, image, flags in cases]
    print_table(["inpainting", "peak resident MiB"], rows)


if __name__ == "__main__":
    sections = {each.__name__: each for each in [inpainting, deconvolution, growth, whole_command, memory]}
    for section in sys.argv[1:] or sections:
        sections[section]()
