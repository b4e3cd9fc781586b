"""The extension module, whose source is in `python/src`."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import TypeAlias, TypedDict, final, type_check_only

from typing_extensions import Self

from ._request import Regression, Request

__all__ = ["VERSION", "Job", "Store", "adapters", "main", "overview_png", "predictors", "restored", "save"]

_Buffer: TypeAlias = tuple[Sequence[int], bytearray]
_Listener: TypeAlias = Callable[[str, float, list[str]], object]
_Path: TypeAlias = str | PathLike[str]

VERSION: str

@type_check_only
class Parts(TypedDict):
    mean: _Buffer
    std: _Buffer
    mode: _Buffer
    prior: _Buffer | None
    noise: _Buffer | None
    residual: _Buffer | None
    ess: _Buffer
    rhat: _Buffer
    observed: _Buffer
    quantiles: list[tuple[float, _Buffer]]
    draws: _Buffer | None
    traces: str
    regions: str
    contrasts: str
    sources: str
    psf: _Buffer | None
    complex: _Buffer | None
    coils: _Buffer | None
    set_aside: str
    summary: str
    warnings: list[str]

@final
class Job:
    def __new__(cls, request: Request, camera: Sequence[Job] = ...) -> Self: ...
    def rotation(self) -> tuple[float, list[float]] | None: ...
    def sample(self, listener: _Listener) -> Parts: ...
    def fit_for_shares(self, listener: _Listener, count: int) -> None: ...
    def sample_share(self, listener: _Listener, index: int, count: int, path: _Path) -> None: ...
    def merge(self, paths: Sequence[_Path]) -> Parts: ...

@final
class Store:
    def __new__(
        cls, folder: _Path, frames: int | None, sides: Sequence[int] | None, probe: Job | None, is_stack: bool = False
    ) -> Self: ...
    @staticmethod
    def probes(sides: Sequence[int]) -> list[list[tuple[int, int]]]: ...
    @staticmethod
    def memory_of_a_piece(memory: int | None) -> int | None: ...
    def windows(self) -> list[list[tuple[int, int]] | None]: ...
    def checkpoint(self, part: int) -> _Path: ...
    def has(self, part: int, fingerprint: str) -> bool: ...
    def put(self, part: int, fingerprint: str, parts: Parts) -> None: ...
    def get(self, part: int) -> Parts: ...
    def summary(self) -> str: ...
    def save(self, labels: str, directory: _Path) -> str: ...

def adapters() -> list[tuple[str, str, str]]: ...
def main(args: Sequence[str]) -> int: ...
def overview_png(parts: Parts, labels: str) -> bytes: ...
def predictors(regression: Regression, observed: bytes) -> tuple[list[str], bool]: ...
def restored(parts: Parts) -> bytearray: ...
def save(parts: Parts, labels: str, directory: _Path) -> None: ...
