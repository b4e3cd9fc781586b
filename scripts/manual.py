"""Runs the commands of the task pages, and renews their pictures: `python scripts/manual.py [PAGE...]`.

It needs `hld-gpu` on the path, and what examples/make_data.py needs.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
# The file of its result that each page shows.
PICTURES = {
    "photograph": "print.hld/overview.png",
    "cells": "cells.hld/overview.png",
    "film": "film.hld/course.png",
    "stars": "sky.hld/overview.png",
    "scan": "counts.hld/overview.png",
    "network": "noisy.hld/overview.png",
    "samplers": "bench-compare/overview.png",
}


def run(page: str, folder: Path, flags: str = "") -> str:
    """Runs the page's `sh` blocks in `folder`, with `flags` after each `hld-gpu` command. Returns what they print."""
    for name in ("assets", "examples"):
        (folder / name).symlink_to(ROOT / name)
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tasks" / f"{page}.md").read_text(), re.DOTALL)
    script = re.sub(r"(?m)^hld-gpu .*", rf"\g<0> {flags}", "".join(blocks).replace("\\\n", ""))
    done = subprocess.run(["sh", "-ec", f"exec 2>&1\n{script}"], cwd=folder, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout)
    return done.stdout


if __name__ == "__main__":
    for page in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as folder:
            print(run(page, Path(folder)))
            picture = Image.open(Path(folder, PICTURES[page]))
            picture.thumbnail((1400, 1000))
            picture.save(ROOT / f"docs/images/task-{page}.webp", quality=85)
