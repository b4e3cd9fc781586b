"""One result from many runs: the frames of a film, and the pieces of data that are larger than the memory."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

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


def combined(task: str, image: Any, keywords: dict[str, Any], offsets: Any) -> Request:
    """That of the first frame, with the others."""
    data, psf = Data.of(image, {**keywords, "series": True}), keywords.get("psf")
    count = data.frames or 1
    is_for_each = isinstance(psf, list | tuple | np.ndarray) and np.ndim(psf[0]) == 2 and np.shape(psf[0])[1] > 1
    kernels = list(psf) if psf is not None and is_for_each else [psf] * count
    if len(kernels) != count:
        raise ValueError(f"`psf` has {len(kernels)} planes, but there are {count} frames")
    if offsets is not None and np.shape(offsets) != (count, 2):
        raise ValueError(f"`offsets` must have shape {(count, 2)}, not {np.shape(offsets)}")
    first, *others = (_of_one_scene(task, *data.part(at), own) for at, own in enumerate(kernels))
    rows = None if offsets is None else np.asarray(offsets, np.float64).tolist()
    return dataclasses.replace(first, others=others, offsets=rows)


def _of_one_scene(task: str, image: Any, keywords: dict[str, Any], psf: Any) -> Request:
    return Request.of_keywords(task, image, {**keywords, "psf": psf, "frame": None})


def _of_part(task: str, data: Data, parts: int, **changes: Any) -> Callable[..., Request]:
    """Gives the request of one of so many `parts`, from its number, its window and further changes."""
    return lambda part, window, **own: request_of(
        task, data, part * (data.frames or 1) // parts, window, **changes, **own
    )


def sample_stack(count: int, request: Callable[..., Request], keywords: dict[str, Any], progress: Progress) -> Result:
    """Of so many slices of a scan. `request` takes a slice and changes to its keywords."""
    with _folder(keywords, None) as folder:
        probe = _native.Job(request(count // 2))
        centre, angles = probe.rotation() or (None, None)
        store = _native.Store(folder, count, None, probe)

        def of_slice(part: int, _window: Any, **saving: Any) -> Request:
            return request(part, centre=centre, angles=angles, **saving)

        first = _sample(of_slice, keywords, store, [], progress)
        return build_film([build_result(store.get(part), first) for part in range(count)], store.summary())


def sample_film(task: str, data: Data, progress: Progress) -> Result:
    count = data.frames or 1
    most = min(max(_FILM_VALUES // math.prod(data.sides), 2), _FILM_FRAMES)
    with _folder(data.keywords, None) as folder:
        camera = [_native.Job(request_of(task, data, frame)) for frame in range(0, count, math.ceil(count / most))]
        store = _native.Store(folder, count, None, camera[0])
        request = _sample(_of_part(task, data, count), data.keywords, store, camera, progress)
        return build_film([build_result(store.get(frame), request) for frame in range(count)], store.summary())


def sample_pieces(task: str, data: Data, directory: str | os.PathLike[str], progress: Progress) -> dict[str, Any]:
    if Path(directory, "summary.json").exists():
        raise FileExistsError(f"{os.fspath(directory)} already holds a result")
    if len(data.whole) < 2:
        raise ValueError("a signal is not cut into pieces")
    with _folder(data.keywords, Path(directory)) as folder:
        windows = _native.Store.probes(data.sides)
        frames = [at * (data.frames or 1) // len(windows) for at in range(len(windows))]
        camera = [_native.Job(request_of(task, data, *own)) for own in zip(frames, windows, strict=True)]
        store = _native.Store(folder, data.frames, data.sides, camera[0])
        memory = _native.Store.memory_of_a_piece(data.keywords.get("memory"))
        of_piece = _of_part(task, data, len(store.windows()), memory=memory)
        request = _sample(of_piece, data.keywords, store, camera, progress)
        summary: dict[str, Any] = json.loads(
            store.save(labels(request.depth, voxel=request.voxel, format="zarr"), directory)
        )
        return summary


@contextmanager
def _folder(keywords: dict[str, Any], result: Path | None) -> Iterator[Path]:
    """That of the finished parts: the `checkpoint`, which outlasts an error, or else a temporary one."""
    if keywords.get("model") is not None:
        raise ValueError("`model` is the model of one run, and cannot serve frames or pieces")
    if keywords.get("checkpoint") is None:
        if keywords.get("resume"):
            raise ValueError("`resume` needs `checkpoint`")
        if result is not None:
            result.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".hld-parts-", dir=result) as folder:
            yield Path(folder)
        return
    path = Path(keywords["checkpoint"])
    if path.exists() and not (keywords.get("resume") and path.is_dir()):
        raise FileExistsError(f"{path} exists; add resume=True to go on, or remove it")
    yield path
    for file in path.glob("[0-9]" * 7 + ".*"):
        file.unlink()
    if not any(path.iterdir()):
        path.rmdir()


def _sample(
    of_part: Callable[..., Request],
    keywords: dict[str, Any],
    store: _native.Store,
    camera: list[_native.Job],
    progress: Progress,
) -> Request:
    """Runs the parts that the `store` lacks. Returns the request of the first."""
    windows, first = store.windows(), None
    with listen(progress) as listener:
        for part, window in enumerate(windows):
            saving = {"checkpoint": store.checkpoint(part), "resume": True} if keywords.get("checkpoint") else {}
            request = of_part(part, window, **saving)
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
    source = request.imaging or request.instrument
    fields = () if source is None else dataclasses.astuple(source)
    digest = hashlib.sha256(json.dumps(options, sort_keys=True).encode())
    for own in [request.task, request.observed, request.truth, request.guide, *fields]:
        digest.update(hashlib.sha256(own if isinstance(own, bytes) else repr(own).encode()).digest())
    return digest.hexdigest()
