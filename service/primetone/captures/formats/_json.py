"""JSON, and JSON Lines."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import Found, Wanted, require_room, require_whole
from .._format import Fit, Format, Head
from .._variables import select
from ..resolve._dates import is_stamps
from ..resolve._missing import is_missing
from ..tables._cells import kind_of
from ..tables._text import as_utf8

Marks = tuple[float | str, ...]

_SHORTEST = 16  # of a list that is taken for samples whatever it holds
_REMARKS = r"(?:(?://|#|```)[^\n]*\n\s*)"  # comments, or the fence of a pasted block


def _is_marked(cell: str, marks: Marks) -> bool:
    is_word = "words" in marks and kind_of(cell.strip()) != "number"
    return is_missing(cell) or cell in marks or is_word


def _numbers(name: str, items: list[Any], marks: Marks) -> Iterator[tuple[str, Any]]:
    texts = [item for item in items[:_SHORTEST] if isinstance(item, str)]
    if texts and is_stamps(stamps := np.fromiter(items, object)):
        yield name, stamps
        return
    if texts and len(texts) == len(items) < _SHORTEST:
        return
    try:
        values = np.asarray(items)
        if values.dtype.kind != "i":  # stamps in nanoseconds have more digits than a double
            cells = [None if isinstance(c, str) and _is_marked(c, marks) else c for c in items]
            values = np.asarray(cells if values.dtype.kind in "OU" else values, float)
    except (TypeError, ValueError, OverflowError) as error:
        is_words = all(item is None or isinstance(item, str) for item in items)
        if len(items) >= _SHORTEST and not is_words:
            where = shown(name) if name else "at the top"
            raise InputError(
                f"the list {where} is not all numbers: {error!s:.100}; to leave out its words, set "
                "missing (--missing) to words"
            ) from None
    else:
        yield name, values


def _flattened(name: str, value: Any, marks: Marks) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        if any(isinstance(cell, list) for cell in value[0].values()) and len(value) < _SHORTEST:
            value = {str(row.get("name", n)): row for n, row in enumerate(value)}
        else:
            keys = dict.fromkeys(key for row in value[:_SHORTEST] for key in row)
            value = {key: [row.get(key) for row in value] for key in keys}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item, marks)
    elif isinstance(value, list):
        yield from _numbers(name, value, marks)
    else:
        yield name, np.asarray(value)


def _lines(text: str, wanted: Wanted) -> tuple[Any, tuple[Caveat, ...]]:
    """A first line that is unlike the next holds notes on them all."""
    rows, lines = [], text.rstrip().split("\n")
    warnings: tuple[Caveat, ...] = ()
    for number, line in enumerate(lines, 1):
        try:
            rows += [json.loads(line)] if line.strip() else []
        except ValueError as error:
            if number < len(lines):
                raise InputError(
                    f"line {number:,} is not JSON: {str(error).partition(':')[0]}"
                ) from None
            warnings = require_whole(wanted, "whole last line", 1, 0)
    first, second = [*rows, None, None][:2]
    if isinstance(first, dict) and isinstance(second, dict) and not first.keys() & second.keys():
        return first | {"": rows[1:]}, warnings
    return rows, warnings


def _parsed(path: Path, wanted: Wanted) -> tuple[dict[str, Any], tuple[Caveat, ...], bool]:
    """The variables, any warnings, and whether the file is JSON Lines."""
    require_room(wanted, 8 * path.stat().st_size)
    text = as_utf8(path.read_bytes(), wanted.encoding).decode(errors="replace")
    if remarks := re.match(_REMARKS + "+", text):
        text = "\n" * remarks[0].count("\n") + text[remarks.end() :].rstrip().removesuffix("```")
    try:
        document, warnings, is_lines = json.loads(text), (), False
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        (document, warnings), is_lines = _lines(text, wanted), True  # type: ignore[assignment]
    return dict(_flattened("", document, wanted.missing)), warnings, is_lines


def _read(path: Path, wanted: Wanted) -> Found:
    variables, warnings, is_lines = wanted.once(_parsed, path, wanted)
    return select(variables, wanted, first_will_do=is_lines, has_holes=True).warned(*warnings)


def _fit(head: Head) -> Fit:
    bare = rb'\s*(\{\s*["}]|\[\s*[-\d\[\]{"])'
    remarked = _REMARKS.encode() + rb'+(\{\s*"|\[\s*(\{|[-\d.e]+,))'
    return Fit.POSSIBLE if head.reads(bare) or head.reads(remarked) else Fit.NONE


FORMATS = [Format("json", _fit, _read)]
