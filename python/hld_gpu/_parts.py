"""One result from many runs: the frames of a film, and the pieces of data that are larger than the memory."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import _native
from ._progress import Progress, listen
from ._request import Request
from ._result import Result, build_film, build_result, labels
from ._window import Data

# The camera is measured on no more frames than these, and than have so many values.
_FILM_FRAMES, _FILM_VALUES = 8, 1 << 22
# They do not change a result.
_OF_THE_MACHINE = ("threads", "memory", "max_time", "checkpoint_every", "backend", "adapter", "operators")


def request_of(task: str, data: Data, frame: int = 0, window: Any = None, **changes: Any) -> Request:
    image, keywords = data.part(frame, window)
    return Request.of_keywords(task, image, {**keywords, **changes})


def sample_film(task: str, data: Data, progress: Progress) -> Result:
    count = data.frames or 1
    most = min(max(_FILM_VALUES // math.prod(data.sides), 2), _FILM_FRAMES)
    with _folder(data, None) as folder:
        camera = [_native.Job(request_of(task, data, frame)) for frame in range(0, count, math.ceil(count / most))]
        store = _native.Store(folder, count, None, camera[0])
        request = _sample(task, data, store, camera, progress)
        return build_film([build_result(store.get(frame), request) for frame in range(count)], store.summary())


def sample_pieces(task: str, data: Data, directory: str | os.PathLike[str], progress: Progress) -> dict[str, Any]:
    if Path(directory, "summary.json").exists():
        raise FileExistsError(f"{os.fspath(directory)} already holds a result")
    if len(data.whole) < 2:
        raise ValueError("a signal is not cut into pieces")
    with _folder(data, Path(directory)) as folder:
        windows = _native.Store.probes(data.sides)
        frames = [at * (data.frames or 1) // len(windows) for at in range(len(windows))]
        camera = [_native.Job(request_of(task, data, *own)) for own in zip(frames, windows, strict=True)]
        store = _native.Store(folder, data.frames, data.sides, camera[0])
        memory = _native.Store.memory_of_a_piece(data.keywords.get("memory"))
        request = _sample(task, data, store, camera, progress, memory=memory)
        summary: dict[str, Any] = json.loads(
            store.save(labels(request.depth, voxel=request.voxel, format="zarr"), directory)
        )
        return summary


@contextmanager
def _folder(data: Data, result: Path | None) -> Iterator[Path]:
    """That of the finished parts: the `checkpoint`, which outlasts an error, or else a temporary one."""
    if data.keywords.get("model") is not None:
        raise ValueError("`model` is the model of one run, and cannot serve frames or pieces")
    if data.keywords.get("checkpoint") is None:
        if data.keywords.get("resume"):
            raise ValueError("`resume` needs `checkpoint`")
        if result is not None:
            result.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".hld-parts-", dir=result) as folder:
            yield Path(folder)
        return
    path = Path(data.keywords["checkpoint"])
    if path.exists() and not (data.keywords.get("resume") and path.is_dir()):
        raise FileExistsError(f"{path} exists; add resume=True to go on, or remove it")
    yield path
    for file in path.glob("[0-9]" * 7 + ".*"):
        file.unlink()
    if not any(path.iterdir()):
        path.rmdir()


def _sample(
    task: str, data: Data, store: _native.Store, camera: list[_native.Job], progress: Progress, **changes: Any
) -> Request:
    """Runs the parts that the `store` lacks. Returns the request of the first."""
    windows, first = store.windows(), None
    with listen(progress) as listener:
        for part, window in enumerate(windows):
            saving = {"checkpoint": store.checkpoint(part), "resume": True} if data.keywords.get("checkpoint") else {}
            request = request_of(task, data, part * (data.frames or 1) // len(windows), window, **changes, **saving)
            first, fingerprint = first or request, _fingerprint(request)
            if store.has(part, fingerprint):
                continue

            def tell(stage: str, fraction: float, notes: list[str], part: int = part) -> None:
                listener(
                    f"{part + 1} of {len(windows)}: {stage}", (part + fraction) / len(windows), [] if part else notes
                )

            parts = _native.Job(request, camera).sample(tell)
            # The warnings are stored as Python spells them.
            parts["summary"] = json.dumps({**json.loads(parts["summary"]), "warnings": parts["warnings"]})
            store.put(part, fingerprint, parts)
    assert first is not None
    return first


def _fingerprint(request: Request) -> str:
    options = {
        key: own for key, own in json.loads(request.options).items() if key not in (*_OF_THE_MACHINE, "checkpoint")
    }
    fields = [] if request.imaging is None else dataclasses.astuple(request.imaging)
    digest = hashlib.sha256(json.dumps(options, sort_keys=True).encode())
    for own in [request.task, request.observed, request.truth, request.guide, *fields]:
        digest.update(hashlib.sha256(own if isinstance(own, bytes) else repr(own).encode()).digest())
    return digest.hexdigest()
