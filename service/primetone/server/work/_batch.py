"""/v1/batch: many requests as one work. Those that share a plan share its launches."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import BackendError, InputError
from ...signals._lazy import part_of
from .._problems import over, told_of
from .._settings import Settings
from ..request._schemas import (
    BatchQuery,
    DistortionOptions,
    DistortionRequest,
    ToneOptions,
    TonesRequest,
    TransformOptions,
    TransformRequest,
)
from ._samples import Vectors, raw_samples, sample_width
from ._tone_requests import capture_of, described_tones, record_work
from ._transforms import array_work, described_transform
from ._work import Alone, Answer, Work, outcomes_of

_QUICK_SIGNALS = 16  # more are long work, even if each is quick
_Preparing = Callable[[], Work]


def _vectors_in(request: Any) -> list[Any]:
    signal = request.get("signal") if isinstance(request, dict) else None
    streams = signal.get("streams") if isinstance(signal, dict) else None
    listed = streams if isinstance(streams, list) else [signal]
    return [each for each in listed if isinstance(each, dict) and each.get("count") is not None]


def _size_of(number: int, request: Any) -> int:
    """Of its samples in an envelope. They are passed over even if it is wrong in other ways."""
    size = 0
    for vector in _vectors_in(request):
        count, dtype = vector["count"], vector.get("dtype", "complex128")
        try:
            if not isinstance(count, int | float) or count < 0 or count % 1:
                raise InputError(f"count must be a whole number, not {count!r:.40}")
            size += int(count) * sample_width(str(dtype))
        except InputError as error:
            raise InputError(f"the samples from request {number} on are lost: {error}") from None
    return size


def _task_of(request: dict[str, Any]) -> Any:
    if "task" in request:
        return request["task"]
    signal = request.get("signal")
    is_bank = isinstance(signal, dict) and signal.get("kind") == "bank"
    return "tones" if is_bank or "sample_rate" in request or "times" in request else "transform"


def _described(request: Any, shared: dict[str, Any], vectors: Vectors, settings: Settings) -> Work:
    if not isinstance(request, dict):
        raise InputError("a request must be a JSON object")
    task = _task_of(request := shared | request)
    if task == "tones":
        return described_tones(TonesRequest.model_validate(request), vectors, settings)
    if task == "distortion":
        return described_tones(DistortionRequest.model_validate(request), vectors, settings)
    return described_transform(TransformRequest.model_validate(request), vectors, settings)


def _listed(
    requests: list[Any], data: NDArray[np.uint8], query: BatchQuery, settings: Settings
) -> Iterator[_Preparing]:
    vectors, shared = Vectors(data), query.stated()
    for name in sorted(shared.keys() & {"dtype", "length"}):
        raise InputError(f"{name} in the query is for a raw body, and this one is JSON")
    for number, request in enumerate(requests):
        own = Vectors(vectors.take(_size_of(number, request) if len(data) else 0))
        yield partial(_described, request, shared, own, settings)
    vectors.require_end()


def _rows(values: Any, length: int | None, settings: Settings) -> Iterable[Any]:
    if values.ndim == 2:
        if length not in (None, values.shape[1]):
            raise InputError(f"length is {length:,}, but the rows have {values.shape[1]:,} samples")
        _check_count(len(values), settings)
        return values
    if length is None or len(values) % length:
        raise InputError(
            f"length must be that of each signal, and so divide the body's {len(values):,} samples"
        )
    _check_count(len(values) // length, settings)
    return (part_of(values, np.s_[at : at + length]) for at in range(0, len(values), length))


def _check_count(count: int, settings: Settings) -> None:
    if count > settings.max_signals:
        raise over("max_signals", settings.max_signals, f"the number of signals, {count:,},")


def _work_of(preparings: Iterable[_Preparing], request_id: str, settings: Settings) -> Work:
    outcomes: list[Any] = []
    kinds: dict[Hashable, dict[int, Work]] = defaultdict(dict)
    heavy, memory = False, 0
    for place, prepare in enumerate(preparings):
        outcomes.append(None)
        try:
            work = prepare()
        except Exception as error:
            outcomes[place] = told_of(error, request_id).document(request_id)
        else:
            kinds[work.kind][place] = work
            heavy, memory = heavy or work.heavy, max(memory, work.memory)

    def compute(stop: Callable[[int], bool], **how: Any) -> Answer:
        for works in kinds.values():
            found = outcomes_of(list(works.values()), stop=lambda _: stop(0), **how)
            for place, outcome in zip(works, found, strict=True):
                if isinstance(outcome, BackendError):
                    raise outcome
                if isinstance(outcome, Exception):
                    outcome = told_of(outcome, request_id).document(request_id)
                outcomes[place] = outcome
        return {"answers": outcomes}

    return Work(Alone, compute, dict, heavy or len(outcomes) > _QUICK_SIGNALS, memory)


def listed_batch(
    requests: list[Any],
    data: NDArray[np.uint8],
    query: BatchQuery,
    request_id: str,
    settings: Settings,
) -> Work:
    _check_count(len(requests), settings)
    return _work_of(list(_listed(requests, data, query, settings)), request_id, settings)


def raw_batch(
    data: NDArray[np.uint8], query: BatchQuery, request_id: str, settings: Settings
) -> Work:
    """Of a .npy matrix with a signal in each row, or of bare signals end to end."""
    stated = query.stated()
    shared = {name: stated[name] for name in stated.keys() - {"task", "dtype", "length"}}
    samples = raw_samples(data, query.dtype, axes=2)
    rows = [samples._replace(values=row) for row in _rows(samples.values, query.length, settings)]
    if (task := _task_of(stated)) != "transform":
        asked = (ToneOptions if task == "tones" else DistortionOptions).model_validate(shared)
        captures = [capture_of(row, asked) for row in rows]
        preparings = [partial(record_work, capture, asked, settings) for capture in captures]
    else:
        options = TransformOptions.model_validate(shared)
        preparings = [partial(array_work, options, row, settings) for row in rows]
    return _work_of(preparings, request_id, settings)
