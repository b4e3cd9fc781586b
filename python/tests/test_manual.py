"""The manual: its commands give what their pages say, and its links lead somewhere."""

import json
import os
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from common import COMMAND
from PIL import Image

ROOT = Path(__file__).parents[2]
MANUAL = runpy.run_path(ROOT / "scripts/manual.py")
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a page, holds it to its verdicts and to its number of warnings, and returns its result folder."""
    monkeypatch.setenv("PATH", str(Path(COMMAND).parent), prepend=os.pathsep)

    def run(page, warnings=0):
        MANUAL["run"](page, tmp_path, "--backend cpu")
        picture = tmp_path / MANUAL["PICTURES"][page]
        summary = json.loads((picture.parent / "summary.json").read_text())
        assert (summary["converged"], summary["model_fits"], len(summary["warnings"])) == (True, True, warnings)
        assert picture.exists()
        return picture.parent

    return run


def holds(rows, truth):
    # Four deviations pass all of 30 rows but once in 500 runs.
    return np.all(abs(rows["mean"] - truth) < 4 * rows["std"])


def test_the_photograph_changes_only_in_its_scratches(run):
    folder = run("photograph")
    before, holes, after = (
        np.array(Image.open(folder / name), float) for name in ("../print.png", "../scratches.png", "restored.png")
    )
    truth = 255 * (0.05 + 0.85 * runpy.run_path(ROOT / "examples/make_data.py")["photograph"]())
    np.testing.assert_array_equal(after[holes == 0], before[holes == 0])
    assert np.mean((after - truth)[holes > 0] ** 2) < np.var(truth[holes > 0]) / 4


def test_the_cells_have_their_ratio(run):
    assert holds(pd.read_csv(run("cells") / "contrasts.csv").query("kind == 'ratio'"), [1.25])


def test_the_cell_fades_by_a_tenth_a_frame(run):
    assert holds(pd.read_csv(run("film") / "contrasts.csv").query("kind == 'ratio'"), 1.6 * 0.9 ** np.arange(10))


def test_the_stars_have_their_fluxes(run):
    folder = run("stars", warnings=1)
    assert holds(pd.read_csv(folder / "sources.csv"), pd.read_csv(folder / "../catalogue.csv")["true_flux"])


def test_the_scan_has_its_axis_and_its_attenuation(run):
    folder = run("scan")
    assert json.loads((folder / "summary.json").read_text())["centre"] == pytest.approx(49.3, abs=0.1)
    assert holds(pd.DataFrame({name: [np.load(folder / f"{name}.npy")[36, 34]] for name in ("mean", "std")}), 0.024)


def test_the_mean_stays_near_the_picture_of_the_network(run):
    folder = run("network")
    guide, truth = (tifffile.imread(folder / f"../{name}.tif") for name in ("network", "truth"))
    assert np.std(np.load(folder / "mean.npy") - guide) < np.std(truth - guide) / 2


def test_the_comparison_has_the_rows_that_its_page_explains(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(COMMAND).parent), prepend=os.pathsep)
    MANUAL["run"]("samplers", tmp_path, "--backend cpu --size 8 --seeds 1 --max-steps 8192")
    methods = set(pd.read_csv(tmp_path / "bench-compare/curves.csv")["method"])
    page = (ROOT / "docs/tasks/samplers.md").read_text()
    assert len(methods) == 8
    assert [method for method in methods if f"`{method}`" not in page] == []


def test_every_task_is_run():
    assert {page.stem for page in (ROOT / "docs/tasks").iterdir()} == set(MANUAL["PICTURES"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings], (path, anchor)


def test_the_manual_names_every_flag_and_no_other():
    commands = ["inpaint", "deconvolve", "denoise", "reconstruct", "regress", "bench", "merge", "devices"]
    helps = [subprocess.run([COMMAND, own, "--help"], capture_output=True, text=True).stdout for own in commands]
    flags = set(re.findall(r"(?m)^ +(?:-\w, )?(--[a-z-]+)", "".join(helps)))
    text = "".join(page.read_text() for page in PAGES)
    # Lines that call another program have its flags.
    lines = [line for line in text.splitlines() if not re.search(r"cargo|maturin|sbatch|SBATCH|run\.sh", line)]
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", "\n".join(lines))) == flags
