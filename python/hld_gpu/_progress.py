"""Shows how far a run has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from tqdm import tqdm

Progress: TypeAlias = bool | Callable[[str, float], object] | None
Listener: TypeAlias = Callable[[str, float, list[str]], object]

_FORMAT = "{desc:<26} {bar} {percentage:3.0f}%  {elapsed}, {remaining} left"


@contextmanager
def listen(progress: Progress) -> Iterator[Listener]:
    """A function that takes the stage, the fraction done and any new notes, and passes them on as `progress` asks."""
    if callable(progress):
        yield lambda stage, fraction, _notes: progress(stage, fraction)
    elif progress or (progress is None and _has_audience()):
        with tqdm(total=1.0, bar_format=_FORMAT, leave=False, miniters=0, smoothing=0) as bar:

            def show(stage: str, fraction: float, notes: list[str]) -> None:
                for note in notes:
                    bar.write(note, file=sys.stderr)
                bar.set_description_str(stage, refresh=False)
                bar.n = min(fraction, 1.0)
                bar.refresh()

            yield show
    else:
        yield lambda _stage, _fraction, _notes: None


def _has_audience() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return type(sys.stderr).__module__.startswith("ipykernel") or bool(getattr(sys.stderr, "isatty", bool)())
