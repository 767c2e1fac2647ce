"""The conversations about one record in hertz: tones, frames, tracks, channels and distortion."""

from pathlib import Path
from typing import Any

from ._errors import InputError
from ._inputs import Given, Options, Table, given_as, is_labelled
from ._protocol import Source, Talk, integer, on_backend, sparsely, whole
from ._results import Distortion, Spectrum, Tracks
from ._spans import part_to_send, span_as_text
from ._wire import Request, as_vector, counted, enveloped, given, upload

_OF_FILE = ("channels", "time_column", "time_unit", "time_unit_source")
_OF_SERVER = ("backend", "workers")  # which the server chooses for itself


def _file(route: str, file: Any, options: Options) -> Request:
    query = options | {"span": span_as_text(options.get("span"))}
    if isinstance(marks := query.get("missing"), list | tuple):
        query["missing"] = ",".join(map(str, marks))
    if not isinstance(file, Table):
        return upload(route, Path(file), query)
    query = given(query) | {"filename": "table.npz"}
    return Request(route, "application/octet-stream", len(file.data), lambda: [file.data], query)


def _answer(route: str, record: Given) -> Talk[Options]:
    """For a file, or for every sample of an array's span."""
    options = {name: value for name, value in record.options.items() if name not in _OF_SERVER}
    if record.is_file:
        return record.told((yield _file(route, record.x, options)))
    array = as_vector("the signal", record.x)
    part, options = part_to_send(len(array), options)
    return record.told(part.placed((yield whole(route, options, part.of(array)))))


def tones(x: Any, length: int | None, options: Options, backend: str, limit: int) -> Talk[Spectrum]:
    x, options, *_ = record = given_as(x, options)
    needs_all = options.get("times") is not None or options.get("damped") or options.get("trace")
    if record.is_file or needs_all:
        return on_backend(backend, Spectrum((yield from _answer("v1/tones", record))))
    if callable(x):
        source = Source(integer("length, which a sampler needs,", length), x, True)
    else:
        source = Source.of_array(as_vector("the signal", x))
    part, options = part_to_send(source.length, options)
    source = source if part.start is None else source.cut(part, limit)
    plan = {
        "task": "tones",
        "length": source.length,
        "k": options["k"],
        "method": options["method"],
    }
    found = yield from sparsely("v1/tones", options, plan, source, limit)
    return on_backend(backend, Spectrum(record.told(part.placed(found.to_dict())), source.length))


def _frames_of(answer: Options) -> list[Options]:
    about = {name: answer[name] for name in (*_OF_FILE, "channel", "waterfall") if name in answer}
    return [frame | about for frame in answer["frames"]]


def frames(x: Any, options: Options) -> Talk[list[Spectrum]]:
    answer = yield from _answer("v1/tones", given_as(x, options))
    backend = options.get("backend", "auto")
    return [on_backend(backend, Spectrum(frame)) for frame in _frames_of(answer)]


def tracks(x: Any, options: Options) -> Talk[Tracks]:
    found = Tracks((yield from _answer("v1/tracks", given_as(x, options))))
    return on_backend(options.get("backend", "auto"), found)


def _rows_answer(rows: Any, options: Options) -> Talk[Options]:
    records = [given_as(row, options) for row in rows]
    if not records or any(each.is_file or each.options != records[0].options for each in records):
        raise InputError(
            "rows must be one or more arrays, with one rate and one clock; or one path or table"
        )
    vectors = [as_vector(f"row {number}", each.x) for number, each in enumerate(records)]
    part, options = part_to_send(max(map(len, vectors)), records[0].options)
    vectors = list(map(part.of, vectors))
    signal = {"kind": "channels", "streams": list(map(counted, vectors))}
    answer = part.placed((yield enveloped("v1/tones", options | {"signal": signal}, vectors)))
    for frame in answer.get("frames", [answer]):
        for record, own in zip(records, frame["by_channel"], strict=True):
            record.told(own)
    return answer


def channel_tones(rows: Any, options: Options, backend: str) -> Talk[list[Any]]:
    if is_labelled(rows) or Given(rows, options).is_file:
        names = options.get("channels") or "all"
        names = names if isinstance(names, str) else ",".join(map(str, names))
        answer = yield from _answer("v1/tones", given_as(rows, options | {"channels": names}))
    else:
        answer = yield from _rows_answer(rows, options)
    about = {name: answer[name] for name in _OF_FILE if name in answer}
    found = [
        [on_backend(backend, Spectrum(each | about)) for each in frame["by_channel"]]
        for frame in answer.get("frames", [answer])
    ]
    return found if "frames" in answer else found[0]


def distortion(x: Any, options: Options, backend: str) -> Talk[Any]:
    answer = yield from _answer("v1/distortion", given_as(x, options))
    found = list(map(Distortion, _frames_of(answer) if "frames" in answer else [answer]))
    on_backend(backend, found[0].spectrum)
    return found if "frames" in answer else found[0]
