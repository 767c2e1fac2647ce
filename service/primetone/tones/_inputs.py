"""What every public call takes: an array, a capture, a path, or a labelled table."""

import os
import re
import stat
import sys
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from .._errors import InputError, finite, shown, whole
from ..backends._foreign import as_rows, as_samples
from ..captures._capture import Capture, Channels, rows_of
from ..captures._channels import MOST_CHANNELS, Take, one_channel, several_channels
from ..captures._read import read_rows
from ..captures.resolve._units import seconds_in
from ..signals._instants import usual_rate
from ..signals._streams import Streams
from ._settings import SHORTEST
from ._span import Span, within
from ._uneven import checked_times

Length = int | str  # a number of samples, or a time such as "100ms"

_TABLES = ("pandas", "Series"), ("pandas", "DataFrame"), ("xarray", "DataArray")
_MOST_RATE = 1e290  # and its inverse; beyond them, a record's duration or a bin overflows
_TIME = re.compile(r"((?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:[eE][-+]?\d{1,2})?) ?([^\W\d]+)")
_UNDESCRIBED = Capture(None, 1.0)  # what is known of bare samples


class Reading(TypedDict, total=False):
    """The options of `read_capture`, for a call that is given a path."""

    channel: str | int | None
    format: str | None
    dtype: str | None
    encoding: str | None
    decimal: str | None
    partial: bool
    max_bytes: int
    uneven: bool
    spool_dir: str | Path | None
    time_column: str | int | None
    time_unit: str | None
    missing: float | str | Sequence[float | str] | None


def checked_rate(rate: object) -> float:
    if not 1 / _MOST_RATE <= (number := finite("sample_rate", rate, above=0)) <= _MOST_RATE:
        raise InputError(f"sample_rate must be from 1e-290 to 1e290, not {number:g}")
    return number


def duration_of(text: str) -> Decimal | None:
    """The seconds of a number with a unit of time, or None if the text is not one."""
    match = _TIME.fullmatch(text.strip())
    unit = match and seconds_in(match[2])
    return Decimal(match[1]) * Decimal(str(unit)) if match and unit else None


def _samples_in(name: str, length: Any, rate: float, least: int, most: int) -> int:
    if not isinstance(length, str):
        return whole(name, length, least, most)
    if (seconds := duration_of(length)) is None:
        raise InputError(
            f'{name} must be a number of samples, or a time such as "100ms", not {shown(length)}'
        )
    return whole(
        f"the samples in {name}, {length} at {rate:.9g} Hz,",
        round(seconds * Decimal(rate)),
        least,
        most,
    )


def framing(frame: Length, hop: Length | None, rate: float) -> tuple[int, int]:
    """Both in samples. By default, frames lie end to end."""
    length = _samples_in("frame", frame, rate, SHORTEST, 2**40)
    return length, length if hop is None else _samples_in("hop", hop, rate, 1, 2**53)


def _table_kind(x: Any) -> str | None:
    """The name of its class, if it is one of `_TABLES`. A library that is not loaded made none."""
    for library, kind in _TABLES:
        if isinstance(x, getattr(sys.modules.get(library), kind, ())):
            return kind
    return None


def _read(
    x: Any, take: Take, sample_rate: float | None, times: Any, reading: Any
) -> list[Capture] | None:
    """The channels of a path or of a labelled table; None for anything else."""
    if unknown := sorted(reading.keys() - Reading.__annotations__.keys()):
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    rate = 1.0 if sample_rate is None and times is not None else sample_rate
    if isinstance(x, str | os.PathLike):
        return read_rows(x, take, sample_rate=rate, **{"uneven": True} | reading)
    if kind := _table_kind(x):
        from ..captures._labelled import read_labelled  # the resolver is slow to import

        return read_labelled(x, kind, take, rate, **reading)
    if reading:
        raise InputError(
            f"{min(reading)} is an option for a path or a table, and does not apply to samples"
        )
    return None


def _numeric(times: Any) -> Any:
    """Python's own dates and durations become seconds, and a list of NumPy's becomes an array."""
    if isinstance(times, list | tuple) or getattr(times, "dtype", None) == np.dtype(object):
        with suppress(
            TypeError, ValueError, IndexError, AttributeError
        ):  # `checked_times` says why
            times = np.asarray(times)
            if times.dtype.kind == "O":
                return [each.total_seconds() for each in times - times[0]]
    return times


def as_capture(
    x: Any,
    sample_rate: float | None,
    center_frequency: float | None,
    times: Any = None,
    span: Span | None = None,
    **reading: Any,
) -> Capture:
    """One channel, checked, with what the caller has said put before what the input says."""
    if reading or not isinstance(x, (np.ndarray, Capture)):
        (x,) = _read(x, one_channel, sample_rate, times, reading) or [x]
    record, samples = (x, x.samples) if isinstance(x, Capture) else (_UNDESCRIBED, x)
    rate = record.sample_rate if sample_rate is None else sample_rate
    centre = record.center_frequency if center_frequency is None else center_frequency
    if not isinstance(samples, Streams):
        samples = as_samples(samples)
    is_rate_guessed = times is not None and sample_rate is None
    if times is not None:
        times = checked_times(_numeric(times), len(samples))
        rate = usual_rate(np.sort(times)) if is_rate_guessed else rate
    elif record.times is not None:
        times = checked_times(record.times, len(samples))
    record = Capture(
        samples,
        checked_rate(rate),
        None if centre is None else finite("center_frequency", centre),
        record.channel,
        times=times,
        unit=record.unit,
        warnings=record.warnings,
        _rate_doubt=record._rate_doubt if rate == record.sample_rate else 0.0,
        _start=record._start,
    )
    if span is None:
        return record
    part = within(record, span)
    if is_rate_guessed and part.times is not None:
        return replace(part, sample_rate=usual_rate(np.sort(part.times)))
    return part


def as_channels(
    rows: Any,
    sample_rate: float | None,
    centre: float | None,
    times: Any,
    span: Span | None = None,
    channels: str | Sequence[str | int] | None = None,
    **reading: Any,
) -> Channels:
    """Channels that share a clock. Of a path or a table, those in `channels`, or all."""
    if "channel" in reading:
        raise InputError("name the channels in channels, not in channel")
    names = channels if isinstance(channels, str | None) else ",".join(map(str, channels))
    listed = _read(rows, partial(several_channels, names or "all"), sample_rate, times, reading)
    if listed is None:
        if channels is not None:
            raise InputError("channels picks those of a path or a table; give only the rows wanted")
        listed = list(rows_of(rows) if isinstance(rows, Channels) else as_rows(rows))
    if listed and not (
        isinstance(listed[0], Capture | os.PathLike) or hasattr(listed[0], "__len__")
    ):
        raise InputError("rows must be a matrix or a list of arrays, with a channel in each row")
    whole("the number of rows, one for each channel,", len(listed), 1, MOST_CHANNELS)
    captures = [as_capture(row, sample_rate, centre, times, span) for row in listed]
    for what, of in (
        ("lengths", lambda row: len(row.samples)),
        ("sample rates", lambda row: row.sample_rate),
        ("times", lambda row: row.times is not None and row.times.tobytes()),
        ("kinds, real and IQ", lambda row: row.samples.dtype.kind == "c"),
    ):
        if len(set(map(of, captures))) > 1:
            raise InputError(f"the rows have different {what}, so they cannot be fitted together")
    return Channels.of(captures)


class Source:
    """How a result gets its record again, for a plot. It keeps no samples alive and no file open,
    since results are often kept by the thousand."""

    __slots__ = ("_arguments", "_find", "_reading", "_row", "name")

    def __init__(
        self, x: Any, arguments: tuple[Any, ...], reading: Any, row: int | None = None
    ) -> None:
        """The `arguments` are those of `as_capture`; or with a `row`, those of `as_channels`."""
        self._arguments, self._reading, self._row, self.name = arguments, reading, row, ""
        self._find: Callable[[], Any] | None = None
        if isinstance(x, str | os.PathLike):
            self.name = os.fspath(x)
            self._find = partial(_if_unchanged, os.path.abspath(x), _stamp(x))
        elif hasattr(x, "__weakref__") or isinstance(x, np.ndarray):
            self._find = weakref.ref(x)

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        state = {name: getattr(self, name) for name in self.__slots__}
        return None, state if self.name else state | {"_find": None}

    def record(self, x: Any = None) -> Capture | None:
        if x is None and (not self._find or (x := self._find()) is None):
            return None
        if self._row is None:
            return as_capture(x, *self._arguments, **self._reading)
        return as_channels(x, *self._arguments, **self._reading).rows[self._row]


def _stamp(path: Any) -> tuple[int, int] | None:
    """None for a pipe, and for a file that has gone."""
    try:
        about = os.stat(path)
    except OSError:
        return None
    return (about.st_size, about.st_mtime_ns) if stat.S_ISREG(about.st_mode) else None


def _if_unchanged(path: str, stamp: tuple[int, int] | None) -> str | None:
    """Instruments save to one name again and again."""
    return path if stamp and stamp == _stamp(path) else None
