"""A result as one line of text, and as HTML for a notebook."""

import base64
from collections.abc import Mapping
from html import escape
from typing import Any

_FITS = {True: "the model fits", False: "the model does not fit", None: "fit not tested"}


def headline(summary: Mapping[str, Any]) -> str:
    """What was run, and the two verdicts."""
    shape = "×".join(map(str, summary["shape"]))
    verdict = "converged" if summary["converged"] else "not converged"
    fit = _FITS[summary.get("model_fits")]
    return (
        f"{summary['task']} {shape}, {verdict} after {summary['seconds']:.1f} s, {fit}, "
        f"{summary['chains']} chains of {summary['steps']} {summary['sampler']} steps on {summary['adapter']}"
    )


def html(summary: Mapping[str, Any], warnings: list[str], overview_png: bytes) -> str:
    """The headline, any scores, the warnings and the overview picture."""
    lines = [f"<b>{escape(headline(summary))}</b>"]
    if "psnr" in summary:
        lines.append(f"PSNR {summary['psnr']:.2f} dB. The 90% intervals hold {summary['coverage']:.1%} of the truth.")
    lines += [f"Warning: {escape(warning)}" for warning in warnings]
    source = f"data:image/png;base64,{base64.b64encode(overview_png).decode()}"
    picture = f'<img src="{source}" alt="The posterior mean and its uncertainty" style="max-width: 100%">'
    return f"<div><p>{'<br>'.join(lines)}</p>{picture}</div>"
