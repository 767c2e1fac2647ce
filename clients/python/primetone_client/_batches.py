"""The rows of a matrix, through /v1/batch."""

from collections.abc import Callable
from typing import Any

from ._errors import InputError, refusal
from ._inputs import Options, is_labelled
from ._protocol import Talk, on_backend
from ._results import Spectrum
from ._wire import as_vector, counted, enveloped, given, size_of

_LONGEST_ROW = 2**20  # bytes; of a longer row it is cheaper to send only the planned samples
_MOST_ROWS, _MOST_BYTES = 1024, 2**26  # in one request


def is_matrix(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return bool(x) and hasattr(x[0], "__len__") and not isinstance(x[0], str | bytes)
    return len(getattr(x, "shape", ())) == 2 and not is_labelled(x)


def _batch(vectors: list[Any], options: Options) -> Talk[list[Any]]:
    signals = ({"kind": "samples", **counted(values)} for values in vectors)
    requests = [given(options) | {"signal": signal} for signal in signals]
    answers = (yield enveloped("v1/batch", {"requests": requests}, vectors))["answers"]
    return [
        Spectrum(each) if "tones" in each else refusal(each["status"], each) for each in answers
    ]


def _alone(talk: Talk[Spectrum]) -> Talk[list[Any]]:
    try:
        return [(yield from talk)]
    except InputError as error:
        return [error]


def rows(
    matrix: Any,
    one: Callable[[Any], Talk[Spectrum]],
    options: Options,
    backend: str,
    limit: int,
    return_errors: bool,
) -> Talk[list[Any]]:
    """Each row's `Spectrum` or error. `one` is the conversation for a row that is too long to send
    whole."""
    vectors = [as_vector(f"row {number}", row) for number, row in enumerate(matrix)]
    widest = max(map(size_of, vectors), default=1)
    is_long = widest > min(_LONGEST_ROW, limit)
    step = 1 if is_long else min(_MOST_ROWS, min(_MOST_BYTES, limit) // widest)
    results: list[Any] = []
    for first in range(0, len(vectors), step):
        part = vectors[first : first + step]
        results += yield from (_alone(one(part[0])) if is_long else _batch(part, options))
        for number, result in enumerate(results[first:], first):
            if isinstance(result, Spectrum):
                on_backend(backend, result)
            elif not return_errors:
                result.args = (f"row {number}: {result}",)
                raise result
    return results
