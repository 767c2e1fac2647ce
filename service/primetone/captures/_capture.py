"""A record as read from a file, and what all readers share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat, as_caveats
from .._errors import InputError, LimitError
from ..signals._lazy import LazySamples

T = TypeVar("T")
CLOCK_FIELDS = ("time_column", "time_unit", "time_unit_source")
DATE_ORDERS = ("ymd", "dmy", "mdy")


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Capture:
    """One channel of an instrument's file.

    Attributes:
        samples: Real or complex. From an uncompressed binary file they are mapped, not loaded;
            where they need scaling, as a read-only vector that decodes what is indexed.
        sample_rate: In hertz.
        center_frequency: In hertz, where the file states one.
        channel: The name of the channel that was read.
        channels: The names of all that the file offers.
        format: What the file was read as.
        times: In seconds from the first sample, where the samples are not evenly spaced; and then
            `sample_rate` is the usual one.
        unit: Of the samples, where it is known. "FS" is a converter's full scale, and "codes" are
            its own numbers.
        warnings: Sentences on whatever was assumed, mended or left out. Each has a `code`.
        time_column: The column that was the clock, by its name or else its number from 0.
        time_unit: That of the clock, or of a stated step: a symbol such as "ms", or "date".
        time_unit_source: "stated" by the file, "given" by you, or "assumed".
    """

    samples: Any
    sample_rate: float
    center_frequency: float | None = None
    channel: str = ""
    channels: tuple[str, ...] = ()
    format: str = ""
    times: NDArray[np.float64] | None = None
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    time_column: str | None = None
    time_unit: str | None = None
    time_unit_source: str | None = None
    # The share by which rounded time stamps leave the rate uncertain.
    _rate_doubt: float = field(default=0.0, kw_only=True, repr=False)
    # Of a span: when its first sample was taken, in seconds from that of the whole record.
    _start: float | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.warnings:
            object.__setattr__(self, "warnings", as_caveats(self.warnings))

    def __copy__(self) -> Self:
        return replace(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Mapped samples are stored as their values, since the file may change or go."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        if isinstance(self.samples, LazySamples | np.memmap):
            given["samples"] = np.asarray(self.samples)
        return partial(type(self), **given), ()


@dataclass(frozen=True, slots=True, eq=False)
class Channels(Capture):
    """Several channels with one clock. As a `Capture` it is the first."""

    rows: tuple[Capture, ...] = ()

    @classmethod
    def of(cls, rows: Sequence[Capture]) -> "Channels":
        first = {each.name: getattr(rows[0], each.name) for each in fields(Capture)}
        return cls(**first, rows=tuple(rows))


def rows_of(record: Capture) -> tuple[Capture, ...]:
    return record.rows if isinstance(record, Channels) else (record,)


def changed(record: Capture, change: Callable[[Capture], Capture]) -> Capture:
    """The record with a change to each of its channels."""
    rows = list(map(change, rows_of(record)))
    return Channels.of(rows) if isinstance(record, Channels) else rows[0]


class Wanted(NamedTuple):
    """What the user said of the file."""

    channel: str | int | None
    sample_rate: float | None
    dtype: str | None
    encoding: str | None
    decimal: str | None
    partial: bool
    max_bytes: int  # that a compressed file may expand to
    uneven: bool
    spool_dir: str | Path | None
    time_column: str | int | None
    time_unit: str | None  # a symbol, or the order of a date's fields
    missing: tuple[float | str, ...]
    kept: dict[Any, Any] | None = None  # where several channels are read: what they share

    def once(self, load: Callable[..., T], *arguments: Any) -> T:
        """What `load` gives, without calling it again for a further channel of the same file."""
        if self.kept is None:
            return load(*arguments)
        if load not in self.kept:
            self.kept[load] = load(*arguments)
        return self.kept[load]

    @property
    def iq(self) -> bool:
        return isinstance(self.channel, str) and self.channel.casefold() == "iq"

    @property
    def unit_of_time(self) -> str | None:
        return None if self.time_unit in DATE_ORDERS else self.time_unit

    @property
    def missing_numbers(self) -> list[float]:
        return [mark for mark in self.missing if not isinstance(mark, str)]


class Clock(NamedTuple):
    """What timed a record: a column, or a stated step where `column` is None."""

    column: str | None
    unit: str
    source: str


class Found(NamedTuple):
    samples: Any
    channel: str = "0"
    channels: Sequence[str] = ("0",)
    sample_rate: float | None = None
    center_frequency: float | None = None
    times: NDArray[np.float64] | None = None
    unit: str | None = None
    warnings: tuple[Caveat, ...] = ()
    clock: Clock | None = None
    rate_doubt: float = 0.0
    is_resolved: bool = False  # whether the resolver has seen the file's other channels

    def warned(self, *sentences: Caveat) -> "Found":
        return self._replace(warnings=(*self.warnings, *sentences))


def truncated(
    what: str, stated: int, present: int, cure: str = "copy or save it again"
) -> InputError:
    return InputError(
        f"the file is truncated: it should hold {stated:,} {what} but has {present:,}; {cure}"
    )


def require_whole(wanted: Wanted, what: str, stated: int, present: int) -> tuple[Caveat, ...]:
    """For a file of which a part can be read. Gives the warning that goes with that."""
    if present >= stated:
        return ()
    if not wanted.partial:
        raise truncated(what, stated, present, "set partial (--partial) to read what is there")
    return (
        Caveat(
            "truncated",
            f"The file is truncated: it should hold {stated:,} {what} but has {present:,}.",
        ),
    )


def require_room(wanted: Wanted, size: int) -> None:
    if size > wanted.max_bytes:
        raise LimitError(
            f"the file expands to more than max_bytes={wanted.max_bytes:,}; save a part of it, or "
            "save it uncompressed in a format that is mapped, such as WAV or npy"
        )


def needs_extra(what: str, extra: str) -> InputError:
    return InputError(f'{what} needs an extra: run pip install ".[{extra}]" in the source folder')
