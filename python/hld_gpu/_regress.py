"""The Bayesian lasso, from arrays or data frames."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _options
from ._api import _sample
from ._options import Options
from ._progress import Progress
from ._request import Request, _npy, _real
from ._result import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack

_IMAGE_OPTIONS = ("lambda_ratio", "wavelet", "wavelets", "levels", "shifts", "boundary")


@dataclass(frozen=True, repr=False)
class Regression:
    """What a `Request` holds of a regression beside its response."""

    design: bytes
    groups: list[int] | None


def regress(
    design: ArrayLike,
    response: ArrayLike,
    *,
    groups: Iterable[Hashable] | None = None,
    names: Iterable[str] | None = None,
    truth: ArrayLike | None = None,
    progress: Progress = None,
    **options: Unpack[Options],
) -> Result:
    """Fits the Bayesian lasso. No column is centred or scaled, whatever its type, and no intercept is added.

    Args:
        design: A row for each observation and a column for each predictor.
        response: A number for each observation: 0 or 1 with `loss="logistic"`.
        groups: A label for each predictor, which selects the group prior.
        names: Of the predictors. By default, the columns of a data frame, or x1, x2 and so on.
        truth: The true coefficients.
        progress: As for `inpaint`.
        **options: As for `inpaint`, less those about wavelets.
    """
    request = build_request(design, response, {**options}, groups=groups, names=names, truth=truth)
    return _sample(request, progress)


def build_request(
    design: ArrayLike,
    response: ArrayLike,
    options: dict[str, Any],
    *,
    groups: Iterable[Hashable] | None = None,
    names: Iterable[str] | None = None,
    truth: ArrayLike | None = None,
) -> Request:
    """For `regress`."""
    for name in _IMAGE_OPTIONS:
        if options.get(name) is not None:
            raise TypeError(f"`{name}` is for images, not for regress")
    matrix = _real("design", design)
    predictors = matrix.shape[1] if matrix.ndim > 1 else 1
    if names is None:
        names = getattr(design, "columns", [f"x{column + 1}" for column in range(predictors)])
    titles = [str(name) for name in names]
    if len(titles) != predictors:
        raise ValueError(f"there are {len(titles)} `names`, but the design has {predictors} columns")
    return Request(
        "regress",
        _npy(_real("response", response)),
        _options.to_json(options),
        regression=Regression(_npy(matrix), None if groups is None else _number(groups)),
        truth=None if truth is None else _npy(_real("truth", truth)),
        names=titles,
    )


def _number(labels: Iterable[Hashable]) -> list[int]:
    """Numbers the groups in the order in which they first appear, as the command line does."""
    numbers: dict[Hashable, int] = {}
    numbered = [numbers.setdefault(label, len(numbers)) for label in labels]
    if any(isinstance(label, float | np.floating) and np.isnan(label) for label in numbers):
        raise ValueError("a label in `groups` is NaN")
    return numbered
