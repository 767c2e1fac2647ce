"""Shows a table's columns to the resolver, and reads the channel that is wanted."""

import re
from functools import partial

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import Found, Wanted, require_whole
from .._scale import scaled_as_stated
from .._stated import Stated, key_of, quantity_in, stated_in
from ..resolve._channel import choose
from ..resolve._clock import Layout, Places, Role, has_time_name
from ..resolve._column import PEEK, Column
from ..resolve._dates import DateError
from ..resolve._missing import without_marks
from ..resolve._record import default_among, sampled, stamped
from ..resolve._rows import WRAPPED, are_wrapped, fill, spread_over_rows
from ..resolve._spacing import Seconds
from ..resolve._timing import timed
from ._blocks import titled_blocks, without_remarks
from ._cells import Spelled, cells_of, fits, kind_of, spelled_out
from ._columns import BadLineError, Table
from ._shape import Shape, shape_of

_IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))
_FAR = 100  # steps, by which no clock falls back after only one row
JOINED = Caveat("segments_joined", "The file's segments are separate acquisitions, and are joined.")


def _without_short_row(data: bytes, shape: Shape) -> tuple[Shape, list[str]]:
    """The shape, and the cells of a last row that lacks some."""
    start = data.rfind(b"\n", 0, shape.end) + 1
    row = cells_of(data[start : shape.end], shape.separator)
    if not any(row):  # the table ends with a line break
        return shape, []
    last = max(n for n in shape.kinds if n not in shape.sparse)
    kind = kind_of(row[last]) if last < len(row) else ""
    is_marked = last < len(row) and not kind and (row[last][-1:].isalpha() or len(row) > last + 1)
    is_whole = is_marked or (kind and fits(kind, shape.kinds[last]))
    return (shape, []) if is_whole else (shape._replace(end=start), row)


def _may_be_a_label(kind: str, peek: Spelled) -> bool:
    """Such as a range of "10V" on every row, or a word in hexadecimal."""
    return kind not in ("number", "binary") and (
        kind != "spelled" or bool(peek.unit) or len(set(peek.values)) < 2
    )


def _require_more_than_time(layout: Layout, wanted: Wanted) -> None:
    column, *others = layout.columns.values()
    is_time = len(column.name) > 1 and has_time_name(column) and len(column.numbers) > 1
    if is_time and not others and not wanted.time_column and (np.diff(column.numbers) > 0).all():
        raise InputError(
            f"the table has no column of numbers besides its time, {shown(column.name)}"
        )


def _channels(
    shape: Shape, layout: Layout, peeks: dict[int, Spelled]
) -> tuple[list[int], list[str]]:
    """Their columns and names. Those that may be a clock or a label, or are sparse, come last."""

    def rank(n: int) -> tuple[bool, ...]:
        is_label = _may_be_a_label(shape.kinds[n], peeks[n])
        return n in shape.sparse, layout.roles[n] is not Role.SIGNAL, is_label

    signals = sorted(layout.channels, key=rank)
    sources = [value for label, value in shape.notes if label == "Source"]
    spare = sources if len(sources) == len(signals) else map(str, range(len(signals)))
    names = [shape.names[column] or name for column, name in zip(signals, spare, strict=True)]
    is_title = [key_of(name) == "waveformdata" and len(sources) == len(names) for name in names]
    return signals, [sources[n] if is_title[n] else name for n, name in enumerate(names)]


def _as_iq(found: Found, times: Seconds | None) -> tuple[Found, Seconds | None]:
    """The rows take turns. Their stamps are those of the pairs, or go on at the pairs' rate."""
    values = np.asarray(found.samples)[: len(found.samples) // 2 * 2]
    if times is not None:
        is_paired = (times[1 : len(values) : 2] == times[: len(values) : 2]).all()
        times = times[: len(values) : 2] if is_paired else times[: len(values) // 2]
    found = found._replace(samples=values[::2] + 1j * values[1::2], channel="iq")
    return found.warned(
        Caveat("iq_assumed", "The file's notes say IQ, so its rows were taken for I and Q in turn.")
    ), times


def _has_segments(shape: Shape, clock: Column | None) -> bool:
    """Whether its notes count several, or its clock starts again now and then."""
    falls = 0 if clock is None else int((np.diff(clock.numbers) < 0).sum())
    counts = (quantity_in(text) for label, text in shape.notes if key_of(label) == "segments")
    return 0 < falls < PEEK / 100 or any(count and count[0] > 1 for count in counts)


class _Reader:
    """What the channels of one table share."""

    def __init__(self, data: bytes, wanted: Wanted, earliest: int) -> None:
        shape = shape_of(data, wanted.decimal, earliest)
        shape, self.short_row = _without_short_row(data, shape)
        self.shape, self.stated = shape, stated_in(shape.notes)
        self.table = Table(data, shape, wanted)
        peeks = self.table.read(list(shape.kinds), PEEK)
        self.columns = {
            n: Column(
                shape.names[n] or str(n),
                shape.names[n],
                peek.values,
                partial(self.table.values, n),
                peek.unit or shape.units[n],
            )
            for n, peek in peeks.items()
        }
        self.layout = Layout(self.columns, wanted, is_table=True)
        _require_more_than_time(self.layout, wanted)
        self.signals, self.names = _channels(shape, self.layout, peeks)

    def _chosen(self, wanted: Wanted, has_pairs: bool) -> tuple[int, list[int], str]:
        """The channel's number, its one column or those of I and Q, and its name."""
        bare = tuple(re.split(r"[\W_]", name.lower())[0] for name in self.names)
        if len(bare) > 1 and (wanted.iq or (wanted.channel is None and bare in _IQ_NAMES)):
            return 0, self.signals[:2], "iq"
        if bare and (wanted.channel is None or (has_pairs and wanted.iq)):
            place = default_among(self.layout, self.signals)
        else:
            place = choose(self.names, wanted.channel)
        return place, [self.signals[place]], self.names[place]

    def _found(
        self, parts: list[Spelled], column: int, name: str, stated: Stated, wanted: Wanted
    ) -> Found:
        samples, unit, told = parts[0]
        is_of_cells = fill(stated.length, len(samples), len(self.signals))
        length = 0 if is_of_cells else int(min(stated.length or 0, 2**53))
        if self.short_row:
            last = max(self.shape.kinds)
            present = min(len(self.short_row), last)
            told += require_whole(wanted, "values in its last row", last + 1, present)
        told += require_whole(wanted, "rows", length, len(samples))
        if parts[1:]:
            with np.errstate(invalid="ignore"):
                samples = samples + 1j * parts[1].values
        unit = unit or self.shape.units[column]
        found = Found(samples, name, self.names, None, stated.centre, None, unit, told)
        return without_marks(found, wanted, may_guess=True)

    def _stamped(
        self, found: Found, column: int, clock: Places, loaded: dict[int, Spelled], wanted: Wanted
    ) -> tuple[Found, Seconds | None]:
        for n in loaded.keys() & clock:  # later cells may have another prefix than the first
            self.columns[n] = self.columns[n]._replace(unit=loaded[n].unit or self.shape.units[n])
        stamps = [loaded[n].values for n in clock if n in loaded]
        try:
            return stamped(found, self.layout, column, clock, stamps, self.stated, wanted)
        except DateError as error:
            raise next(filter(None, map(self.table.bad_stamp, clock)), error) from None

    def _read_across(self, columns: list[int], wanted: Wanted) -> Found:
        """One series that fills these columns row by row."""
        clock = self.layout.clock_for(columns[0], self.stated)
        clock = () if self.stated.rate else clock  # which is that of the samples, not of the rows
        loaded = self.table.read(sorted({*columns, *clock}))
        cells = [self.short_row[n] for n in columns if n < len(self.short_row)]
        last = spelled_out(cells, self.shape.decimal, "number", wanted).values
        values = np.append(np.column_stack([loaded[n].values for n in columns]), last)
        found = Found(
            values[: len(values) - np.isfinite(values)[::-1].argmax()], "rows", self.names
        )
        found = without_marks(found.warned(WRAPPED), wanted, may_guess=True)
        found, times = self._stamped(found, columns[0], clock, loaded, wanted)
        if times is not None:
            found, times = spread_over_rows(found, times, len(columns))
        return timed(found, times, wanted, lambda row: self.table.line_of(row // len(columns)))

    def read(self, wanted: Wanted) -> Found:
        shape, layout, table, stated = self.shape, self.layout, self.table, self.stated
        across = sorted(layout.having(Role.SIGNAL))
        is_across = wanted.channel == "rows" and "rows" not in self.names and bool(across)
        if is_across or (
            wanted.channel is None and are_wrapped([self.columns[n] for n in across], stated.length)
        ):
            return self._read_across(across, wanted)
        has_pairs = len(self.names) == 1 and any(
            key_of(key).startswith("iq") for key, _ in shape.notes
        )
        place, chosen, name = self._chosen(wanted, has_pairs)
        clock = layout.clock_for(chosen[0], stated)
        loaded = table.read(sorted({*chosen, *(() if wanted.sample_rate else clock)}))
        found = self._found([loaded[n] for n in chosen], chosen[0], name, stated, wanted)
        found = scaled_as_stated(found, shape.notes, self.names[place], place)
        found, times = self._stamped(found, chosen[0], clock, loaded, wanted)
        if times is None and _has_segments(shape, self.columns[clock[0]] if clock else None):
            found = found.warned(JOINED)
        if has_pairs and found.samples.dtype.kind != "c":
            return sampled(
                *_as_iq(found, times), layout, wanted, lambda row: table.line_of(2 * row)
            )
        return sampled(found, times, layout, wanted, table.line_of)


def _opened(data: bytes, wanted: Wanted, earliest: int) -> _Reader:
    """A first row of numbers, such as a station's codes, is no data if the clock starts below."""
    reader = _Reader(data, wanted, earliest)
    clocks = reader.layout.having(Role.CLOCK, Role.INDEX) or list(reader.columns)[:-1]
    for place in clocks[:1]:
        column = reader.columns[place]
        steps = np.diff(column.numbers)
        is_apart = len(steps) > 1 and (steps[1:] > 0).all() and -steps[0] > _FAR * np.median(steps)
        if is_apart and not column.name and np.log2(1 - steps[0]) % 1:  # or else a counter wraps
            start = reader.shape.start
            return _Reader(data[:start] + data[data.index(b"\n", start) :], wanted, earliest)
    return reader


def _read_block(data: bytes, wanted: Wanted, earliest: int) -> Found:
    """Comments and repeated headings between the rows are looked for only once one is met."""
    try:
        return wanted.once(_opened, data, wanted, earliest).read(wanted)
    except BadLineError as error:
        if (plain := without_remarks(data, error.shape)) is None:
            raise
    found = _opened(plain, wanted, earliest).read(wanted)
    return found if found.clock and found.clock.column else found.warned(JOINED)


def read_table(data: bytes, wanted: Wanted, earliest: int = 0) -> Found:
    """No row begins before the byte `earliest`."""
    if not (blocks := wanted.once(titled_blocks, data)):
        return _read_block(data, wanted, earliest)
    titles = list(blocks)
    title = titles[choose(titles, wanted.channel)]
    found = _read_block(blocks[title], wanted._replace(channel=None, kept=None), 0)
    return found._replace(channel=title, channels=titles)
