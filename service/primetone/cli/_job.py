"""One file's tones, computed in this process. Dask's workers run these functions too."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .. import Capture, InputError
from .._errors import whole
from ..captures._chunks import taken_apart
from ..captures._read import READING, read_record
from ..present._text import Answer
from ..tones._answers import AnyPlan, about_frames, capture_answer, frame_answers, plan_for
from ..tones._inputs import Length, checked_rate, framing
from ..tones._measure import distortion_plan
from ..tones._settings import SHORTEST
from ..tones._span import Span, within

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
    frame: Length | None
    hop: Length | None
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
    interleaved: int | None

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
        if self.sample_rate is not None:
            checked_rate(self.sample_rate)
        if isinstance(self.hop, int):
            whole("--hop", self.hop, 1, 2**53)
        is_counted = isinstance(self.frame, int)
        self.plan(whole("--frame", self.frame, SHORTEST, 2**40) if is_counted else 2**16)

    def plan(self, length: int) -> AnyPlan:
        if self.harmonics is not None:
            wanted = {name: getattr(self, name) for name in _OF_DISTORTION}
            return distortion_plan(length, follow=self.follow is not False, **wanted)
        asked = {name: getattr(self, name) for name in _ASKING} | {"damped": bool(self.damped)}
        has_channels = self.channels is not None
        return plan_for(length, self.k, has_channels=has_channels, trace=bool(self.trace), **asked)

    def read(self, path: str) -> Capture:
        reading = {name: getattr(self, name) for name in READING}
        if self.interleaved is None:
            record = read_record(path, self.channels, self.center_frequency, uneven=True, **reading)
        else:
            record = read_record(path, None, self.center_frequency, **reading | {"channel": None})
            record = taken_apart(record, self.interleaved, self.channel, self.channels)
        return within(record, self.span)

    def frame_count(self, capture: Capture) -> int:
        if not self.frame:
            return 1
        frame, hop = framing(self.frame, self.hop, capture.sample_rate)
        return max(1, (len(capture.samples) - frame) // hop + 1)

    def answer(
        self, capture: Capture, watch: Callable[[Any], Iterable[Any]] = iter, **how: Any
    ) -> Answer:
        """`watch` wraps the frames as they are computed."""
        if not self.frame:
            (found,) = self.plan(len(capture.samples)).run_many([capture], **how)
            return capture_answer(capture, bool(self.trace), found)
        frame, hop = framing(self.frame, self.hop, capture.sample_rate)
        cut = capture, self.plan(frame), frame, hop
        frames = list(watch(frame_answers(*cut, False, **how)))
        where = {name: how[name] for name in ("backend", "workers")}
        is_traced = bool(self.trace and not how.get("first"))
        return {"frames": frames} | about_frames(*cut, is_traced, **where)
