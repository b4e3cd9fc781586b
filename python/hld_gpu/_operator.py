"""A linear operator as the library takes it: a matrix as a file, and anything else as a function of many vectors."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Products = Callable[[NDArray[Any]], NDArray[Any]]


def matrix_file(operator: Any) -> bytes | None:
    """The `.npy` of a dense matrix or the `.npz` of a sparse one. `None` for an operator that is code."""
    file = io.BytesIO()
    if hasattr(operator, "tocsr"):
        rows = operator.tocsr()
        np.savez(file, format="csr", shape=rows.shape, data=rows.data, indices=rows.indices, indptr=rows.indptr)
    elif hasattr(operator, "matvec") and hasattr(operator, "shape"):
        return None
    else:
        dense = np.asarray(operator)
        if dense.dtype.kind not in "biufc":
            raise TypeError(
                f"`operator` must be an array, a sparse matrix or a LinearOperator, not {type(operator).__name__}"
            )
        np.save(file, np.atleast_2d(dense), allow_pickle=False)
    return file.getvalue()


class Caller:
    """Applies an operator to single-precision vectors, of which a complex one has its two parts side by side."""

    def __init__(self, operator: Any, is_complex: bool) -> None:
        self.rows, self.columns = (int(side) for side in operator.shape)
        self.is_complex = is_complex
        is_single = np.dtype(getattr(operator, "dtype", None)) in (np.float32, np.complex64)
        self.real = np.dtype(np.float32 if is_single else np.float64)
        self.of_data = np.result_type(self.real, np.complex64) if is_complex else self.real
        random = np.random.default_rng(0)
        self.forward = _many_at_once(operator, "", random.standard_normal((self.columns, 2)).astype(self.real))
        try:
            self.adjoint = _many_at_once(operator, "r", random.standard_normal((self.rows, 2)).astype(self.of_data))
        except NotImplementedError as error:
            raise ValueError("`operator` has no adjoint; give it an `rmatvec`") from error

    def __call__(self, count: int, is_adjoint: bool, inputs: bytes) -> bytes:
        parts = np.complex64 if self.is_complex else np.float32
        vectors = np.frombuffer(inputs, parts if is_adjoint else np.float32).reshape(count, -1).T
        if is_adjoint:
            outputs = _shaped(self.adjoint(vectors.astype(self.of_data, order="C")), self.columns, count).real
            return outputs.T.astype(np.float32).tobytes()
        outputs = _shaped(self.forward(vectors.astype(self.real, order="C")), self.rows, count)
        if np.iscomplexobj(outputs) and not self.is_complex:
            if np.abs(outputs.imag).max() > 1e-4 * np.abs(outputs.real).max():
                raise ValueError("`operator` gives complex values, but `data` are real")
            outputs = outputs.real
        return outputs.T.astype(parts).tobytes()


def _shaped(outputs: NDArray[Any], length: int, count: int) -> NDArray[Any]:
    if outputs.shape != (length, count):
        raise ValueError(f"`operator` gave shape {outputs.shape} for {count} vectors, not {(length, count)}")
    return outputs


def _many_at_once(operator: Any, prefix: str, trial: NDArray[Any]) -> Products:
    """`matmat`, unless there is none, or it takes a column for something else, as many a `matvec` behind it does."""
    one, many = (getattr(operator, prefix + name, None) for name in ("matvec", "matmat"))
    if one is None:
        raise NotImplementedError

    def in_turn(vectors: NDArray[Any]) -> NDArray[Any]:
        return np.stack([np.array(one(vector)).ravel() for vector in vectors.T.copy()], axis=1)

    expected = in_turn(trial)
    if many is None:
        return in_turn
    try:
        together = np.asarray(many(trial.copy()))
    except (ValueError, IndexError):
        return in_turn
    agrees = together.shape == expected.shape and np.abs(together - expected).max() <= 1e-3 * np.abs(expected).max()
    return (lambda vectors: np.asarray(many(vectors))) if agrees else in_turn
