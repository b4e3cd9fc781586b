"""One frame or one box of an image, and of the arrays that go with it. Nothing else of them is read."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# The keywords whose arrays lie on the grid of the data or of the maps.
_AIDS = ("mask", "variance", "truth", "guide", "regions")


@dataclass(frozen=True)
class _Annotated:
    """An Astropy `NDData` that can be sliced, whatever its class."""

    data: Any
    mask: Any
    uncertainty: Any
    wcs: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    def __getitem__(self, box: int | tuple[slice, ...]) -> _Annotated:
        wcs = self.wcs.celestial if getattr(self.wcs, "has_celestial", False) else None
        return _Annotated(
            self.data[box],
            None if self.mask is None else np.broadcast_to(self.mask, self.shape)[box],
            None if self.uncertainty is None else self.uncertainty[box],
            wcs if wcs is None or isinstance(box, int) else wcs[box[-2:]],
        )


@dataclass(frozen=True)
class Data:
    """An image, a volume or a film with the keywords of its run, before any of it is read."""

    image: Any
    keywords: dict[str, Any]
    frames: int | None
    whole: tuple[int, ...]
    """The sides of a frame, without its colours."""
    spans: tuple[range, ...]
    """What `crop` keeps of those."""

    @classmethod
    def of(cls, image: Any, keywords: Mapping[str, Any]) -> Data:
        keywords = dict(keywords)
        name, crop, is_series = (keywords.pop(key, None) for key in ("dataset", "crop", "series"))
        if name is not None:
            image = image[name]
        if hasattr(image, "uncertainty"):
            image = _Annotated(image.data, image.mask, image.uncertainty, image.wcs)
        if is_series and isinstance(image, Sequence) and len({np.shape(frame) for frame in image}) > 1:
            raise ValueError("the frames must all have one shape")
        is_list = is_series and isinstance(image, Sequence) and len(image) > 0
        image = image if is_list or hasattr(image, "shape") else np.asarray(image, np.float64)
        shape = (len(image), *np.shape(image[0])) if is_list else tuple(image.shape)
        if is_series and (len(shape) < 2 or shape[0] < 2):
            raise ValueError(f"`series` and `combine` need several frames along the first axis, not shape {shape}")
        whole = shape[1:] if is_series else shape
        if len(whole) == 3 and whole[2] in (1, 3, 4) and not keywords.get("volume"):
            whole = whole[:2]
        cuts = _slices(crop) if crop is not None else []
        if cuts and not min(2, len(whole)) <= len(cuts) <= len(whole):
            raise ValueError(f"`crop` has {len(cuts)} ranges, but the image has the sides {whole}")
        cuts = [slice(None)] * (len(whole) - len(cuts)) + cuts
        spans = tuple(range(side)[cut] for side, cut in zip(whole, cuts, strict=True))
        if cuts and not all(spans):
            raise ValueError(f"`crop` leaves nothing of the sides {whole}")
        return cls(image, keywords, shape[0] if is_series else None, whole, spans)

    @property
    def sides(self) -> list[int]:
        """Deep, down and across."""
        return [1] * (3 - len(self.spans)) + [len(span) for span in self.spans]

    def part(self, frame: int, window: Sequence[tuple[int, int]] | None = None) -> tuple[Any, dict[str, Any]]:
        """The image and the keywords of a frame, or of a `window` of its `sides`."""
        spans = self.spans
        if window is not None:
            spans = tuple(span[start:end] for span, (start, end) in zip(spans, window[-len(spans) :], strict=True))
        keywords = {key: self._cut(own, frame, spans) if key in _AIDS else own for key, own in self.keywords.items()}
        corner = [0] * (3 - len(spans)) + [span.start for span in spans]
        image = self.image if self.frames is None else self.image[frame]
        if spans != tuple(map(range, self.whole)):
            image = image[tuple(slice(span.start, span.stop) for span in spans)]
        return image, {**keywords, "frame": None if self.frames is None else frame + 1, "corner": corner}

    def _cut(self, aid: Any, frame: int, spans: tuple[range, ...]) -> Any:
        if aid is None or isinstance(aid, str | os.PathLike):
            return aid
        if isinstance(aid, Mapping):
            return {name: self._cut(mask, frame, spans) for name, mask in aid.items()}
        aid = aid if hasattr(aid, "shape") else np.asarray(aid)
        if self.frames is not None and aid.shape[:1] == (self.frames,) and self._factors(aid.shape[1:], self.whole):
            aid = aid[frame]
        # A flat one serves every slice.
        for whole, own in [(self.whole, spans), (self.whole[-2:], spans[-2:])]:
            if factors := self._factors(aid.shape, whole):
                return aid[tuple(slice(k * span.start, k * span.stop) for k, span in zip(factors, own, strict=True))]
        return aid

    def _factors(self, shape: tuple[int, ...], whole: tuple[int, ...]) -> list[int] | None:
        """How many times finer an array of this `shape` is along each axis, if it lies on the grid of the `whole`."""
        for upscale in (1, self.keywords.get("upscale") or 1):
            factors = [1, upscale, upscale][-len(whole) :]
            sides = tuple(k * side for k, side in zip(factors, whole, strict=True))
            if shape[: len(sides)] == sides and shape[len(sides) :] in [(), (1,), (3,), (4,)]:
                return factors
        return None


def _slices(crop: Any) -> list[slice]:
    """From `numpy.s_[10:20, 5:]`, or the same as text."""
    try:
        if isinstance(crop, str):
            ends = [span.split(":") for span in crop.strip("[]").split(",")]
            crop = [slice(*(int(end) if end.strip() else None for end in (start, stop))) for start, stop in ends]
        cuts = [crop] if isinstance(crop, slice) else list(crop)
        if all(isinstance(cut, slice) and cut.step in (None, 1) for cut in cuts):
            return cuts
    except (TypeError, ValueError):
        pass
    raise ValueError(f'`crop` must be slices with no step, such as numpy.s_[10:20, 5:] or "10:20,5:", not {crop!r}')
