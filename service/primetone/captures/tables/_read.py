"""Tells a table's clock from its signals, and reads the one that is wanted."""

import re

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import Found, Wanted, choose, require_whole
from .._scale import scaled_as_stated
from .._spacing import Line, breaks_in
from .._stamps import Seconds, in_seconds
from .._stated import TIME_NAME, key_of, quantity_in, seconds_in, stated_in, unit_in
from .._timing import timed
from ._cells import Spelled, cells_of, fits, kind_of
from ._columns import Table
from ._shape import Shape, shape_of

_INDEX_NAME = re.compile(
    r"|#|[nx]|no\.?|nr\.?|idx|index|point|row|seq(uence)?|sample[ _]?(number|index|no\.?|#)?", re.I
)
_IQ_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))
_PEEK = 4096  # rows that tell a clock from a signal


def _role(shape: Shape, column: int, peek: Spelled, leading: bool) -> str:
    """ "time", "index", "signal" or "unknown". Only a `leading` column is known by its values."""
    if shape.kinds[column] == "stamp":
        return "time"
    name, values = shape.names[column], peek.values[np.isfinite(peek.values)]
    if values.dtype.kind == "c":
        return "signal"
    steps = np.diff(values)
    rising = len(steps) > 0 and (steps >= 0).mean() > 0.9 and (steps > 0).any()
    unit = peek.unit or shape.units[column] or unit_in(name)
    is_timed = bool(seconds_in(unit) and (rising or unit != name[-1:])) or (
        rising and bool(seconds_in(name))
    )
    counts = rising and (steps == 1).mean() > 0.9 and not (values % 1).any()
    if (
        counts
        and not is_timed
        and (leading or _INDEX_NAME.fullmatch(name))
        and len(shape.kinds) > 1
    ):
        return "index"
    falling = len(steps) > 0 and (steps < 0).all()
    named = TIME_NAME.fullmatch(name) and (rising or falling or len(name) > 1)
    if (named or (is_timed and (rising or leading))) and len(shape.kinds) > 1:
        return "time"
    if not (rising and leading and column != max(shape.kinds) and (steps >= 0).all()):
        return "signal"
    return "unknown" if name else "time"


def _roles(shape: Shape, peeks: dict[int, Spelled]) -> dict[int, str]:
    roles: dict[int, str] = {}
    for column, peek in peeks.items():
        # Some instruments set blocks side by side, each with its own clock.
        roles[column] = _role(shape, column, peek, roles.get(column - 1, "index") == "index")
    return roles


def _without_cut_row(data: bytes, shape: Shape, wanted: Wanted) -> tuple[Shape, tuple[Caveat, ...]]:
    start = data.rfind(b"\n", 0, shape.end) + 1
    row = cells_of(data[start : shape.end], shape.separator)
    last = max(shape.kinds)
    kind = kind_of(row[last]) if last < len(row) else ""
    if not any(row) or (kind and fits(kind, shape.kinds[last])):
        return shape, ()
    warnings = require_whole(wanted, "values in its last row", last + 1, min(len(row), last))
    return shape._replace(end=start), warnings


def _may_be_a_label(kind: str, peek: Spelled) -> bool:
    """Such as a range of "10V" on every row."""
    return kind != "number" and (kind != "spelled" or bool(peek.unit) or len(set(peek.values)) < 2)


def _require_more_than_time(shape: Shape, peeks: dict[int, Spelled]) -> None:
    (column, peek), *others = peeks.items()
    name = shape.names[column]
    is_time = len(name) > 1 and TIME_NAME.fullmatch(name) and not others and len(peek.values) > 1
    if is_time and (np.diff(peek.values.real) > 0).all():
        raise InputError(f"the table has no column of numbers besides its time, {shown(name)}")


def _signals(
    shape: Shape, roles: dict[int, str], peeks: dict[int, Spelled]
) -> tuple[list[int], list[str]]:
    """Their columns and names. Those that may be a clock or a label come last."""
    signals = [column for column, role in roles.items() if role in ("signal", "unknown")]
    signals.sort(key=lambda n: (roles[n] == "unknown", _may_be_a_label(shape.kinds[n], peeks[n])))
    sources = [value for label, value in shape.notes if label == "Source"]
    spare = sources if len(sources) == len(signals) else map(str, range(len(signals)))
    names = [shape.names[column] or name for column, name in zip(signals, spare, strict=True)]
    is_title = [key_of(name) == "waveformdata" and len(sources) == len(names) for name in names]
    return signals, [sources[n] if is_title[n] else name for n, name in enumerate(names)]


def _no_unit(shape: Shape, column: int, stamps: Spelled) -> InputError:
    times = stamps.values[np.isfinite(stamps.values)].astype(float)
    breaks, tick = breaks_in(times)
    is_even = not len(breaks) and Line.through(times).fits(tick)
    return InputError(
        f"column {column + 1} ({shown(shape.names[column])}) is ambiguous: it rises like a clock, "
        'but states no unit of time; head it with one, as in "Time (ms)"'
        + ", or give sample_rate (--sample-rate)"
        * is_even
    )


def _seconds(
    shape: Shape, column: int, role: str, stamps: Spelled, rate: float | None
) -> tuple[Seconds | None, tuple[Caveat, ...]]:
    """None for a column that only counts, where nothing says how fast."""
    name = shape.names[column]
    noted = (
        text
        for label, text in shape.notes
        if re.fullmatch(r"(horizontal|x|time)units?", key_of(label))
    )
    units = stamps.unit, shape.units[column], unit_in(name), name, *noted
    seconds, warnings = in_seconds(stamps.values, units, name) if role == "time" else (None, ())
    if seconds is not None or not rate:
        return seconds, warnings
    ticks = stamps.values.astype(float)
    known = ticks[np.isfinite(ticks)]
    breaks, longest = breaks_in(known)
    steps = np.diff(known)
    steps = np.delete(steps, breaks)
    return ticks / (steps.mean() * rate) if longest and steps.any() else None, ()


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


def _opened(
    data: bytes, wanted: Wanted, earliest: int
) -> tuple[Table, dict[int, Spelled], tuple[Caveat, ...]]:
    shape, warnings = _without_cut_row(data, shape_of(data, wanted.decimal, earliest), wanted)
    table = Table(data, shape, reads_all=wanted.kept is not None)
    return table, table.read(list(shape.kinds), _PEEK), warnings


def read_table(data: bytes, wanted: Wanted, earliest: int = 0) -> Found:
    """No row begins before the byte `earliest`."""
    table, peeks, warnings = wanted.once(_opened, data, wanted, earliest)
    shape, stated = table.shape, stated_in(table.shape.notes)
    roles = _roles(shape, peeks)
    _require_more_than_time(shape, peeks)
    signals, names = _signals(shape, roles, peeks)
    bare = tuple(re.split(r"[\W_]", name.lower())[0] for name in names)
    has_pairs = len(names) == 1 and any(key_of(label).startswith("iq") for label, _ in shape.notes)
    if len(names) > 1 and (wanted.iq or (wanted.channel is None and bare in _IQ_NAMES)):
        place, chosen, name = 0, signals[:2], "iq"
    else:
        place = choose(names, None if has_pairs and wanted.iq else wanted.channel)
        chosen, name = [signals[place]], names[place]

    clocks = [column for column, role in roles.items() if role == "time"]
    clocks = clocks or [column for column, role in roles.items() if role == "index"]
    before = (column for column in clocks if column < chosen[0])
    clock = max(before, default=min(clocks, default=None))
    falls = 0 if clock is None else int((np.diff(peeks[clock].values) < 0).sum())
    clock = None if wanted.sample_rate else clock
    columns = table.read(sorted({*chosen, *([] if clock is None else [clock])}))
    samples, unit, spelled = columns[chosen[0]]
    warnings += require_whole(wanted, "rows", int(min(stated.length or 0, 2**53)), len(samples))
    if chosen[1:]:
        with np.errstate(invalid="ignore"):
            samples = samples + 1j * columns[chosen[1]].values
    unit = unit or shape.units[chosen[0]]
    found = Found(samples, name, names, stated.rate, stated.centre, None, unit, warnings + spelled)
    found = scaled_as_stated(found, shape.notes, names[place], place)

    times = None
    if clock is not None:
        times, assumed = _seconds(shape, clock, roles[clock], columns[clock], stated.rate)
        found = found.warned(*assumed)
    if times is None and not (stated.rate or wanted.sample_rate):
        doubtful = next((column for column, role in roles.items() if role == "unknown"), clock)
        if doubtful is not None and roles[doubtful] != "index":
            raise _no_unit(shape, doubtful, peeks[doubtful])
    segments = (quantity_in(text) for label, text in shape.notes if key_of(label) == "segments")
    if times is None and (
        0 < falls < _PEEK / 100 or any(count and count[0] > 1 for count in segments)
    ):
        found = found.warned(
            Caveat(
                "segments_joined", "The file's segments are separate acquisitions, and are joined."
            )
        )
    if has_pairs and samples.dtype.kind != "c":
        found, times = _as_iq(found, times)
        return timed(found, times, wanted, lambda row: table.line_of(2 * row))
    return timed(found, times, wanted, table.line_of)
