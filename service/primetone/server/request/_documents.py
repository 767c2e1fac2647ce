"""The JSON of a request: telling it from data, and parsing it within the limits.

An envelope is a document's length in 4 little-endian bytes, the document, and then samples.
"""

import json
import re
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from ... import InputError
from .._problems import Problem, over
from .._settings import Settings

ENVELOPE = "application/vnd.primetone.samples"
SNIFFED = 16  # bytes that tell whether a body may be JSON
_MOST_CONTAINERS = 2**19  # lists and objects in one document
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_MARKS = b"\xef\xbb\xbf\xfe\xff\0"  # of byte order, and the zeros of UTF-16 and UTF-32
_OPENING = re.compile(rb'\s*(\{\s*("|$)|$)')
_KIND = re.compile(rb'"kind"\s*:\s*"(samples|channels|streams|bank|tones|expression)"')
_SIGNAL = re.compile(rb'"signal"\s*:\s*\{')
_OF_SIGNAL = re.compile(rb'"(kind|re|streams|count)"\s*:')


class Unwrapped(NamedTuple):
    document: Any
    samples: NDArray[np.uint8]  # the bytes after it


def looks_enveloped(head: bytes) -> bool:
    return head[4:5] == b"{" and head[3] < ord("\t") and bool(head[:4].strip(_MARKS))


def looks_like_json(head: bytes) -> bool:
    text = head[:SNIFFED].translate(None, _MARKS)
    return bool(text and _OPENING.match(text))


def _text_of(data: NDArray[np.uint8], is_enveloped: bool, settings: Settings) -> tuple[bytes, int]:
    """As far as the limit, and a byte; then where it ends."""
    end = 4 + int.from_bytes(data[:4].tobytes(), "little") if is_enveloped else len(data)
    return data[4 * is_enveloped : end][: settings.max_json_bytes + 1].tobytes(), end


def is_request(data: NDArray[np.uint8], is_enveloped: bool, settings: Settings) -> bool:
    """One with a mistake in it is a request too, so that the mistake is named."""
    text, end = _text_of(data, is_enveloped, settings)
    text = text.replace(b"\0", b"")
    signal = _SIGNAL.search(text)
    return end <= len(data) and bool(
        _KIND.search(text) or (signal and _OF_SIGNAL.search(text, signal.end()))
    )


def unwrapped(data: NDArray[np.uint8], is_enveloped: bool, settings: Settings) -> Unwrapped:
    text, end = _text_of(data, is_enveloped, settings)
    if end > len(data):
        raise InputError("the envelope is shorter than the length that it begins with")
    document = parse_json(text, settings)
    if not isinstance(document, dict | list):
        raise InputError("the request must be a JSON object")
    return Unwrapped(document, data[end:])


def parse_json(text: bytes, settings: Settings) -> Any:
    if len(text) > settings.max_json_bytes:
        raise over("max_json_bytes", settings.max_json_bytes, "the JSON's size in bytes", 413)
    if (encoding := json.detect_encoding(text)) != "utf-8":
        text = text.decode(encoding, "replace").encode()
    if (containers := text.count(b"[") + text.count(b"{")) > settings.max_json_depth:
        if max(containers, text.count(b'"') // 8) > _MOST_CONTAINERS:
            raise Problem(413, "limit", f"the JSON has over {_MOST_CONTAINERS:,} lists and objects")
        brackets = np.frombuffer(_STRING.sub(b"", text).translate(None, _NOT_BRACKETS), np.uint8)
        if np.where(brackets & 2, 1, -1).cumsum().max(initial=0) > settings.max_json_depth:
            raise over("max_json_depth", settings.max_json_depth, "the JSON's depth")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if re.match(
            r"-?(NaN|Infinity)", error.doc[max(error.pos - 1, 0) : error.pos + 10].lstrip(" ,[:")
        ):
            raise InputError(
                f"the body has NaN or infinity at character {error.pos:,}; values must be finite"
            ) from None
        raise InputError(f"the body is not valid JSON: {error}") from None
