"""The Bayesian lasso, from arrays or data frames."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, _options
from ._api import _sample
from ._options import Options
from ._progress import Progress
from ._request import Regression, Request, Text, _npy, _real
from ._result import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack

_IMAGE_OPTIONS = ("lambda_ratio", "wavelet", "wavelets", "levels", "shifts", "boundary")


def regress(
    design: ArrayLike | Mapping[str, ArrayLike],
    response: ArrayLike | str,
    *,
    intercept: bool = False,
    columns: str | Iterable[Hashable] | None = None,
    drop: str | Iterable[Hashable] | None = None,
    groups: Iterable[Hashable] | None = None,
    names: Iterable[str] | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[Options],
) -> Result:
    """Fits the Bayesian lasso. The coefficients are in the units of the design, and `Result.names` names them.

    A fitted penalty weighs each column by its own scale, and spares a constant column. With `lam`, all columns are
    penalised as they are.

    Args:
        design: A row for each observation and a column for each predictor: an array, a data frame or a dictionary of
            columns. A column of text or of a categorical type becomes a group of dummies.
        response: A value for each observation, or the name of a column of `design`. With `loss="logistic"` it is 0 or
            1, or one of two classes.
        intercept: Adds a last coefficient that is never penalised, unless a constant column can serve as one.
        columns: The names of the columns to use. By default, all but the response.
        drop: The names of columns to leave out.
        groups: A label for each column that is used, which selects the group prior.
        names: Of all columns of `design`. By default, those of a data frame, or x1, x2 and so on.
        truth: The true coefficients.
        progress: As for `inpaint`.
        **options: As for `inpaint`, less those about wavelets.
    """
    request = build_request(
        design,
        response,
        {**options},
        intercept=intercept,
        columns=columns,
        drop=drop,
        groups=groups,
        names=names,
        truth=truth,
    )
    return _sample(request, progress)


def build_request(
    design: ArrayLike | Mapping[str, ArrayLike],
    response: ArrayLike | str,
    options: dict[str, Any],
    *,
    intercept: bool = False,
    columns: str | Iterable[Hashable] | None = None,
    drop: str | Iterable[Hashable] | None = None,
    groups: Iterable[Hashable] | None = None,
    names: Iterable[str] | None = None,
    truth: ArrayLike | None = None,
) -> Request:
    """For `regress`."""
    for name in _IMAGE_OPTIONS:
        if options.get(name) is not None:
            raise TypeError(f"`{name}` is for images, not for regress")
    settings = _options.to_json(options)
    numbers, own_names, texts = _table(design)
    titles = [str(name) for name in (own_names if names is None else names)]
    if len(titles) != len(own_names):
        raise ValueError(f"there are {len(titles)} `names`, but the design has {len(own_names)} columns")

    outcome = None if isinstance(response, str) else _column("response", response)
    observed = _npy(outcome) if isinstance(outcome, np.ndarray) else b""
    regression = Regression(
        _npy(numbers),
        titles,
        texts,
        response_name=response if isinstance(response, str) else None,
        response_text=outcome if isinstance(outcome, Text) else None,
        columns=None if columns is None else _listed(columns),
        drop=[] if drop is None else _listed(drop),
        groups=None if groups is None else _number(groups),
        intercept=bool(intercept),
    )
    predictors, has_added_intercept = _native.predictors(regression, observed)
    coefficients = None if truth is None else _real("truth", truth)
    if has_added_intercept and coefficients is not None and coefficients.size == len(predictors) - 1:
        regression = dataclasses.replace(regression, truth_lacks_intercept=True)
    return Request(
        "regress",
        observed,
        settings,
        regression=regression,
        truth=None if coefficients is None else _npy(coefficients),
        names=predictors,
    )


def _table(design: Any) -> tuple[NDArray[Any], list[Hashable], list[tuple[int, Text]]]:
    """The numbers of a design, the names of its columns, and the columns that are text."""
    if isinstance(design, Mapping):
        names, given = list(design), list(design.values())
    elif hasattr(design, "columns"):
        names = list(design.columns)
        # By place in pandas, where two columns may have one name.
        given = [design.iloc[:, at] if hasattr(design, "iloc") else design[name] for at, name in enumerate(names)]
    else:
        matrix = _real("design", design)
        return matrix, [f"x{at + 1}" for at in range(matrix.shape[1] if matrix.ndim > 1 else 1)], []

    columns = [_column("design", values) for values in given]
    shapes = {(len(column.cells),) if isinstance(column, Text) else column.shape for column in columns}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        raise ValueError("`design` needs at least one column, and all of one length")
    numbers = np.zeros((*shape, len(columns)))
    for at, column in enumerate(columns):
        if not isinstance(column, Text):
            numbers[:, at] = np.ma.filled(column.astype(np.float64), np.nan)
    return numbers, names, [(at, column) for at, column in enumerate(columns) if isinstance(column, Text)]


def _column(role: str, values: Any) -> NDArray[Any] | Text:
    """As numbers if they all are, and unless their type declares them to be categories."""
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    array = np.asanyarray(values, dtype=None if categories is None else object)
    if array.ndim != 1 or array.dtype.kind not in "OUSTMm":
        return _real(role, values)
    if categories is None and array.dtype.kind not in "Mm":
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError):
            pass
    cells = ["" if _is_missing(value) else _spelled(value) for value in array]
    return Text(cells, None if categories is None else [_spelled(level) for level in categories])


def _is_missing(value: Any) -> bool:
    """NaN and NaT differ from themselves, and the NA of pandas will not say."""
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:
        return True


def _spelled(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _listed(names: str | Iterable[Hashable]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _number(labels: Iterable[Hashable]) -> list[int]:
    """Numbers the groups in the order in which they first appear, as the command line does."""
    numbers: dict[Hashable, int] = {}
    numbered = [numbers.setdefault(label, len(numbers)) for label in labels]
    if any(isinstance(label, float | np.floating) and np.isnan(label) for label in numbers):
        raise ValueError("a label in `groups` is NaN")
    return numbered
