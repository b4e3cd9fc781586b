"""Regressions on data frames: text columns, columns by name, and the intercept."""

import numpy as np
import pandas as pd
import pytest
from common import QUICK_REGRESSION, assert_same_maps, command_line
from distributed import Client

import hld_gpu
from hld_gpu.distributed import spread_chains

ROWS = 60
NAMES = ["year", "colour=green", "colour=red", "intercept"]


@pytest.fixture
def frame():
    """Its `y` is a trend in `year`, and 2 more where `colour` is red."""
    row = np.arange(ROWS)
    year, colour = 1995 + row * 7 % 26, np.array(["red", "blue", "green"])[row % 3]
    y = 0.5 * year + 2 * (colour == "red") + 0.1 * np.random.default_rng(0).standard_normal(ROWS)
    return pd.DataFrame({"id": [f"case-{number}" for number in row], "year": year, "colour": colour, "y": y})


def fit(design, response="y", **arguments):
    return hld_gpu.regress(design, response, **{"intercept": True, **QUICK_REGRESSION, **arguments})


def test_a_text_column_is_a_group_of_dummies(frame):
    by_hand = np.column_stack([frame.year, frame.colour == "green", frame.colour == "red", np.ones(ROWS)])
    expected = hld_gpu.regress(by_hand, frame.y, groups=[0, 1, 1, 2], **QUICK_REGRESSION)
    for result in [
        fit(frame, drop="id"),
        fit(frame, frame.y, columns=["year", "colour"]),
        fit(frame.astype({"colour": "category"}).assign(id=np.nan), drop=["id"]),
        fit({name: list(frame[name]) for name in ["year", "colour", "y"]}),
    ]:
        assert result.names == NAMES
        assert_same_maps(result, expected)


def test_a_trend_in_the_year_converges_to_least_squares(frame):
    result = hld_gpu.regress(frame, "y", drop="id", intercept=True, backend="cpu", truth=[0.5, 0, 2])
    by_hand = np.column_stack([frame.year, frame.colour == "green", frame.colour == "red", np.ones(ROWS)])
    # The prior is over twenty times as wide as the likelihood, and the Monte Carlo error is a twentieth of it.
    assert (np.abs(result.mean - np.linalg.lstsq(by_hand, frame.y)[0]) < 0.3 * result.std).all()
    assert result.converged
    assert "coverage" in result.summary


def test_a_categorical_type_sets_the_reference(frame):
    frame["colour"] = pd.Categorical(frame.colour, ["red", "unused", "green", "blue"])
    frame["site"] = pd.Categorical(np.where(frame.index % 2, 10, 9))
    assert fit(frame, columns=["colour", "site"]).names == ["colour=green", "colour=blue", "site=10", "intercept"]


def test_the_response_may_name_two_classes(frame):
    is_late = frame.index % 4 == 1
    arguments = {"columns": "year", "loss": "logistic", "sigma": None}
    assert_same_maps(fit(frame, np.where(is_late, "yes", "no"), **arguments), fit(frame, is_late, **arguments))


def test_the_command_line_makes_the_same_regression(frame, tmp_path):
    frame.to_csv(tmp_path / "table.csv")
    flags = {"design": tmp_path / "table.csv", "response": "y", "drop": "id", "intercept": True}
    written = pd.read_csv(command_line(tmp_path, "regress", **flags, **QUICK_REGRESSION) / "coefficients.csv")
    assert written["name"].tolist() == NAMES
    np.testing.assert_array_equal(written["mean"].to_numpy(np.float32), fit(frame, drop="id").mean)


def test_the_chains_can_be_spread(frame):
    with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        result = spread_chains(client, hld_gpu.regress, frame, "y", drop="id", intercept=True, **QUICK_REGRESSION)
    assert result.names == NAMES
    assert_same_maps(result, fit(frame, drop="id"), 1e-3)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([f"case-{number}" for number in range(ROWS)], 'column "c" looks like an identifier.*`drop`'),
        ([0, 1] * 29 + ["l", 1], 'column "c" has "l" in row 59, which is not a number'),
        ([0, 1] * 29 + [pd.NA, 1], 'column "c" has no value in row 59'),
        ([0, 1] * 29 + [np.nan, 1], "row 59, column 5 is NaN"),
        (["a", "b"] * 29 + [None, "a"], 'column "c" has no value in row 59'),
        (pd.date_range("2020-01-01", periods=ROWS), "neither plain numbers nor categories"),
    ],
)
def test_a_column_that_cannot_be_used_is_named(frame, cells, words):
    with pytest.raises(ValueError, match=words):
        fit(frame.assign(c=cells), drop="id")


def test_an_unknown_name_lists_the_columns(frame):
    with pytest.raises(ValueError, match='`response` names "z", but the design\'s columns are "id", "year"'):
        fit(frame, "z")
