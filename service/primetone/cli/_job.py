"""One file's tones, computed in this process. Dask's workers run these functions too."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from .. import Capture, InputError, TonePlan, read_capture
from .._errors import whole
from ..tones._answers import capture_answer
from ..tones._settings import SHORTEST
from ._text import Answer

READING = ("channel", "sample_rate", "format", "dtype", "encoding", "decimal", "partial")
_ASKING = ("method", "min_amplitude", "band", "dynamic_range")


class Job(NamedTuple):
    """The options of `primetone tones` that decide an answer, named as /v1/tones names them."""

    k: int
    min_amplitude: float | None
    method: str
    frame: int | None
    hop: int | None
    center_frequency: float | None
    channel: str | None
    sample_rate: float | None
    format: str | None
    dtype: str | None
    encoding: str | None
    decimal: str | None
    partial: bool
    band: tuple[float, float] | None
    dynamic_range: float | None

    @classmethod
    def of(cls, options: Any) -> "Job":
        """`--band` makes a bank, so this band is `--within`."""
        given = vars(options) | {"band": options.within}
        return cls(*(given[name] for name in cls._fields))

    def check(self) -> None:
        if self.frame is None and self.hop is not None:
            raise InputError("--hop needs --frame as well")
        if self.hop is not None:
            whole("--hop", self.hop, 1, 2**53)
        self.plan(2**16 if self.frame is None else whole("--frame", self.frame, SHORTEST, 2**40))

    def plan(self, length: int) -> TonePlan:
        return TonePlan(length, self.k, **{name: getattr(self, name) for name in _ASKING})

    def read(self, path: str) -> Capture:
        capture = read_capture(path, uneven=True, **{name: getattr(self, name) for name in READING})
        centre = self.center_frequency
        return capture if centre is None else replace(capture, center_frequency=centre)

    def frame_count(self, capture: Capture) -> int:
        frame = self.frame or len(capture.samples)
        return max(1, (len(capture.samples) - frame) // (self.hop or frame) + 1)

    def answer(
        self, capture: Capture, watch: Callable[[Any], Iterable[Any]] = iter, **how: Any
    ) -> Answer:
        """`watch` wraps the frames as they are computed."""
        if self.frame:
            return capture_answer(
                capture, watch(self.plan(self.frame).frames(capture, self.hop, **how))
            )
        (found,) = self.plan(len(capture.samples)).run_many([capture], **how)
        return capture_answer(capture, found)
