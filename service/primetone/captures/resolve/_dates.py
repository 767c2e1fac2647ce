"""Dates and times of day as seconds, whether they are text, digits or a column for each field."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import DATE_ORDERS
from ._column import Column, is_whole
from ._spacing import Seconds
from ._units import DAY, HOUR, MINUTE, time_unit_in

# These only tell a stamp from other cells, and its date from its time. pandas reads the date.
_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = (
    rf"(?:[A-Z][a-z]{{2,8}},? )?(?:\d{{1,4}}(?P<mark>[-./])(?:\d\d?|{_MONTH})(?P=mark)\d{{1,4}}|"
    rf"(?:\d\d?\.? ?{_MONTH}|{_MONTH} +\d\d?),? ?\d{{4}}|[12]\d{{3}}[-/][01]\d|"
    r"(?:19|20)\d{6}(?=[ T_]))"
)
_TIME = r"(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))? ?([AaPp][Mm])?"
_ZONE = r" ?(?:Z|[A-Z]{3,4})? ?(?:[-+]\d[\d:]+)?"
_COMPACT = r"((?:19|20)\d{6})[:T_-](\d\d)(\d\d)(\d\d)?"
STAMP = re.compile(
    rf"[\['\"]?(?:{_DATE}(?:[ T_,-]+{_TIME}{_ZONE})?|{_TIME}{_ZONE}|"
    rf"{_COMPACT}(?:\.\d+)?Z?|"
    rf"(?:{_MONTH} +){{2}}\d\d? {_TIME}{_ZONE} \d{{4}})[\]'\"]?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+(Z|[-+][\d:]+)?")
_YEARS = 1600, 2200  # between which a column of whole numbers may hold years
_DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY_OF_YEAR = re.compile(r"doy|j?day.?(of.?year|num)|jday|julian", re.I)
_OF_DAY = ((HOUR, 24), (MINUTE, 59), (1.0, 60))  # each field's length, and its largest value
_FIELD_NAME = re.compile(r"|h|hh|hr|hour.*|hora|heure|stunde|m[mnio]?|min.*|ss?|sec.*", re.I)

_REPEATED = 0.25  # the share of stamps that are the same as the last, where a field is lacking
_LOOKED_AT = 16  # texts, which tell stamps from words

Dated = tuple[Seconds, tuple[Caveat, ...]]


class DateError(InputError):
    """Stamps are in no form that is known."""


def is_stamps(values: Any) -> bool:
    """Whether a vector holds dates or times as text."""
    if values.dtype.kind != "O" or values.ndim != 1 or len(values) < _LOOKED_AT:
        return False
    texts = [cell for cell in values[:_LOOKED_AT] if cell is not None]
    return bool(texts) and all(
        isinstance(cell, str) and STAMP.fullmatch(cell[:80]) for cell in texts
    )


def _since_1970(instants: Any) -> Seconds:
    """Of a pandas Series or index. A whole day keeps all its digits."""
    values = np.asarray(instants.tz_localize(None) if instants.tz else instants)
    return (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def from_first(values: NDArray[Any]) -> Seconds:
    """Of datetime64 or timedelta64."""
    known = values[~np.isnat(values)]
    return (values - (known[0] if len(known) else values)) / np.timedelta64(1, "s")


def _readings(dates: list[str], order: str | None) -> dict[str, Seconds]:
    """Of distinct dates, in each order of their fields that makes them all valid."""
    import pandas

    plain = [re.sub(r"[-./]", " ", date) for date in dates]
    is_numeric = bool(re.fullmatch(r"\d+ \d+ \d+", plain[0]))
    forms = {"": ["mixed"]}
    if is_numeric:
        spaced = {
            each: " ".join(f"%{field}" for field in each)
            for each in ([order] if order else DATE_ORDERS)
        }
        forms = {each: [form.replace("y", "Y"), form] for each, form in spaced.items()}
    readings: dict[str, Seconds] = {}
    for each, tried in forms.items():
        for form in tried:
            with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
                instants = pandas.to_datetime(plain if is_numeric else dates, format=form)
                readings.setdefault(each, _since_1970(instants))
    return readings


def _midnights(dates: list[str], order: str | None) -> tuple[Seconds | None, tuple[Caveat, ...]]:
    """Of distinct dates as they first appear. The order that steps most evenly is taken."""

    def unevenness(days: Seconds) -> tuple[int, float, float]:
        steps = np.diff(days)
        turns = min(int((steps < 0).sum()), int((steps > 0).sum()))
        return turns, round(abs(steps).max() / max(abs(steps).min(), DAY)), float(np.ptp(days))

    if not (readings := _readings(dates, order)):
        return None, ()
    best, *others = sorted(readings, key=lambda each: unevenness(readings[each]))
    days = readings[best]
    rivals = [each for each in others if unevenness(readings[each])[0] <= unevenness(days)[0]]
    if not rivals or abs(np.diff(days)).max() <= DAY or unevenness(days)[1] == 1 < len(days) - 1:
        return days, ()
    return days, (
        Caveat(
            "date_order",
            f"Dates such as {shown(dates[-1])} were read in the order {best}; if that is wrong, "
            f"set time_unit (--time-unit) to {rivals[0]}.",
        ),
    )


def _of_day(fields: Any, is_dated: bool, unit: str | None) -> tuple[Seconds, float, bool]:
    """Seconds from the groups of `_TIME`, the period at which they wrap, and whether two fields
    were only assumed to be hours and minutes."""
    first, second, third = (fields[n].to_numpy(float, na_value=np.nan) for n in range(3))
    has_fraction, has_three = fields[3].notna().any(), not np.isnan(third).all()
    if fields[4].notna().any():
        first = first % 12 + 12 * fields[4].str.lower().eq("pm").to_numpy(bool, na_value=False)
        is_dated = True
    fraction = ("0." + fields[3].fillna("0")).to_numpy(float) if has_fraction else 0
    is_minutes = has_fraction or unit == "s" or (not unit and np.nanmax(first, initial=0) > 24)
    if is_minutes and not (has_three or is_dated):
        return MINUTE * first + second + fraction, HOUR, False
    seconds = HOUR * first + MINUTE * second + np.nan_to_num(third) + fraction
    return seconds, DAY, not (has_three or is_dated or unit)


def _of_text(cells: NDArray[Any], unit: str | None) -> Dated:
    """`unit` is the user's: the order of a date's fields, or the unit of a time's last field."""
    import pandas

    first = next((cell for cell in cells if cell), "")
    if _ISO.fullmatch(first):
        with suppress(ValueError):
            instants = pandas.to_datetime(cells, format="ISO8601", utc=True)
            return from_first(instants.tz_localize(None).to_numpy()), ()
    stamps = pandas.Series(cells, dtype=object).str.strip(" []'\"")
    is_known = stamps.notna().to_numpy()
    if re.match(_COMPACT, first):
        stamps = stamps.str.replace(
            _COMPACT, lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or 0}", regex=True
        )
    parts = stamps.str.extract(rf"^(.*?)[ T_,-]*(?:(?<![\d:]){_TIME}{_ZONE}( \d{{4}})?)?$")
    places, dates = pandas.factorize((parts[0] + parts[6].fillna("")).replace("", np.nan))
    fields = parts[[1, 2, 3, 4, 5]].set_axis(range(5), axis=1)
    if len(dates) and not all(re.search(r"\d", date) for date in dates):
        raise ValueError("a time stamp is not one")
    seconds, period, is_assumed = _of_day(fields, len(dates) > 0, unit)
    is_timed = ~np.isnan(seconds)
    order = unit if unit in DATE_ORDERS else None
    days, told = _midnights(list(dates), order) if len(dates) > 1 else (None, ())
    if days is not None:  # a spreadsheet leaves the time out at midnight
        return np.where(places < 0, np.nan, days[places] - days[0] + np.nan_to_num(seconds)), told
    if len(dates) > 1 and (order or (is_known & ~is_timed).any()):
        raise ValueError(f"dates such as {shown(dates[-1])} are in no known form")
    seconds[is_known & ~is_timed] = 0
    seconds[is_known] = np.unwrap(seconds[is_known], period=period)
    if is_assumed:
        told = (
            Caveat(
                "time_unit",
                "The time stamps were taken for hours and minutes; if they are minutes and "
                "seconds, set time_unit (--time-unit) to s.",
            ),
        )
    return seconds, told


def _of_digits(values: NDArray[Any]) -> Seconds | None:
    """Of numbers such as 20240131 or 202401312359, if they all are dates."""
    first = float(values[0]) if len(values) > 1 else 0.0
    digits = len(f"{first:.0f}")
    if digits not in _DIGITS or not 1900 <= first / 10 ** (digits - 4) < 2100:
        return None
    if not (np.isfinite(values).all() and is_whole(values)):
        return None
    import pandas

    try:
        texts = values.astype(np.int64).astype(str)
        return from_first(pandas.to_datetime(texts, format=_DIGITS[digits]).to_numpy())
    except ValueError:
        return None


def _holds(column: Column, least: float, most: float, may_have_fractions: bool = False) -> bool:
    values = column.numbers
    is_within = len(values) > 1 and least <= values.min() and values.max() <= most
    return is_within and (may_have_fractions or is_whole(values))


def _is_by_month(columns: Sequence[Column]) -> bool:
    """Whether the column after a year's holds months, and not days of the year."""
    is_followed = len(columns) < 3 or not _holds(columns[2], 0, 24) or _holds(columns[2], 1, 31)
    return _holds(columns[1], 1, 12) and is_followed and not _DAY_OF_YEAR.match(columns[1].name)


def _of_fields(columns: Sequence[Column], values: Sequence[NDArray[Any]]) -> tuple[Seconds, int]:
    """The midnights of a year with its month and day, or with its day of the year; and the number
    of columns that these take."""
    is_known = np.isfinite(sum(values))
    years, second = (np.where(is_known, each, 1).astype(np.int64) for each in values[:2])
    if not _is_by_month(columns):
        start, days, used = (years - 1970).astype("M8[Y]"), values[1] - 1, 2
    else:
        start = (12 * (years - 1970) + second - 1).astype("M8[M]")
        days, used = (values[2] - 1, 3) if len(values) > 2 else (0 * values[1], 2)
    return np.where(is_known, (start.astype("M8[D]").astype(np.int64) + days) * DAY, np.nan), used


def _fields_assumed(columns: Sequence[Column]) -> Caveat:
    days = ["month", "day"] if _is_by_month(columns) else ["day of the year"]
    fields = ["year", *days, "hour", "minute", "second"][: len(columns)]
    return Caveat(
        "date_fields",
        f"Columns {columns[0].key} to {columns[-1].key} have no headings, and were taken for the "
        f"{', '.join(fields)}; if they are not, set time_column (--time-column) to another, or "
        "give sample_rate (--sample-rate).",
    )


def seconds_of(columns: Sequence[Column], values: Sequence[Any], unit: str | None = None) -> Dated:
    """Of a dated column, or of those that `width_of_date` joins."""
    values = [np.asarray(each) for each in values]
    first, told, used = values[0], tuple[Caveat, ...](), 1
    if first.dtype.kind in "Mm":
        seconds = from_first(first)
        if len(values) > 1 and values[1].dtype.kind == "m":
            return seconds + from_first(values[1]), ()
    elif first.dtype.kind == "O":
        if len(values) > 1 and values[1].dtype.kind == "O":
            pairs = zip(first, values[1], strict=True)
            joined = [
                f"{a} {b}" if isinstance(a, str) and isinstance(b, str) else None for a, b in pairs
            ]
            first, used = np.array(joined, object), 2
        try:
            seconds, told = _of_text(first, unit)
        except ValueError as error:
            raise DateError(
                f"{columns[0].title} cannot be read, since {error}; set time_column "
                "(--time-column) to another, or give sample_rate (--sample-rate)"
            ) from None
    elif not _holds(columns[0], *_YEARS):
        if (of_digits := _of_digits(first)) is None:
            raise DateError(
                f"{columns[0].title} begins like dates, but not all of it is; set time_unit "
                "(--time-unit) if it counts time, or give sample_rate (--sample-rate)"
            )
        seconds = of_digits
    else:
        seconds, used = _of_fields(columns, values)
        told = () if columns[0].name else (_fields_assumed(columns),)
    for field, (length, _) in zip(values[used:], _OF_DAY, strict=False):
        seconds = seconds + length * field
    return seconds, told


def peeked_seconds(columns: Sequence[Column]) -> Seconds:
    """Those of their first rows that can be read."""
    rows = min(len(column.peek) for column in columns)
    try:
        seconds = seconds_of(columns, [column.peek[:rows] for column in columns])[0]
    except DateError:
        return np.zeros(0)
    return seconds[np.isfinite(seconds)]


def _is_time_of_day(column: Column) -> bool:
    text = next((cell for cell in column.peek if isinstance(cell, str)), "")
    return column.peek.dtype.kind == "m" or bool(re.match(rf"\W*{_TIME}", text))


def _is_date_alone(column: Column) -> bool:
    if column.peek.dtype.kind == "M":
        return bool((column.peek.astype("M8[D]") == column.peek).all())
    return column.peek.dtype.kind == "O" and not any(":" in str(cell) for cell in column.peek[:8])


def width_of_date(columns: Sequence[Column]) -> int:
    """How many of these columns, from the first, make one date and time; 0 if none does.

    Hours, minutes and seconds are joined for as long as the stamps repeat without them."""
    first, second = columns[0], columns[1] if len(columns) > 1 else None
    if first.is_dated:
        if not (second and _is_date_alone(first)):
            return 1
        if second.is_dated:
            return 1 + (
                _is_time_of_day(second)
                and (first.peek.dtype == object) == (second.peek.dtype == object)
            )
        width = 1
    elif _of_digits(first.numbers) is not None:
        width = 1
    else:
        steps = np.diff(first.numbers)
        is_year = _holds(first, *_YEARS) and (steps >= 0).all() and (steps == 0).mean() > _REPEATED
        is_named = not first.name or time_unit_in(first.name) == "yr" or first.name[0] in "yYaAJ"
        if not (second and is_year and is_named and _holds(second, 1, 366)):
            return 0
        width = 2

    def repeats(width: int) -> bool:
        steps = np.diff(peeked_seconds(columns[:width]))
        return not len(steps) or bool((steps == 0).mean() > _REPEATED)

    if (
        width == 2
        and _is_by_month(columns)
        and columns[2:]
        and _holds(columns[2], 1, 31)
        and repeats(2)
    ):
        width = 3
    for column, (_, most) in zip(columns[width:], _OF_DAY, strict=False):
        is_field = _FIELD_NAME.fullmatch(column.name) and _holds(column, 0, most, True)
        if not (is_field and repeats(width)):
            break
        width += 1
    return width if first.is_dated or not repeats(width) else 0
