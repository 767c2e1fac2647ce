"""The types of a request's fields, as they may be written in JSON and in a query."""

from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
    WrapValidator,
)

from ...tones._inputs import duration_of


def integral(value: Any) -> Any:
    """Some JSON writers give a million as 1e+06."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def or_array(value: Any, check: Any) -> Any:
    """The parser gives a list of samples as an array, and has checked it."""
    return value if isinstance(value, np.ndarray) else check(value)


def _pair(value: Any) -> Any:
    """A JSON array, or the text of a query or a form."""
    if isinstance(value, str):
        try:
            return tuple(map(float, value.split(",")))
        except ValueError:
            raise ValueError("must be two numbers, such as 45,65") from None
    return tuple(value) if isinstance(value, list) else value


def _ends(value: Any) -> Any:
    """As a pair, but text may leave either end blank."""
    if not isinstance(value, str):
        return _pair(value)
    try:
        start, end = (float(each) if each.strip() else None for each in value.split(","))
    except ValueError:
        raise ValueError("must be START,END in seconds, such as 45,90 or 45, or ,90") from None
    return start, end


def _length(value: Any) -> int | str:
    """A number of samples, or a time that the sample rate will turn into one."""
    if isinstance(value, str) and duration_of(value) is not None:
        return value
    with suppress(ValueError):
        count = integral(float(value) if isinstance(value, str) else value)
        if type(count) is int and 1 <= count <= 2**53:
            return count
    raise ValueError("must be a number of samples, or a time such as 100ms")


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must have printable characters only")
    return text


Length = Annotated[
    int | str,
    PlainValidator(_length),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string"}]}),
]
Label = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
Whole = Annotated[int, BeforeValidator(integral)]
Count = Annotated[int, Field(ge=1), BeforeValidator(integral)]
Positive = Annotated[float, Field(gt=0)]
Numbers = Annotated[list[float], Field(fail_fast=True), WrapValidator(or_array)]
Band = Annotated[list[float], Field(min_length=2, max_length=2, description="Low and high, in Hz")]
Within = Annotated[
    tuple[float, float] | None,
    BeforeValidator(_pair),
    WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}),
    Field(description="Low and high, in Hz; in a query, `LOW,HIGH`. Only tones in it count"),
]
_End = Annotated[float, Field(allow_inf_nan=True)] | None  # refused with the record's length
Span = Annotated[
    tuple[_End, _End] | None,
    BeforeValidator(_ends),
    WithJsonSchema(
        {
            "type": "array",
            "items": {"anyOf": [{"type": "number"}, {"type": "null"}]},
            "minItems": 2,
            "maxItems": 2,
        }
    ),
    Field(
        description="Start and end, in seconds from the first sample; in a query, `START,END`. "
        "Either may be null, or blank"
    ),
]
