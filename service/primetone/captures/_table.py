"""Tables of samples in text: oscilloscope CSV in its many forms, and LabVIEW's LVM."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, shown
from ._capture import Found, Wanted, choose, require_room, require_whole
from ._clock import TIME_NAME, breaks_in, fitted_rate, longest_part, seconds_in, stated_in, unit_in
from ._table_shape import EMPTY, Shape, as_utf8, cells_of, kind_of, shape_of

_INDEX_NAME = re.compile(
    r"|#|[nx]|no\.?|nr\.?|idx|index|point|row|seq(uence)?|sample[ _]?(number|index|no\.?|#)?", re.I
)
_IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))
_PEEK = 4096  # rows that tell a clock from a signal


class _Table:
    def __init__(self, data: bytes, shape: Shape) -> None:
        self.data, self.shape = data, shape

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line number, slowly."""
        lines = io.BytesIO(self.data[self.shape.start : self.shape.end])
        for number, line in enumerate(lines, self.shape.first_line):
            if line.strip(b" \r\n" if self.shape.separator == "\t" else None):
                yield number, cells_of(line, self.shape.separator)

    def line_of(self, row: int) -> str:
        return f"line {next(islice(self._rows(), row, None), (row, None))[0]:,}"

    def read(self, columns: list[int], rows: int | None = None) -> dict[int, NDArray[np.float64]]:
        import pandas

        shape = self.shape
        whole = shape.end == len(self.data)
        stream = io.BytesIO(self.data if whole or rows else self.data[: shape.end])
        if rows:
            end = self.data.rfind(b"\n", 0, shape.start + 2**18) + 1
            stream = io.BytesIO(
                self.data[: min(shape.end, end) if shape.end > shape.start + 2**18 else shape.end]
            )
        stream.seek(shape.start)
        try:
            frame = pandas.read_csv(
                stream,
                sep=r"\s+" if shape.separator == " " else shape.separator,
                decimal=shape.decimal,
                header=None,
                names=range(max(columns) + 1),
                usecols=columns,
                index_col=False,
                nrows=rows,
                dtype={n: float if shape.kinds[n] == "number" else object for n in columns},
                skipinitialspace=True,
                keep_default_na=False,
                na_values=EMPTY,
                encoding="latin-1",
            )
            return {
                n: frame[n].to_numpy() if shape.kinds[n] == "number" else _seconds(frame[n])
                for n in columns
            }
        except ValueError as error:
            raise self._blame(columns, error) from None

    def _blame(self, columns: list[int], error: Exception) -> InputError:
        other_mark = "," if self.shape.decimal == "." else "."
        for line, row in self._rows():
            for n in columns:
                kind, cell = self.shape.kinds[n], row[n] if n < len(row) else ""
                if kind_of(cell) not in ("", kind) or (kind == "number" and other_mark in cell):
                    return InputError(
                        f"line {line:,} has {shown(cell)} where a {kind} belongs; correct or "
                        "remove it"
                    )
        return InputError(f"the table cannot be read: {str(error).splitlines()[0]}")


def _seconds(stamps: Any) -> NDArray[np.float64]:
    """From the first stamp. Unless dates are ISO 8601 only the time of day counts, so it does not
    matter whether day or month comes first."""
    import pandas

    known = stamps.dropna()
    if len(known) and re.match(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)?\s*$", known.iloc[0]):
        instants = pandas.to_datetime(stamps, format="ISO8601", utc=True)
        return ((instants - instants.min()) / pandas.Timedelta(seconds=1)).to_numpy()
    parts = stamps.str.replace(",", ".").str.extract(r"(\d+):(\d\d):(\d\d(?:\.\d+)?) ?([AP]M)?")
    seconds = parts[[0, 1, 2]].to_numpy(float) @ [3600, 60, 1]
    period = 43200 if parts[3].notna().any() else 86400
    seconds[~np.isnan(seconds)] = np.unwrap(seconds[~np.isnan(seconds)], period=period)
    return seconds


def _role(shape: Shape, column: int, values: NDArray[np.float64], leading: bool) -> str:
    """ "time", "index" or "signal". Only a `leading` column is known by its values alone."""
    name, values = shape.names[column], values[np.isfinite(values)]
    steps = np.diff(values)
    rising = len(steps) > 0 and (steps >= 0).mean() > 0.9 and (steps > 0).any()
    if shape.kinds[column] == "stamp":
        return "time"
    unit = shape.units[column] or unit_in(name)
    timed = bool(seconds_in(unit) and (rising or unit != name[-1:])) or (
        rising and bool(seconds_in(name))
    )
    counts = rising and (steps == 1).mean() > 0.9 and not (values % 1).any()
    if counts and not timed and (leading or _INDEX_NAME.fullmatch(name)) and len(shape.kinds) > 1:
        return "index"
    named = TIME_NAME.fullmatch(name) and (rising or len(name) > 1)
    if (named or (timed and (rising or leading))) and len(shape.kinds) > 1:
        return "time"
    if not (rising and leading and column != max(shape.kinds) and (steps >= 0).all()):
        return "signal"
    return "unknown" if name else "time"


def _roles(table: _Table) -> dict[int, str]:
    peek = table.read(list(table.shape.kinds), _PEEK)
    roles: dict[int, str] = {}
    for column, values in peek.items():
        # Some instruments set blocks side by side, each with its own clock.
        leading = roles.get(column - 1, "index") == "index"
        roles[column] = _role(table.shape, column, values, leading)
    return roles


def _unit_of(shape: Shape, column: int, times: NDArray[np.float64]) -> float | None:
    """None for whole numbers without a unit, which may count anything."""
    name = shape.names[column]
    noted = [
        value
        for label, value in shape.notes
        if re.fullmatch(r"(horizontal|x|time)[ _]?units?", label, re.I)
    ]
    for unit in (shape.units[column], unit_in(name), name, *noted):
        if seconds := seconds_in(unit):
            return seconds
    return 1.0 if shape.kinds[column] == "stamp" or (times[:_PEEK] % 1).any() else None


def _filled(table: _Table, columns: dict[int, NDArray[np.float64]], partial: bool) -> slice:
    """The rows that have all their values. Some at either end may lack them."""
    good = np.logical_and.reduce([np.isfinite(values) for values in columns.values()])
    if good.all():
        return slice(0, len(good))
    rows = np.flatnonzero(good)
    if not len(rows):
        raise InputError("the channel has no values; choose another with channel (--channel)")
    holes = np.flatnonzero(np.diff(rows) > 1)
    if len(holes) and not partial:
        raise InputError(
            f"the samples have a gap at {table.line_of(rows[holes[0]] + 1)}, where a value is "
            "missing or not finite; set partial (--partial) to read the longest unbroken part"
        )
    rows = rows[longest_part(holes, len(rows))]
    return slice(int(rows[0]), int(rows[-1]) + 1)


def _without_cut_row(data: bytes, shape: Shape, wanted: Wanted) -> Shape:
    start = data.rfind(b"\n", 0, shape.end) + 1
    row = cells_of(data[start : shape.end], shape.separator)
    last = max(shape.kinds)
    if not any(row) or (last < len(row) and kind_of(row[last]) == shape.kinds[last]):
        return shape
    require_whole(wanted, "values in its last row", last + 1, min(len(row), last))
    return shape._replace(end=start)


def _read(data: bytes, wanted: Wanted, earliest: int = 0) -> Found:
    shape = _without_cut_row(data, shape_of(data, wanted.decimal, earliest), wanted)
    table, stated = _Table(data, shape), stated_in(shape.notes)
    roles = _roles(table)
    signals = [column for column, role in roles.items() if role == "signal"]
    signals += [column for column, role in roles.items() if role == "unknown"]
    sources = [value for label, value in shape.notes if label == "Source"]
    spare = sources if len(sources) == len(signals) else map(str, range(len(signals)))
    names = [shape.names[column] or name for column, name in zip(signals, spare, strict=True)]
    bare = tuple(re.split(r"[\W_]", name.lower())[0] for name in names)
    if len(names) > 1 and (wanted.iq or (wanted.channel is None and bare in _IQ_NAMES)):
        chosen, name = signals[:2], "iq"
    else:
        place = choose(names, wanted.channel)
        chosen, name = [signals[place]], names[place]

    clocks = [column for column, role in roles.items() if role == "time"]
    clocks = clocks or [column for column, role in roles.items() if role == "index"]
    clock = max(
        (column for column in clocks if column < chosen[0]), default=min(clocks, default=None)
    )
    clock = None if wanted.sample_rate else clock
    columns = table.read(sorted({*chosen, *([] if clock is None else [clock])}))
    require_whole(wanted, "rows", int(min(stated.length or 0, 2**53)), len(columns[chosen[0]]))
    rows = _filled(table, columns, wanted.partial)
    samples = (
        columns[chosen[0]][rows] + 1j * columns[chosen[1]][rows]
        if chosen[1:]
        else columns[chosen[0]][rows]
    )

    rate, doubtful = (
        stated.rate,
        next((column for column, role in roles.items() if role == "unknown"), clock),
    )
    if clock is not None:
        times = columns[clock][rows]
        unit = _unit_of(shape, clock, times) if roles[clock] == "time" else None
        if unit:
            rate, part = fitted_rate(
                times * unit, rate, wanted.partial, lambda row: table.line_of(rows.start + row)
            )
            samples = samples[part]
        elif len(breaks := breaks_in(times)[0]):
            if not wanted.partial:
                raise InputError(
                    "the sample numbers have a gap at "
                    f"{table.line_of(rows.start + breaks[0] + 1)}; set partial (--partial) to "
                    "read the longest unbroken part"
                )
            samples = samples[longest_part(breaks, len(times))]
    if not (rate or wanted.sample_rate) and doubtful is not None and roles[doubtful] != "index":
        raise InputError(
            f"column {doubtful + 1} ({shown(shape.names[doubtful])}) is ambiguous: it rises like a "
            "clock, but states no unit of time; give sample_rate (--sample-rate)"
        )
    return Found(samples, name, names, rate, stated.centre)


def _text_of(path: Path, wanted: Wanted) -> bytes:
    require_room(wanted, path.stat().st_size)
    return as_utf8(path.read_bytes(), wanted.encoding)


def read_csv(path: Path, wanted: Wanted) -> Found:
    return _read(_text_of(path, wanted), wanted)


def _start_and_span(header: bytes) -> tuple[float, float]:
    """When a segment of an LVM file begins, in seconds of the day, and how long it lasts."""
    separator = b"\t" if b"\t" in header else b","
    cells = (line.split(separator) for line in header.splitlines())
    fields = {row[0]: row[1].replace(b",", b".") for row in cells if len(row) > 1}
    clock = sum(
        float(part) * 60**n for n, part in enumerate(fields.get(b"Time", b"0").split(b":")[::-1])
    )
    return clock + float(fields.get(b"X0", 0)), float(fields[b"Samples"]) * float(
        fields[b"Delta_X"]
    )


def read_lvm(path: Path, wanted: Wanted) -> Found:
    """As a table, once the headers of later segments are out of the way."""
    data = _text_of(path, wanted)
    starts = [match.start() for match in re.finditer(rb"\nChannels[\t,]", data)]
    if len(starts) > 1:
        parts, expected = [data[: starts[0]]], None
        for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
            rows = data.index(b"\n", data.index(b"\nX_Value", start, end) + 1)
            begins, span = _start_and_span(data[start:rows])
            if (
                expected is not None
                and abs((begins - expected + 43200) % 86400 - 43200) > 0.02 * span
                and not wanted.sample_rate
            ):
                if wanted.partial:
                    break
                raise InputError(
                    f"there is a gap of {begins - expected:.6g} s before segment {len(parts)}; "
                    "set partial (--partial) to read up to it, or sample_rate (--sample-rate) to "
                    "join the segments"
                )
            parts.append(data[start if expected is None else rows : end].rstrip(b"\r\n\t,"))
            expected = begins + span
        data = b"".join(parts) + b"\n"
    heading = re.search(rb"\nX_Value.*\n", data)
    return _read(data, wanted, heading.end() if heading else 0)
