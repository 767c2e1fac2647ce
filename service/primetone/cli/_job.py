"""One file's tones, computed in this process. Dask's workers run these functions too."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .. import Capture, InputError
from .._errors import whole
from ..captures._read import READING, read_record
from ..tones._answers import AnyPlan, about_frames, capture_answer, frame_answers, plan_for
from ..tones._measure import distortion_plan
from ..tones._settings import SHORTEST
from ..tones._span import Span, within
from ._text import Answer

_ASKING = ("method", "min_amplitude", "band", "dynamic_range")
_OF_DISTORTION = (
    "harmonics",
    "fold_aliases",
    "full_scale",
    "tones",
    "band",
    "fundamental",
    "weighting",
)


class Job(NamedTuple):
    """The options that decide an answer, named as its route names them. Others are None."""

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
    damped: bool | None
    channels: str | None
    trace: bool | None
    harmonics: int | None
    fold_aliases: bool | None
    full_scale: float | None
    tones: int | None
    span: Span | None
    time_column: str | None
    time_unit: str | None
    missing: str | None
    fundamental: float | None
    weighting: str | None
    follow: bool | None

    @classmethod
    def of(cls, options: Any) -> "Job":
        """`--band` makes a bank, so this band is `--within`."""
        given = vars(options) | {"band": options.within, "channel": (options.channel or [None])[-1]}
        given["trace"] = options.trace or bool(options.plot) or None
        given["missing"] = options.missing and ",".join(options.missing)
        if (span := (options.start, options.end)) != (None, None):
            given["span"] = span
        return cls(*(given.get(name) for name in cls._fields))

    @property
    def route(self) -> str:
        return "v1/tones" if self.harmonics is None else "v1/distortion"

    def check(self) -> None:
        if self.frame is None and self.hop is not None:
            raise InputError("--hop needs --frame as well")
        if self.hop is not None:
            whole("--hop", self.hop, 1, 2**53)
        self.plan(2**16 if self.frame is None else whole("--frame", self.frame, SHORTEST, 2**40))

    def plan(self, length: int) -> AnyPlan:
        if self.harmonics is not None:
            wanted = {name: getattr(self, name) for name in _OF_DISTORTION}
            return distortion_plan(length, follow=self.follow is not False, **wanted)
        asked = {name: getattr(self, name) for name in _ASKING} | {"damped": bool(self.damped)}
        has_channels = self.channels is not None
        return plan_for(length, self.k, has_channels=has_channels, trace=bool(self.trace), **asked)

    def read(self, path: str) -> Capture:
        reading = {name: getattr(self, name) for name in READING}
        record = read_record(path, self.channels, self.center_frequency, uneven=True, **reading)
        return within(record, self.span)

    def frame_count(self, capture: Capture) -> int:
        frame = self.frame or len(capture.samples)
        return max(1, (len(capture.samples) - frame) // (self.hop or frame) + 1)

    def answer(
        self, capture: Capture, watch: Callable[[Any], Iterable[Any]] = iter, **how: Any
    ) -> Answer:
        """`watch` wraps the frames as they are computed."""
        if not self.frame:
            (found,) = self.plan(len(capture.samples)).run_many([capture], **how)
            return capture_answer(capture, bool(self.trace), found)
        cut = capture, self.plan(self.frame), self.frame, self.hop
        frames = list(watch(frame_answers(*cut, False, **how)))
        return {"frames": frames} | about_frames(*cut, bool(self.trace and not how.get("first")))
