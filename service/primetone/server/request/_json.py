"""Parses JSON in a known amount of memory, and without holding the interpreter for long.

A number takes 40 bytes in a Python list, and one call of the parser stops every other thread. So
the lists of samples are found first, and are parsed a piece at a time into arrays. What is left,
the skeleton, is parsed whole, and has limits of its own.
"""

import re
import secrets
import threading
import time
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from ... import InputError
from .._problems import Problem, over
from .._settings import Settings
from ._documents import Poll, Text

_BINARY_FORMS = "send the samples in binary: raw, as a .npy or WAV file, or in an envelope"

# A skeleton at these limits holds the parser for a few tenths of a second.
_MOST_BYTES, _MOST_VALUES, _MOST_CONTAINERS = 2**25, 2**22, 2**19
# Long ones are parsed one at a time, with a pause between in which the event loop can run.
_LONG_SKELETON, _PAUSE_SECONDS, _LONG_PARSE = 2**20, 0.02, threading.Lock()
_MOST_OBJECTS = 2**16  # of one list, unless the settings allow more; they are checked in one call
_MOST_KEYS = 1000  # of one object; each that is unknown costs an error message
# Bytes of memory: for a sample, with its copy as a complex number; for a byte of the skeleton, in
# the parser; for a value in it; and for a list or an object, with the model that is made of it.
_SAMPLE_BYTES, _TEXT_BYTES, _VALUE_BYTES, _CONTAINER_BYTES = 16, 16, 80, 800
_PIECE = 2**17  # bytes of numbers, which are parsed in a few milliseconds
_SAMPLES = re.compile(rb'"(?:re|im|times|starts)"\s{0,64}:\s{0,256}\[(?!\s{0,256}\])')
_OF_NUMBERS = b"0123456789+-.eE, \t\r\n"
_STAND_IN = secrets.token_hex(8)  # with its number, in the place of a list that was taken out


class _Numbers(NamedTuple):
    cuts: list[int]  # the places of its brackets, and of a comma after each piece
    length: int


class Outline(NamedTuple):
    """What is known of a document before it is parsed."""

    text: Text
    lists: list[_Numbers]
    memory: int  # the bytes that parsing it takes


def _too_large(what: str) -> Problem:
    return Problem(413, "limit", f"the JSON has over {what}; {_BINARY_FORMS}")


def _too_costly(most: int) -> Problem:
    told = f"parsing the JSON would take over {most:,} bytes (half of PRIMETONE_MAX_MEMORY)"
    return Problem(413, "limit", f"{told}; {_BINARY_FORMS}")


def _numbers_at(text: Text, opening: int, most: int, poll: Poll) -> _Numbers | None:
    """None for a list that holds anything else, which is left for the parser to name. It looks
    no further once the numbers would take over `most` bytes."""
    cuts, length = [opening], 0
    while True:
        poll()
        first, last = cuts[-1] + 1, min(cuts[-1] + 1 + _PIECE, text.end)
        closing = text.buffer.find(b"]", first, last)
        cuts.append(closing if closing >= 0 else text.buffer.rfind(b",", first, last))
        if cuts[-1] < 0 or (piece := text.buffer[first : cuts[-1]]).translate(None, _OF_NUMBERS):
            return None
        length += piece.count(b",") + 1
        if closing >= 0 or _SAMPLE_BYTES * length > most:
            return _Numbers(cuts, length)


def _between(text: Text, lists: list[_Numbers]) -> list[Text]:
    starts = [text.start, *(each.cuts[-1] + 1 for each in lists)]
    ends = [*(each.cuts[0] for each in lists), text.end]
    return [Text(text.buffer, *span) for span in zip(starts, ends, strict=True)]


def outline(text: Text, most: int, poll: Poll) -> Outline:
    """Refuses a document that would take over `most` bytes to parse."""
    lists: list[_Numbers] = []
    place, size, memory = text.start, text.end - text.start, 0
    end = min(place + _MOST_BYTES, text.end)  # of the search, which a skeleton cannot outrun
    while len(lists) <= _MOST_CONTAINERS and (match := _SAMPLES.search(text.buffer, place, end)):
        place = match.end()
        if numbers := _numbers_at(text, place - 1, most - memory, poll):
            if (memory := memory + _SAMPLE_BYTES * numbers.length) > most:
                raise _too_costly(most)
            lists.append(numbers)
            taken, place = numbers.cuts[-1] - place, numbers.cuts[-1]
            size, end = size - taken, min(end + taken, text.end)
    values, containers = 0, len(lists)
    for part in _between(text, lists) if size <= _MOST_BYTES else ():
        for piece in part.pieces(poll):
            values += piece.count(b",") + piece.count(b":")
            containers += piece.count(b"[") + piece.count(b"{")
    if containers > _MOST_CONTAINERS:
        raise _too_large(f"{_MOST_CONTAINERS:,} lists and objects")
    if size > _MOST_BYTES or values > _MOST_VALUES:
        what = f"{_MOST_BYTES:,} bytes or {_MOST_VALUES:,} values"
        raise _too_large(f"{what} outside its lists of samples, which hold finite numbers only")
    memory += _TEXT_BYTES * size + _VALUE_BYTES * values + _CONTAINER_BYTES * containers
    if memory > most:
        raise _too_costly(most)
    return Outline(text, lists, memory)


def _not_json(error: orjson.JSONDecodeError, place: int, settings: Settings) -> Exception:
    near = error.doc[max(error.pos - 1, 0) : error.pos + 10].lstrip(" ,[:")
    if re.match(r"-?(NaN|Infinity)", near):
        return InputError(
            f"the body has NaN or infinity at character {place:,}; values must be finite"
        )
    if "depth" in error.msg:  # the parser's own limit
        return over("max_json_depth", settings.max_json_depth, "the JSON's depth")
    return InputError(f"the body is not valid JSON: {error.msg}, at character {place:,}")


def _array(text: Text, numbers: _Numbers, settings: Settings, poll: Poll) -> NDArray[np.float64]:
    values, filled = np.empty(numbers.length), 0
    for before, after in pairwise(numbers.cuts):
        poll()
        try:  # with a zero behind, a piece that is blank is a mistake too
            some = orjson.loads(b"[%b,0]" % text.buffer[before + 1 : after])[:-1]
        except orjson.JSONDecodeError as error:
            raise _not_json(error, before - text.start + error.pos, settings) from None
        values[filled : (filled := filled + len(some))] = some
    return values


def _loaded(skeleton: bytes) -> Any:
    if len(skeleton) < _LONG_SKELETON:
        return orjson.loads(skeleton)
    with _LONG_PARSE:
        try:
            return orjson.loads(skeleton)
        finally:
            time.sleep(_PAUSE_SECONDS)


def _skeleton(text: Text, lists: list[_Numbers], settings: Settings) -> Any:
    parts = [text.buffer[part.start : part.end] for part in _between(text, lists)]
    marks = [f'"{_STAND_IN}{number}"'.encode() for number in range(len(lists))]
    try:
        return _loaded(b"".join(map(bytes.__add__, parts, [*marks, b""])))
    except orjson.JSONDecodeError as error:
        place = error.pos
        for numbers, mark in zip(lists, marks, strict=True):
            if text.start + place > numbers.cuts[0]:
                place += numbers.cuts[-1] + 1 - numbers.cuts[0] - len(mark)
        raise _not_json(error, place, settings) from None


def _check_length(container: Any, settings: Settings) -> None:
    if isinstance(container, dict):
        raise Problem(413, "limit", f"an object in the JSON has over {_MOST_KEYS:,} keys")
    most = max(_MOST_OBJECTS, settings.max_k, settings.max_signals)
    if isinstance(container[0], dict) and len(container) > most:
        raise Problem(413, "limit", f"a list in the JSON has over {most:,} objects")


def parsed(outlined: Outline, settings: Settings, poll: Poll) -> Any:
    """The document, with an array for each list of samples."""
    text, lists, _ = outlined
    document = _skeleton(text, lists, settings)
    level: list[Any] = [document] if isinstance(document, dict | list) else []
    depth = 0
    while level:
        if (depth := depth + 1) > settings.max_json_depth:
            raise over("max_json_depth", settings.max_json_depth, "the JSON's depth")
        inner = []
        for container in level:
            poll()
            if len(container) > _MOST_KEYS:
                _check_length(container, settings)
            is_object = isinstance(container, dict)
            for key, value in container.items() if is_object else enumerate(container):
                if type(value) is str and value.startswith(_STAND_IN):
                    numbers = lists[int(value[len(_STAND_IN) :])]
                    container[key] = _array(text, numbers, settings, poll)
                elif type(value) is dict or type(value) is list:
                    inner.append(value)
        level = inner
    return document
