"""From a request to /v1/tones to the work that answers it."""

import re
from functools import partial
from typing import Any

import orjson

from .. import Adc, Capture, InputError, find_bank_tones
from ..tones._answers import capture_answer
from ..tones._find import as_capture
from ._body import Body
from ._engine import Alone, Work
from ._problems import over
from ._samples import ENVELOPE, Message
from ._schemas import ToneOptions, TonesQuery, TonesRequest
from ._settings import Settings
from ._transforms import check_k, encoded, tone_plan
from ._uploads import uploaded

_DESCRIBED = re.compile(rb'"kind"\s*:\s*"(samples|streams|bank)"')
_QUICK_LENGTH = 2**17


def _record_work(capture: Capture, options: ToneOptions, settings: Settings) -> Work:
    length = len(capture.samples)

    def finish(found: Any) -> bytes:
        return orjson.dumps(capture_answer(capture, found))

    if options.frame is None:
        if options.hop:
            raise InputError("hop needs frame as well")
        heavy = length > _QUICK_LENGTH or options.k > 50 or capture.times is not None
        return Work(tone_plan(length, options, settings), capture, finish, heavy)
    count = (length - options.frame) // (options.hop or options.frame) + 1
    if count > settings.max_frames:
        raise over("max_frames", settings.max_frames, f"the number of frames, {count:,},")
    plan = tone_plan(options.frame, options, settings)
    return Work(Alone, lambda **how: list(plan.frames(capture, options.hop, **how)), finish, True)


def _bank(adcs: list[Adc], k: int, band: Any, stop: object, **how: Any) -> Any:
    return find_bank_tones(adcs, k, band=band, **how)


def _described_work(message: Message, query: TonesQuery, settings: Settings) -> Work:
    document = message.document
    if isinstance(document, dict):
        document = query.model_dump(exclude_unset=True) | document
    request = TonesRequest.model_validate(document)
    signal, rate, centre = request.signal, request.sample_rate, request.center_frequency
    if signal.kind == "bank":
        if request.band:
            raise InputError("a bank states its band in signal.band, and takes no other")
        streams = zip(message.vectors(signal.streams), signal.streams, strict=True)
        adcs = [Adc(samples, stream.sample_rate, stream.delay) for samples, stream in streams]
        check_k(settings, request.k)
        return Work(Alone, partial(_bank, adcs, request.k, signal.band), encoded, True)
    if request.times is not None:
        if signal.kind != "samples":
            raise InputError("times go with samples only")
        (samples,) = message.vectors([signal])
        return _record_work(as_capture(samples, rate, centre, request.times), request, settings)
    if rate is None:
        raise InputError("sample_rate is needed, in hertz")
    if signal.kind == "samples":
        return _record_work(Capture(message.vectors([signal])[0], rate, centre), request, settings)
    if request.length is None or request.frame:
        raise InputError(
            "streams need length, that of the record they were read from, and take no frame"
        )
    return Work(
        tone_plan(request.length, request, settings),
        Capture(message.streams(signal), rate, centre),
        encoded,
    )


def tones_work(body: Body, content_type: str, query: TonesQuery, settings: Settings) -> Work:
    enveloped = content_type.startswith(ENVELOPE)
    is_json = body.bytes()[:64].tobytes().lstrip().startswith(b"{") and not (
        query.format or query.dtype
    )
    if enveloped or (is_json and _DESCRIBED.search(body.bytes().data)):
        return _described_work(Message(body, enveloped, settings), query, settings)
    return _record_work(*uploaded(body, content_type, query, settings), settings)
