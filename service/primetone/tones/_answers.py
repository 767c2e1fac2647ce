"""The JSON answer for a capture, which the server and the command line both give."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from .._caveats import Caveat, warned, warning_fields
from .._errors import LimitError
from .._result import RESULT_FORMAT
from ..backends._driver import poll_stop
from ..captures._binary import scale_in
from ..captures._capture import CLOCK_FIELDS, Capture, changed, rows_of
from ._find import TonePlan
from ._frames import frame_of, frame_starts
from ._measure import channel_plan
from ._tracks import tracks_of
from ._uneven import is_mostly_gaps
from .joint._plans import JointPlan, spectra_in
from .view._levels import levels_of
from .view._trace import trace_of, waterfall_of
from .view._waveform import waveform_of

Answer = dict[str, Any]
AnyPlan = TonePlan | JointPlan

NO_TRACE = Caveat(
    "no_trace", "Only a part of the samples was read, so there is no trace of the whole spectrum."
)


def plan_for(length: int, k: int, *, has_channels: bool, trace: bool, **asked: Any) -> AnyPlan:
    """A trace needs every sample, so with one `auto` reads them all if the limits allow."""
    if has_channels or asked.get("damped"):
        return channel_plan(length, k, **asked)
    if trace and asked["method"] == "auto":
        densely: dict[str, Any] = asked | {"method": "dense"}
        with suppress(LimitError):
            return TonePlan(length, k, **densely)
    return TonePlan(length, k, **asked)


def about_capture(capture: Capture) -> Answer:
    scale = scale_in(capture.samples)
    clock = {name: getattr(capture, name) for name in CLOCK_FIELDS if capture.time_unit}
    return (
        {
            "sample_rate": capture.sample_rate,
            "channel": capture.channel,
            "channels": capture.channels,
            "file_format": capture.format,
            "samples": len(capture.samples),
            "unit": capture.unit,
        }
        | ({"scale": scale} if scale else {})
        | clock
    )


def answer_of(found: Any, traced: Capture | None = None) -> Answer:
    """Of what a plan gives. With the record that it is of, it has what a plot needs as well."""
    answer = found.to_dict()
    if traced is None:
        return answer
    answers = answer.get("by_channel", [answer])
    for own, spectrum, row in zip(answers, spectra_in(found), rows_of(traced), strict=True):
        for tone, levels in zip(own["tones"], levels_of(spectrum), strict=True):
            tone |= levels | tone
        if spectrum.method == "dense" and not is_mostly_gaps(row.times):
            own |= {"trace": trace_of(row, spectrum), "waveform": waveform_of(row, spectrum)}
        else:
            own |= warning_fields((*spectrum.warnings, NO_TRACE))
    return answer | answers[0]


def capture_answer(capture: Capture, trace: bool, found: Any) -> Answer:
    answer = answer_of(found, capture if trace else None)
    if trace and capture._start:
        for each in answer.get("by_channel", [answer]):
            if waveform := each.get("waveform"):
                waveform["times"] = [capture._start + time for time in waveform["times"]]
    return answer | about_capture(capture)


def frame_answers(
    capture: Capture, plan: AnyPlan, frame: int, hop: int | None, trace: bool, **how: Any
) -> Iterator[Answer]:
    """With `trace`, each frame has its own. `how` goes to the plan's `frames`."""
    if not trace:
        yield from map(answer_of, plan.frames(capture, hop, **how))
        return
    starts = frame_starts(len(capture.samples), frame, hop)[how.get("first", 0) :]
    for found, start in zip(plan.frames(capture, hop, **how), starts, strict=False):
        cut = partial(frame_of, start=start, frame=frame)
        yield answer_of(found, changed(capture, cut))


def about_frames(
    capture: Capture,
    plan: AnyPlan,
    frame: int,
    hop: int | None,
    trace: bool,
    stop: Callable[[int], bool] | None = None,
    **how: Any,
) -> Answer:
    """What an answer holds beside its `frames`. `how` gives the back end and the workers."""
    about = {"format": RESULT_FORMAT} | about_capture(capture)
    if not trace:
        return about
    if isinstance(plan, TonePlan):
        about["tracks"] = tracks_of(plan, capture, hop, stop=stop, **how).to_dict()
    if plan.method != "dense":
        return warned(about, NO_TRACE)
    starts = frame_starts(len(capture.samples), frame, hop)
    return about | {
        "waterfall": waterfall_of(capture, frame, starts, partial(poll_stop, stop, [0]))
    }
