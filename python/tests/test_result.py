"""The result's figure, notebook display and export."""

import base64
import io
import pickle
import re
import sys

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import QUICK, QUICK_REGRESSION, assert_same_maps, colour_scene, holes, scene, table

import hld_gpu

plt.switch_backend("agg")


def drawn(result):
    """The axes of the result's figure, once it has been rendered."""
    figure = result.plot()
    figure.canvas.draw()
    plt.close(figure)
    return {axes.get_title(): axes for axes in figure.axes}


@pytest.mark.parametrize("image", [scene(), colour_scene()], ids=["grey", "colour"])
def test_the_figure_of_an_image_shows_its_mean_and_interval(image):
    result = hld_gpu.inpaint(image, holes(), **QUICK)
    panels = drawn(result)
    np.testing.assert_allclose(panels["Mean"].images[0].get_array().clip(0, 1), result.mean.clip(0, 1))
    width = np.atleast_3d(result.quantiles[0.95] - result.quantiles[0.05]).mean(axis=2)
    np.testing.assert_allclose(panels["Width of the 90% interval"].images[0].get_array(), width)


def test_the_figure_of_a_signal_shows_its_mean():
    result = hld_gpu.denoise(scene()[0], **QUICK)
    lines = {line.get_label(): line for line in drawn(result)[""].lines}
    np.testing.assert_array_equal(lines["Mean"].get_ydata(), result.mean)


def test_the_figure_of_a_regression_shows_names_as_plain_text():
    names = ["age", r"$\broken{$", "<b>", "4"]
    axes = drawn(hld_gpu.regress(*table()[:2], names=names, **QUICK_REGRESSION))[""]
    assert [label.get_text() for label in axes.get_yticklabels()] == names


def test_the_notebook_display_has_the_verdict_the_overview_and_escaped_warnings():
    result = hld_gpu.denoise(scene(), truth=scene(), **QUICK)
    result.summary["warnings"].append("<script>")
    page = result._repr_html_()
    assert "denoise 16×24, not converged" in page
    assert "denoise 16×24, not converged" in repr(result)
    assert "PSNR" in page
    assert "&lt;script&gt;" in page
    assert plt.imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]+)', page)[1]))).std() > 0


def test_arviz_gets_the_draws_from_which_the_mean_was_made():
    result = hld_gpu.regress(*table()[:2], names="abcd", save_draws=20, **QUICK_REGRESSION)
    data = result.to_arviz()
    assert dict(data.posterior["x"].sizes) == {"chain": 8, "draw": 20, "predictor": 4}
    means = arviz.summary(data, round_to="none")["mean"]
    np.testing.assert_allclose(means[["x[a]", "x[b]", "x[c]", "x[d]"]], result.mean, atol=1e-3 * result.std.min())
    draws = hld_gpu.denoise(colour_scene(), save_draws=10, **QUICK).to_arviz().posterior["x"]
    assert draws.dims == ("chain", "draw", "row", "column", "channel")


def test_what_is_missing_for_an_export_is_named(monkeypatch):
    result = hld_gpu.denoise(scene(), **QUICK)
    with pytest.raises(ValueError, match="save_draws"):
        result.to_arviz()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"hld-gpu\[plot\]"):
        result.plot()


def test_a_result_survives_pickling_and_its_maps_can_be_changed():
    result = hld_gpu.inpaint(scene(), holes(), **QUICK)
    copy = pickle.loads(pickle.dumps(result))
    assert_same_maps(copy, result)
    assert copy._repr_html_() == result._repr_html_()
    assert result.traces
    assert all(len(trace.position) == 2 and trace.chains[0].size == 20 for trace in copy.traces)
    assert result.mean.flags.writeable
