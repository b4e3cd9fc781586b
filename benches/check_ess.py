"""Compares the ESS that `hld-gpu bench` reports with ArviZ's bulk ESS of the same draws."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path

import arviz
import numpy as np

# Both compute one formula in double precision, so only rounding may differ.
TOLERANCE = 1e-6


def worst_gap(folder: Path) -> float:
    """Prints the largest relative difference for each sampler, and returns the largest of all."""
    runs = json.loads((folder / "summary.json").read_text())["draws"]
    if not runs:
        sys.exit(f"{folder} holds no draws; use mixing, synthetic or deconv-1d")
    ess: Callable[..., float] = arviz.ess
    gaps = []
    for run, padded in zip(runs, np.load(folder / "draws.npy"), strict=True):
        draws = padded[:, ~np.isnan(padded[0, :, 0])].astype(np.float64)
        theirs = np.array([ess(variable, method="bulk") for variable in np.moveaxis(draws, 2, 0)])
        gaps.append(np.abs(np.array(run["ess"]) / theirs - 1).max())
        print(f"{folder}: {run['sampler']}: {len(theirs)} values, largest relative difference {gaps[-1]:.1e}")
    return float(np.max(gaps))


def main() -> int:
    """Returns 0 if every folder agrees with ArviZ."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="results of mixing, synthetic or deconv-1d")
    gaps = [worst_gap(folder) for folder in parser.parse_args().folders]
    return 0 if all(gap < TOLERANCE for gap in gaps) else 1


if __name__ == "__main__":
    sys.exit(main())
