"""Linear instruments: matrices of every kind, operators that are code, and the examples."""

import _thread
import json
import runpy
import signal
import threading
from pathlib import Path

import numpy as np
import pylops
import pytest
from common import ENDLESS, QUICK, assert_same_maps, command_line, scene
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hld_gpu

SHAPE = (8, 12)
TRUTH = scene(*SHAPE)
RANDOM = np.random.default_rng(1)
MATRIX = RANDOM.standard_normal((60, 96)) * (RANDOM.random((60, 96)) < 0.3) / 4
DATA = MATRIX @ TRUTH.ravel() + 0.1 * RANDOM.standard_normal(60)
# With one given weight, rounding reaches the maps only through a few steps.
GIVEN = {**QUICK, "lam": 0.05, "levels": 2}
ROUNDING = 0.02


def operator(forward=lambda x: MATRIX @ x, adjoint=lambda y: MATRIX.T @ y, **more):
    return LinearOperator(MATRIX.shape, forward, adjoint, dtype=float, **more)


@pytest.fixture(scope="module")
def dense():
    return hld_gpu.reconstruct(MATRIX, DATA, SHAPE, **GIVEN)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "fortran"])
def test_the_command_reads_every_file_of_a_matrix_alike(tmp_path, dense, form):
    path = tmp_path / ("matrix.npy" if form == "fortran" else "matrix.npz")
    if form == "fortran":
        np.save(path, np.asfortranarray(MATRIX))
    else:
        matrix = sparse.bsr_array(MATRIX, blocksize=(2, 3)) if form == "bsr" else sparse.coo_array(MATRIX)
        sparse.save_npz(path, matrix.asformat(form))
    folder = command_line(tmp_path, "reconstruct", image=DATA, matrix=path, shape="8,12", **GIVEN)
    assert (np.abs(np.load(folder / "mean.npy") - dense.mean) < ROUNDING * dense.std).all()


@pytest.mark.parametrize("wrap", [sparse.csc_matrix, aslinearoperator, pylops.MatrixMult])
def test_every_form_of_an_operator_gives_the_same_maps(dense, wrap):
    assert_same_maps(hld_gpu.reconstruct(wrap(MATRIX), DATA, SHAPE, **GIVEN), dense, ROUNDING)


def test_a_spectrum_is_the_same_as_its_complex_matrix_and_as_a_pylops_operator():
    spectrum = np.fft.fft2(TRUTH, norm="ortho") + 0.1 * (RANDOM.standard_normal((*SHAPE, 2)) @ [1, 1j])
    spectrum[RANDOM.random(SHAPE) < 0.5] = np.nan
    expected = hld_gpu.reconstruct(spectrum, fourier=True, **GIVEN)
    assert expected.residual.shape == (*SHAPE, 2)
    assert (np.isnan(expected.residual) == np.isnan(spectrum)[..., None]).all()
    matrix = np.fft.fft2(np.eye(96).reshape(96, *SHAPE), norm="ortho").reshape(96, 96).T
    for other in (matrix, pylops.signalprocessing.FFT2D(SHAPE, norm="ortho")):
        assert_same_maps(hld_gpu.reconstruct(other, spectrum, SHAPE, **GIVEN), expected, ROUNDING)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_the_operator_is_called_on_many_chains_at_once(dense, backend):
    widths = []

    def many(images):
        widths.append(images.shape[1])
        return MATRIX @ images

    options = {**GIVEN, "backend": backend, "threads": 1}
    result = hld_gpu.reconstruct(operator(matmat=many), DATA, SHAPE, **options)
    assert sum(width for width in widths if width >= 4) >= GIVEN["chains"] * GIVEN["samples"]
    assert_same_maps(result, dense, 5 * ROUNDING)


def test_an_operator_that_cannot_take_columns_is_given_plain_vectors():
    weights = np.linspace(0.5, 1, 96)
    scaling = LinearOperator((96, 96), lambda x: weights * x, lambda y: weights * y, dtype=float)
    results = [hld_gpu.reconstruct(form, TRUTH, SHAPE, **GIVEN) for form in (scaling, np.diag(weights))]
    assert_same_maps(*results, ROUNDING)


@pytest.mark.parametrize(
    ("adjoint", "words"),
    [
        (lambda y: 2 * MATRIX.T @ y, "adjoint is wrong.* 2.0000 times"),
        (lambda y: (MATRIX.T @ y)[::-1], "adjoint is wrong.*order of axes"),
        (lambda y: np.nan * (MATRIX.T @ y), "adjoint gives NaN"),
        (None, "has no adjoint"),
    ],
)
def test_a_wrong_adjoint_is_named(adjoint, words):
    with pytest.raises(ValueError, match=words):
        hld_gpu.reconstruct(operator(adjoint=adjoint), DATA, SHAPE, **GIVEN)


@pytest.mark.parametrize("share", [0, 0.03, 0.9])
def test_an_exception_in_the_operator_reaches_the_caller_and_spoils_no_checkpoint(tmp_path, dense, share):
    left = [0]

    def forward(image):
        left[0] -= 1
        return MATRIX @ image if left[0] else 1 / 0

    hld_gpu.reconstruct(operator(forward), DATA, SHAPE, **GIVEN)
    left[0] = 1 + int(-left[0] * share)
    saving = {"checkpoint": tmp_path / "run.hldc", "checkpoint_every": 0, "resume": True}
    with pytest.raises(ZeroDivisionError):
        hld_gpu.reconstruct(operator(forward), DATA, SHAPE, **GIVEN, **saving)
    assert_same_maps(hld_gpu.reconstruct(operator(), DATA, SHAPE, **GIVEN, **saving), dense, ROUNDING)


def test_ctrl_c_ends_a_run_of_an_operator(request):
    # A job in the background inherits a signal that is ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    interrupt = threading.Timer(0.5, _thread.interrupt_main)
    interrupt.start()
    with pytest.raises(KeyboardInterrupt):
        hld_gpu.reconstruct(operator(), DATA, SHAPE, **ENDLESS)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((MATRIX.T, DATA, SHAPE), {}, "may be transposed"),
        ((operator(), DATA[1:], SHAPE), {}, "60 rows, but there are 59"),
        ((MATRIX, DATA + 1j, SHAPE), {}, "data are complex"),
        ((MATRIX, DATA, (8, 4, 3)), {}, "grey image"),
        ((0 * MATRIX, DATA, SHAPE), {}, "makes 0 of every image"),
        ((TRUTH,), {"fourier": True}, "must be a complex"),
        ((MATRIX, DATA, SHAPE), {"loss": "poisson"}, "not for reconstruct"),
        ((MATRIX, DATA, SHAPE), {"sampler": "gibbs"}, "`metropolis` makes exact"),
    ],
)
def test_what_cannot_be_reconstructed_is_refused(arguments, options, words):
    with pytest.raises(ValueError, match=words):
        hld_gpu.reconstruct(*arguments, **GIVEN, **options)


@pytest.mark.parametrize("name", ["mri", "tomography"])
def test_the_examples_converge_far_beyond_least_squares(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py")
    result, summary = example["result"], json.loads((tmp_path / f"{name}.hld/summary.json").read_text())
    errors = [np.mean((image - example["truth"]) ** 2) for image in (result.mean, result.observed)]
    assert summary["converged"]
    assert summary["model_fits"]
    assert errors[0] < errors[1] / 4
    # From few angles the estimate counts some of the guide's own error as noise.
    assert 0.7 < summary["beta"] ** -0.5 / example["NOISE"] < 1.5
    assert result.plot().axes[0].get_title() == "Least squares"
