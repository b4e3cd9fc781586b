"""The speed benchmark: hld-gpu beside its peers, in one run. Give the names of some sections, or none for all."""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from common import CAMERA, ROOT, Array, camera, print_table, run

REPEATS = 3
PEERS = {
    "numpy": "NumPy and PyWavelets",
    "numpy32": "NumPy and PyWavelets",
    "jax": "JAX",
    "deepinv": "deepinv ULA",
    "cuqi": "CUQIpy MYULA",
}
MODEL = f"--beta {peers.BETA} --lambda {peers.LAMBDA} --levels {peers.LEVELS} --sampler hld --step {peers.STEP}"
HEADER = ["measure", "M updates/s", "ratio"]


@functools.cache
def damaged(side: int) -> Array:
    flags = "--simulate --beta 100 --lambda 1 --chains 1 --burn-in 0 --samples 1 --backend cpu"
    return run("inpaint", camera(side), flags, maps=("observed",)).maps["observed"]


def peer(name: str, observed: Array, psf: Array | None = None) -> tuple[str, float]:
    """Each peer has a process of its own, so that no thread pool disturbs another."""
    with tempfile.TemporaryDirectory() as scratch:
        problem = Path(scratch) / "problem.npz"
        np.savez(problem, observed=observed, **({} if psf is None else {"psf": psf}))
        output = subprocess.check_output([sys.executable, peers.__file__, name, problem], text=True)
    result = json.loads(output.splitlines()[-1])
    return f"{PEERS[name]} ({result['variant']})", result["rate"]


def ours(observed: Array, flags: str, steps: int, psf: Array | None = None, thin: int = peers.THIN) -> float:
    """The median rate of the recorded pass, which is all that the peers do."""
    flags = f"{MODEL} --backend cpu --chains 32 --burn-in 0 --thin {thin} --samples {steps // thin} {flags}"
    command = "inpaint" if psf is None else "deconvolve"
    return statistics.median(run(command, observed, flags, psf).summary["updates_per_second"] for _ in range(REPEATS))


def row(name: str, rate: float, base: float) -> list[str]:
    return [name, f"{rate / 1e6:.0f}", f"{rate / base:.3g}"]


def in_cache() -> float:
    """The rate of the noise and the update alone, on one core."""
    command = ["cargo", "bench", "--bench", "kernels", "--", "noise and update"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    estimates = json.loads((ROOT / "target/criterion/kernels/noise and update/new/estimates.json").read_text())
    return float(1024 / estimates["median"]["point_estimate"] * 1e9)


def inpainting() -> None:
    image, cores = damaged(256), os.cpu_count() or 1
    bound = cores * in_cache()
    rates = dict(peer(name, image) for name in PEERS)
    fastest, plain = max(rates.values()), next(iter(rates.values()))
    cpu, alone = ours(image, "", 1000), ours(image, "--threads 1", 1000)
    variants = {
        "CPU back end": cpu,
        "CPU back end, every step recorded": ours(image, "", 500, thin=1),
        "CPU back end, 16 shifts": ours(image, "--shifts 16", 500),
        "shaders, device operators": ours(image, "--backend gpu", 200),
        "shaders, host operators": ours(image, "--backend gpu --operators host", 50),
    }
    print_table(
        ["inpainting, 256²", *HEADER[1:]], [row(name, rate, fastest) for name, rate in (rates | variants).items()]
    )
    print_table(
        HEADER,
        [
            row("CPU back end over plain NumPy", cpu, plain),
            row(f"CPU back end over {cores} times the noise and update in cache ({bound / 1e6:.0f})", cpu, bound),
            row("two threads over one", ours(image, "--threads 2", 1000), alone),
            row("256² over 2048², 1,000 steps of 4 chains", cpu, ours(damaged(2048), "--chains 4", 1000)),
        ],
    )


def kernels(side: int) -> dict[str, Array]:
    y, x = np.mgrid[:side, :side] - side // 2
    shapes = {"Gaussian": np.exp(-(x * x + y * y) / (side * side / 32)), "disc": x * x + y * y <= side * side / 4}
    return {f"{side}×{side} {name}": (shape / shape.sum()).astype(np.float32) for name, shape in shapes.items()}


def deconvolution() -> None:
    image = camera(256)
    # The peers use FFTs, so one PSF costs them the same as another.
    rates = dict(peer(name, image, kernels(9)["9×9 disc"]) for name in PEERS)
    fastest = max(rates.values())
    for name, psf in (kernels(9) | kernels(31)).items():
        for boundary in ["periodic", "unknown"]:
            rates[f"CPU back end, {name}, {boundary} boundary"] = ours(image, f"--boundary {boundary}", 200, psf)
    print_table(["deconvolution, 256²", *HEADER[1:]], [row(name, rate, fastest) for name, rate in rates.items()])


def growth() -> None:
    rows = []
    for backend, steps in [("cpu", 2560), ("gpu", 256)]:
        for name in ["9×9 Gaussian", "31×31 disc"]:
            psf = (kernels(9) | kernels(31))[name]
            flags = f"--boundary periodic --chains 2 --backend {backend} --lambda 1e3 --step 1e-6"
            rates = [ours(camera(side), flags, steps * 256**2 // side**2, psf, thin=4) for side in [256, 2048]]
            rows.append([f"{name}, {backend}", *(f"{1e9 / rate:.3g}" for rate in rates), f"{rates[0] / rates[1]:.2f}"])
    print_table(["ns an update", "256²", "2048²", "ratio (n log n allows 1.375)"], rows)


def whole_command() -> None:
    runs = [run("inpaint", CAMERA, "--beta 100") for _ in range(REPEATS)]
    assert all(each.summary["converged"] for each in runs)
    seconds = statistics.median(each.seconds for each in runs)
    rows = [["`hld-gpu inpaint assets/camera.png --beta 100`, converged", f"{seconds:.2f}", "1"]]
    for name, rate in (peer(name, damaged(512)) for name in ["numpy", "numpy32"]):
        rows.append([f"400 steps of {name}", f"{400 * 512**2 / rate:.2f}", f"{400 * 512**2 / rate / seconds:.2f}"])
    print_table(["512²", "seconds", "ratio"], rows)


def memory() -> None:
    tile = np.stack([damaged(500)] * 3, -1)
    large, short = np.tile(tile, (6, 8, 1)), "--beta 100 --burn-in 2 --samples 4 --thin 1"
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
