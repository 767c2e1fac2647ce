"""Tells what a file is, and hands it to its reader."""

import errno
import functools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._caveats import Caveat
from .._errors import InputError, PrimetoneError, finite, flag, one_of, shown, whole
from ._binary import NUMPY_NAMES, RAW_TYPES
from ._capture import Capture, Channels, Found, Wanted
from ._channels import Read, Take, one_channel, several_channels
from ._format import HEAD_BYTES, Fit, Format, Head, formats
from ._mapping import mapping_files
from ._overrules import checked_column, checked_marks, checked_unit
from ._pipes import as_file, cannot_open, scratch_folder
from ._watched import unmapped
from .resolve._missing import without_marks
from .resolve._timing import timed

MAX_BYTES = 2**33
# The options that the command line and the routes hand on as they are.
READING = (
    *("channel", "sample_rate", "format", "dtype", "encoding", "decimal", "partial"),
    *("time_column", "time_unit", "missing"),
)
_DEEPEST = 2  # containers within each other


def _format_of(path: Path, asked: str | None, dtype: str | None) -> Format:
    try:
        with path.open("rb") as file:
            head = Head.of(path, file.read(HEAD_BYTES), dtype)
    except (OSError, ValueError) as error:
        raise cannot_open(path, error) from None
    if not head.data:
        raise InputError("the file is empty")
    fit, name = max((each.fit(head), name) for name, each in formats().items())
    is_packed = formats()[name].unpack and fit >= Fit.SIGNATURE
    return formats()[asked if asked and not is_packed else name]


def _channel(read: Read, wanted: Wanted) -> Found:
    """Formats that map their samples never look at them, so the user's marks are sought here."""
    found = read(wanted)
    marked = without_marks(found, wanted)
    return found if marked is found else timed(marked, found.times, wanted)


def _read(
    path: Path, asked: str | None, wanted: Wanted, take: Take, depth: int = 0
) -> tuple[list[Found], str]:
    chosen = _format_of(path, asked, wanted.dtype)
    try:
        if chosen.read:
            read = functools.partial(_channel, functools.partial(chosen.read, path))
            return take(read, wanted), chosen.name
        if depth == _DEEPEST or not chosen.unpack:
            raise InputError("the file is packed too many times over; unpack it")
        with scratch_folder(wanted.spool_dir) as folder, mapping_files(wanted.spool_dir, True):
            inner, warnings = chosen.unpack(path, wanted, Path(folder))
            inside = None if asked == chosen.name else asked
            rows, name = _read(inner, inside, wanted, take, depth + 1)
        return [found.warned(*warnings) for found in rows], name
    except (PrimetoneError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to report a damaged file
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        told = str(error).replace(str(path), path.name).strip().partition("\n")[0]
        cause = f"it lacks {error}" if isinstance(error, KeyError) else told
        raise InputError(
            f"the file is damaged or truncated, read as {chosen.name}: {cause:.200}"
        ) from error


def read_capture(
    path: str | os.PathLike[str],
    channel: str | int | None = None,
    sample_rate: float | None = None,
    *,
    format: str | None = None,
    dtype: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    partial: bool = False,
    max_bytes: int = MAX_BYTES,
    uneven: bool = False,
    spool_dir: str | Path | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
) -> Capture:
    """One channel of a file as an instrument saved it. docs/files.md lists the formats.

    The file may then be overwritten or deleted, and the `Capture` keeps its samples. Only a binary
    file of over 64 MiB is read where it lies; if that changes, using its samples is an error.

    Args:
        path: Of a file or a pipe; "-" is standard input.
        channel: A name, or a number from 0; by default the first that holds a signal.
            "iq" takes two as I and Q.
        sample_rate: In hertz. It overrides what the file says, its time stamps included.
        format: Where the content and the suffix do not tell, such as "csv" or "cf32".
        dtype: The sample type of a raw file or an IEEE 488.2 block, such as "cs16" or "s16be".
        encoding: Of text that has no byte-order mark and is neither UTF-8 nor Windows-1252.
        decimal: "." or ",", where the text leaves it open.
        partial: Read the longest unbroken part of a file that is truncated or has gaps.
        max_bytes: The most to load, unpack or take from a pipe, where a file cannot be mapped.
        uneven: Give `times` for uneven steps, gaps and bad cells, in place of an error.
        spool_dir: Where to unpack or copy the file; by default the system's temporary folder.
        time_column: The clock: a name, a number from 0 among all the columns, or "none".
        time_unit: That of the clock or of a stated step, such as "ms" or "d"; or the order of
            a date's fields, "dmy", "mdy" or "ymd".
        missing: The values or words that mark a missing sample, such as -9999. "words" stands
            for every cell that is no number, and "none" keeps marks from being guessed.
    """
    reading = format, dtype, encoding, decimal, partial, max_bytes, uneven, spool_dir
    overrules = time_column, time_unit, missing
    return read_rows(path, one_channel, channel, sample_rate, *reading, *overrules)[0]


def read_rows(
    path: str | os.PathLike[str],
    take: Take,
    channel: str | int | None = None,
    sample_rate: float | None = None,
    format: str | None = None,
    dtype: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    partial: bool = False,
    max_bytes: int = MAX_BYTES,
    uneven: bool = False,
    spool_dir: str | Path | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    is_temporary: bool = False,
) -> list[Capture]:
    """`read_capture`, for each channel that `take` reads.

    A file that `is_temporary` is the caller's own: nothing overwrites it, and it may be deleted as
    soon as this returns.
    """
    if format in (*RAW_TYPES, *NUMPY_NAMES):
        format, dtype = "raw", dtype or format
    if not isinstance(path, str | os.PathLike) or not isinstance(channel, str | int | None):
        raise InputError(f"path and channel must be text, not {shown(path)} and {shown(channel)}")
    rate = None if sample_rate is None else finite("sample_rate", sample_rate, above=0)
    wanted = Wanted(
        *(channel, rate, dtype, encoding, decimal and one_of("decimal", decimal, (".", ","))),
        *(partial, whole("max_bytes", max_bytes, 1, 2**62), flag("uneven", uneven), spool_dir),
        *(checked_column(time_column), checked_unit(time_unit), checked_marks(missing)),
    )
    asked = one_of("format", format, formats()) if format else None
    with (
        as_file(Path(path), wanted.max_bytes, spool_dir) as file,
        mapping_files(spool_dir, is_temporary or file != Path(path)),
    ):
        rows, name = _read(file, asked, wanted, take)
    return [_capture(found, wanted, name) for found in rows]


def _unused(found: Found, wanted: Wanted) -> list[Caveat]:
    column, unit, source = found.clock or (None, None, None)
    options = {
        "time_column (--time-column)": wanted.time_column in (None, "none") or column,
        "time_unit (--time-unit)": not wanted.time_unit or source == "given" or unit == "date",
    }
    why = (
        "sample_rate overrides the file's clock"
        if wanted.sample_rate
        else "the file has no such clock"
    )
    return [
        Caveat("option_ignored", f"The option {option} was not used, since {why}.")
        for option, is_used in options.items()
        if not is_used
    ]


def _capture(found: Found, wanted: Wanted, name: str) -> Capture:
    rate = wanted.sample_rate
    if not (rate or found.sample_rate):
        raise InputError(
            "the file does not state its sample rate; give sample_rate (--sample-rate)"
        )
    centre = found.center_frequency
    return Capture(
        unmapped(found.samples),
        rate or finite("the file's sample rate", found.sample_rate, above=0),
        None if centre is None else finite("the file's centre frequency", centre),
        found.channel,
        tuple(found.channels),
        name,
        None if found.times is None else np.require(found.times, requirements="O"),
        found.unit,
        tuple(dict.fromkeys([*found.warnings, *_unused(found, wanted)])),
        *(found.clock or ()),
        _rate_doubt=found.rate_doubt,
    )


def read_record(
    path: str | Path, channels: str | None, center_frequency: float | None, **reading: Any
) -> Capture:
    """What the command line and the server read: one channel, or `channels` as `Channels`."""
    if channels is not None and reading.get("channel") is not None:
        raise InputError("give channel (--channel) or channels (--channels), not both")
    take = one_channel if channels is None else functools.partial(several_channels, channels)
    rows = read_rows(path, take, **reading)
    if center_frequency is not None:
        rows = [replace(row, center_frequency=center_frequency) for row in rows]
    return rows[0] if channels is None else Channels.of(rows)
