"""From a request to /v1/tones or /v1/distortion to the work that answers it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ... import Adc, Capture, InputError, Spectrum, find_bank_tones
from ..._caveats import warned
from ...backends._driver import poll_stop
from ...captures._capture import Channels, rows_of
from ...tones._answers import (
    NO_TRACE,
    AnyPlan,
    about_capture,
    about_frames,
    capture_answer,
    frame_answers,
)
from ...tones._find import as_capture
from ...tones._frames import frame_starts
from ...tones._inputs import framing
from ...tones._measure import as_channels, distortion_plan
from ...tones._span import within
from ...tones._tracks import tracks_of
from ...tones.joint._plans import JointPlan
from ...tones.view._trace import waterfall_of
from .._encoding import fragment
from .._problems import over
from .._settings import Settings
from ..request._schemas import (
    BankSignal,
    DistortionOptions,
    DistortionRequest,
    FileQuery,
    RecordOptions,
    StreamsSignal,
    ToneOptions,
    TonesRequest,
    completed,
)
from ._samples import Samples, Vectors
from ._saved_plans import as_planned, require_same_grids
from ._transforms import check_k, tone_plan
from ._work import Alone, Answer, Work

_QUICK_LENGTH = 2**17  # samples, and tones, that take a few milliseconds
_QUICK_K = 50
_HIGHEST_RATE = 1e290  # beyond it, or under its inverse, times and frequencies overflow a double
_SAMPLE_BYTES = 64  # of memory, for each sample that is held
_FRAME_BYTES = 1000  # of an answer and its copy, for each frame and for each of its tones
_POINT_BYTES = 200  # of tracks, for each tone of each frame, as arrays, lists and text
_HELD_SAMPLES = 2**21  # in a batch of short frames, or in the first strides of a long record

Request = TypeVar("Request", TonesRequest, DistortionRequest)


def tone_memory(plan: AnyPlan, capture: Capture) -> int:
    """About what the tones of a record take, or those of its frames."""
    if isinstance(plan, JointPlan):
        return plan.sample_bytes * plan.length * len(rows_of(capture))
    held = plan.grids[0].length if plan.method == "dense" else 0
    return _SAMPLE_BYTES * max(held, min(len(capture.samples), _HELD_SAMPLES))


class Frames(NamedTuple):
    """A record, and how it is cut."""

    capture: Capture
    plan: AnyPlan
    frame: int
    hop: int
    trace: bool
    total: int
    tones: int  # in each, at most

    def answers(self, **how: Any) -> Iterator[Answer]:
        return frame_answers(self.capture, self.plan, self.frame, self.hop, self.trace, **how)

    def work(
        self, compute: Callable[..., Any], finish: Callable[[Any], Any], size: int = 0
    ) -> Work:
        """`size` is that of the answer, in bytes."""
        return Work(Alone, compute, finish, True, tone_memory(self.plan, self.capture) + size)


def _all_frames(frames: Frames) -> Work:
    def compute(**how: Any) -> Answer:
        answers = frames._replace(trace=False).answers(**how)
        each = [fragment(answer) for answer in answers]
        cut = frames.capture, frames.plan, frames.frame, frames.hop
        about = about_frames(*cut, frames.trace, **how)
        return {"frames": each} | {name: fragment(value) for name, value in about.items()}

    return frames.work(compute, dict, _FRAME_BYTES * (1 + frames.tones) * frames.total)


def tracks_work(settings: Settings, frames: Frames) -> Work:
    capture, plan = frames.capture, frames.plan
    if isinstance(plan, JointPlan):
        raise InputError("this route takes neither channels nor damped; /v1/tones with frame does")
    if (size := _POINT_BYTES * frames.tones * frames.total) > settings.max_memory:
        raise over("max_memory", settings.max_memory, f"the tracks' size, {size:,} bytes,")

    def compute(stop: Callable[[int], bool], **how: Any) -> Answer:
        answer = tracks_of(plan, capture, frames.hop, stop=stop, **how).to_dict()
        answer |= about_capture(capture) | {"tracks": list(map(fragment, answer["tracks"]))}
        if frames.trace and plan.method != "dense":
            return warned(answer, NO_TRACE)
        if frames.trace:
            starts = frame_starts(len(capture.samples), frames.frame, frames.hop)
            poll = partial(poll_stop, stop, [0])
            answer["waterfall"] = waterfall_of(capture, frames.frame, starts, poll)
        return answer

    return frames.work(compute, dict, size)


OfFrames = Callable[[Frames], Work]


def in_samples(frame: int | str, hop: int | str | None, rate: float | None) -> tuple[int, int]:
    if isinstance(frame, int) and not isinstance(hop, str):
        return frame, hop or frame
    if rate is None:
        raise InputError("a frame or a hop that is a time needs sample_rate")
    return framing(frame, hop, rate)


def record_plan(
    length: int, rate: float, options: Any, settings: Settings, has_channels: bool = False
) -> AnyPlan:
    """For the tones or the distortion of a record, or of a frame."""
    if not 1 / _HIGHEST_RATE <= rate <= _HIGHEST_RATE:
        raise InputError(
            f"the sample rate must be from {1 / _HIGHEST_RATE:g} to {_HIGHEST_RATE:g}, not {rate:g}"
        )
    if not isinstance(options, DistortionOptions):
        return tone_plan(length, options, settings, has_channels)
    wanted = options.harmonics, options.fold_aliases, options.full_scale, options.tones
    limits = settings.model_dump(include={"max_samples", "max_memory"})
    later = options.band, options.fundamental, options.weighting, options.follow
    return distortion_plan(length, *wanted, *later, **limits)


def record_work(
    capture: Capture, options: RecordOptions, settings: Settings, of_frames: OfFrames | None = None
) -> Work:
    length, rate = len(capture.samples), capture.sample_rate
    asked = rate, options, settings, isinstance(capture, Channels)
    if options.frame is None:
        if options.hop:
            raise InputError("hop needs frame as well")
        plan = record_plan(length, *asked)
        is_slow = options.trace or isinstance(plan, JointPlan) or capture.times is not None
        heavy = is_slow or length > _QUICK_LENGTH or getattr(options, "k", 0) > _QUICK_K
        memory = tone_memory(plan, capture) if heavy else 0
        return Work(plan, capture, partial(capture_answer, capture, options.trace), heavy, memory)
    frame, hop = in_samples(options.frame, options.hop, rate)
    if (count := (length - frame) // hop + 1) > settings.max_frames:
        raise over("max_frames", settings.max_frames, f"the number of frames, {count:,},")
    tones = options.k if isinstance(options, ToneOptions) else getattr(options, "harmonics", 1)
    frames = Frames(capture, record_plan(frame, *asked), frame, hop, options.trace, count, tones)
    return (of_frames or _all_frames)(frames)


def _bank_work(
    request: TonesRequest, signal: BankSignal, vectors: Vectors, settings: Settings
) -> Work:
    if request.band or request.frame:
        raise InputError("a bank states its band in signal.band, and takes no other, nor a frame")
    if request.damped or request.trace:
        raise InputError("damped and trace need every sample of one record, and this is a bank")
    if request.span:
        raise InputError("span is a part of one record, and this is a bank")
    samples, (low, high) = vectors.all(signal.streams), signal.band
    streams = zip(samples.values, signal.streams, strict=True)
    adcs = [Adc(values, stream.sample_rate, stream.delay) for values, stream in streams]
    check_k(settings, request.k)

    def compute(stop: object, **how: Any) -> Spectrum:
        return find_bank_tones(adcs, request.k, band=(low, high), **how)

    memory = _SAMPLE_BYTES * max(map(len, samples.values), default=0)
    return samples.stated_in(Work(Alone, compute, Spectrum.to_dict, True, memory))


def _streams_work(
    request: TonesRequest, signal: StreamsSignal, vectors: Vectors, settings: Settings
) -> Work:
    if request.length is None or request.frame:
        raise InputError(
            "streams need length, that of the record they were read from, and take no frame"
        )
    samples = vectors.streams(signal, request.length)
    if request.damped:
        raise InputError("damped needs every sample, and streams are only some")
    plan = tone_plan(request.length, request.model_copy(update={"trace": False}), settings)
    if request.plan:
        require_same_grids(request.plan, plan.grids)
    work = samples.stated_in(Work(plan, capture_of(samples, request), Spectrum.to_dict))
    return work.then(lambda answer: warned(answer, NO_TRACE)) if request.trace else work


def capture_of(
    samples: Samples, options: RecordOptions, times: list[float] | None = None
) -> Capture:
    rate, centre, span = options.sample_rate, options.center_frequency, options.span
    if times is not None:
        return replace(as_capture(samples.values, rate, centre, times, span), unit=samples.unit)
    if rate is None:
        raise InputError("sample_rate is needed, in hertz")
    whole = Capture(samples.values, rate, centre, unit=samples.unit, warnings=samples.warnings)
    return within(whole, span)


def _channels_of(samples: Samples, request: TonesRequest) -> Channels:
    rows = [capture_of(samples._replace(values=v), request, request.times) for v in samples.values]
    names = tuple(map(str, range(len(rows))))
    checked = zip(as_channels(rows, None, None, None).rows, names, strict=True)
    return Channels.of([replace(row, channel=name, channels=names) for row, name in checked])


def described_tones(
    request: TonesRequest | DistortionRequest,
    vectors: Vectors,
    settings: Settings,
    of_frames: OfFrames | None = None,
) -> Work:
    request = as_planned(request) if isinstance(request, TonesRequest) else request
    signal = request.signal
    if signal.kind == "samples":
        capture = capture_of(vectors.one(signal), request, request.times)
        return record_work(capture, request, settings, of_frames)
    assert isinstance(request, TonesRequest)
    if signal.kind == "channels":
        channels = _channels_of(vectors.all(signal.streams), request)
        return record_work(channels, request, settings, of_frames)
    if request.times is not None:
        raise InputError("times go with samples only")
    if signal.kind == "bank":
        return _bank_work(request, signal, vectors, settings)
    return _streams_work(request, signal, vectors, settings)


def with_query(request: Request, query: FileQuery) -> Request:
    options = query.stated()
    options.pop("filename", None)
    for name in sorted(options.keys() - type(request).model_fields.keys()):
        raise InputError(f"{name} is an option for a file, and the body is a JSON request")
    return completed(request, options)
