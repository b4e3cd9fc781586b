"""Spreads the chains of one problem, or a stack of images, over a `dask.distributed` client.

Dask schedules the tasks, and repeats those of a worker that dies. Workers need this package, but no shared files.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

from . import _api, _native, _reconstruct, _regress
from ._progress import Progress, listen
from ._request import Request
from ._result import Result, build_result, require, warn_about

if TYPE_CHECKING:
    import distributed
else:
    distributed = require("distributed", extra="distributed")

__all__ = ["map_images", "spread_chains"]

_T = TypeVar("_T")
_IMAGING = (_api.inpaint, _api.deconvolve, _api.denoise)


def spread_chains(
    client: distributed.Client,
    function: Callable[..., Result],
    /,
    *args: Any,
    shares: int | None = None,
    progress: Progress = None,
    **keywords: Any,
) -> Result:
    """Returns what `function(*args, **keywords)` does, with the chains shared out among the workers.

    Args:
        client: Of the cluster.
        function: `hld_gpu.inpaint`, `deconvolve`, `denoise`, `regress`, or `reconstruct` with a matrix or a spectrum.
        *args: Its arguments.
        shares: The number of tasks. By default there is one for each worker, and at most one for each chain.
        progress: As for `function`. It advances as shares finish.
        **keywords: Its keywords. `samples` is needed, and so is `chains` if the workers have unlike devices.
    """
    request = _request(function, args, keywords)
    job = _native.Job(request)
    if keywords.get("samples") is None:
        raise ValueError("spread_chains needs `samples`: shares cannot agree on when to stop")
    workers, most = sorted(client.nthreads()), keywords.get("chains") or math.inf
    count = int(min(len(workers), most)) if shares is None else shares
    if shares is None and not workers:
        raise ValueError("the cluster has no workers yet; wait for them, or give `shares`")
    if not 1 <= count <= most:
        raise ValueError(f"`shares` must be at least 1 and at most `chains`, not {count}")

    with _submitting(client) as futures, tempfile.TemporaryDirectory(prefix="hld-gpu-") as folder:
        with _large_graphs_allowed():
            # As a task and not scattered, so that the scheduler can make it again if its holder dies.
            problem = client.submit(_hold, request, pure=False)
        model = None if keywords.get("model") else client.submit(_fit, problem, count, pure=False)
        for index in range(count):
            # A preference only. Without it, Dask may put every share beside the data, on one worker.
            place = {"workers": [workers[index % len(workers)]], "allow_other_workers": True} if workers else {}
            load = math.ceil(count / max(len(workers), 1))
            futures.append(client.submit(_sample_share, problem, model, index, count, load, pure=False, **place))
        paths = [Path(folder, f"share-{index}.hlds") for index in range(count)]
        # From here on only the shares need it, so it is cancelled with them.
        del model
        for index, future in _as_finished(futures, progress, "shares"):
            paths[index].write_bytes(future.result())
        result = build_result(job.merge(paths), request)
    warn_about(result, stacklevel=2)
    return result


@overload
def map_images(
    client: distributed.Client,
    function: Callable[..., Result],
    images: Iterable[Any],
    /,
    *,
    errors: Literal["raise"] = "raise",
    progress: Progress = None,
    **keywords: Any,
) -> list[Result]: ...
@overload
def map_images(
    client: distributed.Client,
    function: Callable[..., Result],
    images: Iterable[Any],
    /,
    *,
    errors: Literal["return"],
    progress: Progress = None,
    **keywords: Any,
) -> list[Result | Exception]: ...
def map_images(
    client: distributed.Client,
    function: Callable[..., Result],
    images: Iterable[Any],
    /,
    *,
    errors: Literal["raise", "return"] = "raise",
    progress: Progress = None,
    **keywords: Any,
) -> Sequence[Result | Exception]:
    """Returns `[function(image, **keywords) for image in images]`, with one task for each image.

    Args:
        client: Of the cluster.
        function: `hld_gpu.inpaint`, `deconvolve` or `denoise`.
        images: A NumPy or Dask array with the images along its first axis, or any arrays, delayed values or futures.
        errors: With "raise", the first failure cancels the rest. With "return", it takes the place of its result.
        progress: As for `function`. It advances as images finish.
        **keywords: Those of `function`, the same for every image.
    """
    if function not in _IMAGING:
        raise TypeError("map_images takes hld_gpu.inpaint, deconvolve or denoise")
    if errors not in ("raise", "return"):
        raise ValueError(f'`errors` must be "raise" or "return", not {errors!r}')
    stack = list(images)
    if keywords.get("model") is not None:
        raise ValueError("`model` is the model of one image, and cannot serve a stack")
    load = math.ceil(len(stack) / max(len(client.nthreads()), 1))
    outcomes: dict[int, Result | Exception] = {}
    with _submitting(client) as futures:
        with _large_graphs_allowed():
            for image in stack:
                # `compute` starts what is lazy, and returns anything else as it is.
                source = client.compute(image, traverse=False)
                futures.append(client.submit(_sample_image, function, source, keywords, load, pure=False))
        for index, future in _as_finished(futures, progress, "images"):
            try:
                outcomes[index] = future.result()
            except Exception as error:
                error.__notes__ = [*getattr(error, "__notes__", []), f"in image {index} of the stack"]
                if errors == "raise":
                    raise
                outcomes[index] = error
    ordered = [outcomes[index] for index in range(len(stack))]
    for index, outcome in enumerate(ordered):
        if isinstance(outcome, Result):
            warn_about(outcome, stacklevel=2, subject=f"image {index}: ")
    return ordered


def _request(function: Callable[..., Result], args: Sequence[Any], keywords: dict[str, Any]) -> Request:
    if function not in (*_IMAGING, _regress.regress, _reconstruct.reconstruct):
        raise TypeError("spread_chains takes hld_gpu.inpaint, deconvolve, denoise, regress or reconstruct")
    if keywords.get("checkpoint") is not None:
        raise ValueError("a cluster takes no `checkpoint`: Dask repeats the tasks that it loses")
    arguments = {"options": {}, **inspect.signature(function).bind(*args, **keywords).arguments}
    if function is _regress.regress:
        return _regress.build_request(**arguments)
    if function is _reconstruct.reconstruct:
        request = _reconstruct.build_request(**arguments)
        if request.instrument and request.instrument.caller:
            raise TypeError("a share cannot hold a LinearOperator; give `operator` as a sparse or dense matrix")
        return request
    if keywords.get("series"):
        raise ValueError(
            "a cluster takes no `series`; map_images runs each frame, or the command takes --series --shard"
        )
    image, options = arguments.pop("image"), arguments.pop("options")
    return _api.image_request(function.__name__, image, _api.with_options(arguments, options))


@contextmanager
def _submitting(client: distributed.Client) -> Iterator[list[distributed.Future[Any]]]:
    """A list for futures, which are cancelled after an error or Ctrl-C."""
    futures: list[distributed.Future[Any]] = []
    try:
        yield futures
    except BaseException:
        client.cancel(futures)
        raise


@contextmanager
def _large_graphs_allowed() -> Iterator[None]:
    """Dask would advise scattering the data, but scattered data are lost with their worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        yield


def _as_finished(
    futures: list[distributed.Future[_T]], progress: Progress, unit: str
) -> Iterator[tuple[int, distributed.Future[_T]]]:
    """Each future with its index. Once the caller has dealt with it, the cluster may forget it."""
    indices = {future: index for index, future in enumerate(futures)}
    with listen(progress) as listener:
        listener(f"0 of {len(futures)} {unit}", 0.0, [])
        for done, future in enumerate(distributed.as_completed(futures), start=1):
            yield indices[future], future
            future.release()
            listener(f"{done} of {len(futures)} {unit}", done / len(futures), [])


def _hold(request: Request) -> Request:
    return request


def _fit(request: Request, count: int) -> bytes:
    """Once for all shares, which then sample one posterior however their processors round."""
    with tempfile.TemporaryDirectory(dir=distributed.get_worker().local_directory) as folder:
        path = Path(folder, "model.hldm")
        _job(request, 1, model=str(path)).fit_for_shares(_stop_if_cancelled, count)
        return path.read_bytes()


def _sample_share(request: Request, model: bytes | None, index: int, count: int, load: int) -> bytes:
    with tempfile.TemporaryDirectory(dir=distributed.get_worker().local_directory) as folder:
        path, files = Path(folder, "share.hlds"), {}
        if model is not None:
            files["model"] = str(Path(folder, "model.hldm"))
            Path(files["model"]).write_bytes(model)
        _job(request, load, **files).sample_share(_stop_if_cancelled, index, count, path)
        return path.read_bytes()


def _sample_image(function: Callable[..., Result], image: Any, keywords: dict[str, Any], load: int) -> Result:
    request = _request(function, [image], keywords)
    return build_result(_job(request, load).sample(_stop_if_cancelled), request)


def _job(request: Request, load: int, **files: str) -> _native.Job:
    """Unless `threads` is given, the worker's threads are divided among the `load` tasks that it may expect."""
    options = {"threads": max(distributed.get_worker().state.nthreads // load, 1), **json.loads(request.options)}
    return _native.Job(dataclasses.replace(request, options=json.dumps({**options, **files})))


def _stop_if_cancelled(_stage: str, _fraction: float, _notes: list[str]) -> None:
    """Dask cannot stop a running task, so the run asks whether it is still wanted."""
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled":
        raise CancelledError
