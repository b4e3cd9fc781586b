"""The peers of the speed benchmark. Each takes steps on one problem and keeps running moments of every tenth.

`python peers.py NAME PROBLEM.npz` prints the median updates a second of the peer's best variant.
Set-up and compilation are not timed. A blur is periodic, which lets a peer apply HᵀH with one pair of FFTs.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt
import scipy.fft
from common import Array

LEVELS = 5
THIN = 10
BETA = 100.0
LAMBDA = 0.1
STEP = 0.02
BLOCKS = 3
# Takes some steps, and returns the number of updates that they made.
Block = Callable[[], int]


@dataclass
class Problem:
    """The gradient in pixels is `weights * image - pulled`, with the product taken in Fourier space for a blur."""

    data: Array
    weights: Array
    pulled: Array
    psf: Array | None

    @staticmethod
    def load(path: str) -> "Problem":
        stored = np.load(path)
        data = np.nan_to_num(stored["observed"])
        if "psf" not in stored:
            return Problem(data, np.isfinite(stored["observed"]).astype(np.float32), data, None)
        psf, kernel = stored["psf"], np.zeros_like(data)
        kernel[: psf.shape[0], : psf.shape[1]] = psf
        transfer = scipy.fft.rfft2(np.roll(kernel, (-(psf.shape[0] // 2), -(psf.shape[1] // 2)), (0, 1)))
        return Problem(data, abs(transfer) ** 2, scipy.fft.irfft2(transfer.conj() * scipy.fft.rfft2(data)), psf)

    def gradient(self, image: Any, fft: Any = scipy.fft) -> Any:
        if self.psf is None:
            return self.weights * image - self.pulled
        return fft.irfft2(self.weights * fft.rfft2(image)) - self.pulled


def hld_update(u: Any, v: Any, gradient: Any, noise: Any) -> tuple[Any, Any]:
    """The published scheme."""
    spread, shrink = (2 * STEP / BETA) ** 0.5, 1 + STEP * LAMBDA
    w = u - STEP * v * gradient + spread * noise[0]
    return (w + (w * w + 4 * STEP * shrink / BETA) ** 0.5) / (2 * shrink), (
        v - STEP * u * gradient + spread * noise[1]
    ) / shrink


def butterfly(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    top, bottom, top_step, bottom_step = a + b, c + d, a - b, c - d
    return [(top + bottom) / 2, (top_step + bottom_step) / 2, (top - bottom) / 2, (top_step - bottom_step) / 2]


def haar(image: Any) -> list[Any]:
    """The bands of a batch of images, for JAX and PyTorch alike."""
    bands: list[Any] = []
    for _ in range(LEVELS):
        image, *details = butterfly(*(image[..., y::2, x::2] for y in (0, 1) for x in (0, 1)))
        bands = details + bands
    return [image, *bands]


def inverse_haar(bands: list[Any], stack: Callable[..., Any]) -> Any:
    image = bands[0]
    for level in range(LEVELS):
        a, b, c, d = butterfly(image, *bands[1 + 3 * level : 4 + 3 * level])
        image = stack([stack([a, b], -1), stack([c, d], -1)], -3).reshape(*a.shape[:-2], 2 * a.shape[-2], -1)
    return image


def analyse(image: Array) -> tuple[Array, Any]:
    return pywt.coeffs_to_array(pywt.wavedec2(image, "haar", "periodization", LEVELS))


def synthesise(x: Array, layout: Any) -> Array:
    return pywt.waverec2(pywt.array_to_coeffs(x, layout, "wavedec2"), "haar", "periodization")


def numpy_chain(problem: Problem, dtype: Any) -> Block:
    rng = np.random.default_rng(0)
    x, layout = analyse(problem.data.astype(dtype))
    u = np.sqrt(abs(x) + 0.1)
    state, moments = [u, x / u], np.zeros((2, *x.shape))

    def block() -> int:
        for step in range(10 * THIN):
            image = synthesise(state[0] * state[1], layout)
            if step % THIN == 0:
                moments[0] += image
                moments[1] += image * image
            noise = rng.standard_normal((2, *x.shape), dtype)
            state[:] = hld_update(state[0], state[1], analyse(problem.gradient(image))[0], noise)
        assert np.isfinite(moments).all()
        return 10 * THIN * x.size

    return block


def jax_chains(problem: Problem, chains: int, generator: str) -> Block:
    import jax
    import jax.numpy as jnp

    shapes = [band.shape for band in haar(np.zeros((chains, *problem.data.shape)))]
    ends = np.cumsum([shape[1] * shape[2] for shape in shapes])[:-1]

    def pack(image: Any) -> Any:
        return jnp.concatenate([band.reshape(chains, -1) for band in haar(image)], 1)

    def unpack(x: Any) -> Any:
        return inverse_haar(
            [part.reshape(shape) for part, shape in zip(jnp.split(x, ends, 1), shapes, strict=True)], jnp.stack
        )

    def step(state: Any, key: Any) -> Any:
        u, v = state
        return hld_update(
            u, v, pack(problem.gradient(unpack(u * v), jnp.fft)), jax.random.normal(key, (2, *u.shape))
        ), None

    def draw(carry: Any, key: Any) -> Any:
        state, _ = jax.lax.scan(step, carry[0], jax.random.split(key, THIN))
        image = unpack(state[0] * state[1])
        return (state, carry[1] + image.sum(0), carry[2] + (image * image).sum(0)), None

    draws = max(1, 48 // chains)
    advance = jax.jit(lambda carry, key: jax.lax.scan(draw, carry, jax.random.split(key, draws))[0])
    x = pack(jnp.broadcast_to(problem.data, (chains, *problem.data.shape)))
    u, zeros = jnp.sqrt(abs(x) + 0.1), jnp.zeros(problem.data.shape)
    carry, keys = [((u, x / u), zeros, zeros)], list(jax.random.split(jax.random.key(0, impl=generator), 16))

    def block() -> int:
        carry[0] = advance(carry[0], keys.pop())
        assert np.isfinite(carry[0][2]).all()
        return int(draws * THIN * x.size)

    return block


def deepinv_chains(problem: Problem, chains: int) -> Block:
    import deepinv
    import torch

    class Shrink(torch.nn.Module):
        """Soft thresholding of Haar coefficients, without the padding and copies of the library's own denoiser."""

        def forward(self, image: Any, sigma: float) -> Any:
            threshold = float(sigma) ** 2 * BETA * LAMBDA
            return inverse_haar([torch.nn.functional.softshrink(band, threshold) for band in haar(image)], torch.stack)

    shape = (1, *problem.data.shape)
    if problem.psf is None:
        physics = deepinv.physics.Inpainting(shape, mask=torch.tensor(problem.weights)[None, None])
    else:
        physics = deepinv.physics.BlurFFT(shape, filter=torch.tensor(problem.psf)[None, None])
    y = torch.tensor(problem.data).expand(chains, *shape).contiguous()
    steps = THIN * max(2, 24 // chains)
    prior, fidelity = deepinv.optim.ScorePrior(Shrink()), deepinv.optim.L2(sigma=BETA**-0.5)
    sampler = deepinv.sampling.ULA(
        prior,
        fidelity,
        step_size=0.1 / BETA,
        sigma=BETA**-0.5,
        max_iter=steps,
        thinning=THIN,
        burnin_ratio=0,
        clip=None,
    )

    def block() -> int:
        with torch.inference_mode():
            assert torch.isfinite(sampler(y, physics, x_init=y)[0]).all()
        return int(steps * y.numel())

    return block


def cuqi_chain(problem: Problem) -> Block:
    import cuqi

    shape, size = problem.data.shape, problem.data.size

    def restore(image: Array, restoration_strength: float) -> tuple[Array, None]:
        x, layout = analyse(image.reshape(shape))
        threshold = restoration_strength * BETA * LAMBDA
        return synthesise(x - np.clip(x, -threshold, threshold), layout).ravel(), None

    def symmetric_root(image: Array) -> Array:
        """An operator with the same AᵀA, and so the same cost, as the mask or the blur."""
        image = image.reshape(shape)
        return (root * image if problem.psf is None else scipy.fft.irfft2(root * scipy.fft.rfft2(image))).ravel()

    root = np.sqrt(problem.weights)
    model = cuqi.model.LinearModel(symmetric_root, symmetric_root, range_geometry=size, domain_geometry=size)
    x = cuqi.implicitprior.RestorationPrior(restore, geometry=size, name="x")
    y = cuqi.distribution.Gaussian(model(x), 1 / BETA, name="y")
    posterior = cuqi.distribution.JointDistribution(x, y)(y=problem.data.ravel())
    sampler = cuqi.sampler.MYULA(
        posterior, scale=0.2 / BETA, smoothing_strength=1 / BETA, initial_point=problem.data.ravel()
    )
    sampler.initialize()
    moments = np.zeros((2, size))

    def block() -> int:
        # Stepping by hand spares it the copy of every state that `sample` keeps.
        for step in range(10 * THIN):
            sampler.step()
            if step % THIN == 0:
                moments[0] += sampler.current_point
                moments[1] += sampler.current_point**2
        assert np.isfinite(moments).all()
        return 10 * THIN * size

    return block


def variants(name: str, problem: Problem) -> Iterator[tuple[str, Block]]:
    if name == "numpy":
        yield "one chain, float64", numpy_chain(problem, np.float64)
    elif name == "numpy32":
        yield "one chain, float32", numpy_chain(problem, np.float32)
    elif name == "jax":
        for chains, generator in [(4, "threefry2x32"), (16, "threefry2x32"), (4, "rbg"), (16, "rbg")]:
            yield f"{chains} chains, {generator}", jax_chains(problem, chains, generator)
    elif name == "deepinv":
        for chains in [4, 16]:
            yield f"{chains} chains", deepinv_chains(problem, chains)
    else:
        yield "one chain", cuqi_chain(problem)


def rate(block: Block) -> float:
    start = time.perf_counter()
    return block() / (time.perf_counter() - start)


def main() -> None:
    results = []
    for variant, block in variants(sys.argv[1], Problem.load(sys.argv[2])):
        block()
        results.append({"variant": variant, "rate": statistics.median(rate(block) for _ in range(BLOCKS))})
    print(json.dumps(max(results, key=lambda result: result["rate"])))


if __name__ == "__main__":
    main()
