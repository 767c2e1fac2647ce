"""Decides which columns are clocks, and which of them times a channel."""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from ..._errors import InputError
from .._capture import DATE_ORDERS, Clock, Wanted
from .._stated import Stated
from ._channel import choose
from ._column import PEEK, Column, counts, is_whole, rises
from ._dates import peeked_seconds, seconds_of, width_of_date
from ._spacing import Seconds, breaks_in
from ._ticks import Ticks, stated_unit, ticks_of
from ._units import EXAMPLES, bare_unit, is_hertz, spectrum, time_unit_of, unit_in, words_of

# A column with such a name is a clock if it rises, and then it is no channel.
_TIME_NAME = re.compile(
    r"[tx]|x_?(value|-?axis).*|(.*[\W_])?(date)?(time|zeit|temps|tiempo)(_?stamp)?s?([\W_].*)?",
    re.I,
)
# One with such a word stays a channel, and is the clock only where the file has no other.
_TIME_WORD = re.compile(
    r"time.*|.*time|elapsed|epoch|clock|date|stamp|ts|age|millis|micros|tempo|czas|tid|tijd|aika|"
    r"zaman|waktu|\u010das|id\u0151|\u0432\u0440\u0435\u043c\u044f|\u0447\u0430\u0441|"
    r".*(\u65f6\u95f4|\u6642\u9593|\u6642\u523b|\uc2dc\uac04).*",
    re.I,
)
_INDEX_NAME = re.compile(
    r"|#|[nx]|no\.?|nr\.?|idx|index|point|row|seq(uence)?|sample[ _]?(number|index|no\.?|#)?", re.I
)
_FREQUENCY_NAME = re.compile(r"f|freq(uency|uenz|s|uencies)?|wave(length|number)", re.I)
_FINE = 0.1  # the share of repeated stamps under which a clock resolves its rows

Places = tuple[int, ...]  # of a clock's columns: one, or the fields of a date


class Role(Enum):
    CLOCK = auto()
    INDEX = auto()
    SIGNAL = auto()
    RISING = auto()  # it leads the table like a clock, but nothing says that it is one
    STOPPED = auto()  # it is named like a clock, but does not rise


def has_time_name(column: Column) -> bool:
    words = words_of(column.name)
    is_axis = column.name.endswith(" X") and "/" in column.name  # a simulator's node, as "/out X"
    return is_axis or any(map(_TIME_WORD.fullmatch, words)) or bool(stated_unit(column))


def is_named_like_a_clock(column: Column) -> bool:
    """Whatever its values are. So an x axis is not, since it may be an accelerometer's."""
    is_named = _TIME_NAME.fullmatch(column.name) and column.name[0] not in "xX"
    return bool(is_named) or has_time_name(column)


def _moves(values: Seconds) -> bool:
    return rises(values) or rises(-values)


def _sweeps(column: Column) -> bool:
    """Whether it rises through many values, and not only from one state to another."""
    return rises(column.numbers) and np.diff(column.numbers).astype(bool).mean() > _FINE


def _moves_later(column: Column) -> bool:
    """Stamps that stand still all through a peek may only be coarse."""
    if len(column.peek) < PEEK or (column.peek != column.peek[0]).any():
        return False
    return bool(column.whole()[-1] != column.peek[0])


def _role(column: Column, leads: bool, is_last: bool, is_table: bool) -> Role:
    name, values = column.name, column.numbers
    if len(values) < 2:
        is_named = len(name) > 1 and _TIME_NAME.fullmatch(name)
        return Role.CLOCK if is_named and not is_last else Role.SIGNAL
    if not is_table and rises(values):  # a slow signal may rise at first too
        values = column._replace(
            peek=np.asarray(column.whole()[:: 1 + len(column.whole()) // PEEK])
        ).numbers
    rising = rises(values)
    ending = time_unit_of if name.endswith((")", "]")) else bare_unit
    is_timed = bool(time_unit_of(column.unit) or ending(unit_in(name)) or bare_unit(name))
    # RN is a Campbell logger's unit for its record numbers.
    if (
        is_table
        and counts(values)
        and not is_timed
        and (leads or column.unit == "RN" or _INDEX_NAME.fullmatch(name))
    ):
        return Role.INDEX
    if _TIME_NAME.fullmatch(name) and len(name) > 1:
        is_clock = _moves(values) or _moves_later(column)
        return Role.CLOCK if is_clock else Role.SIGNAL if name[0] in "xX" else Role.STOPPED
    if (_TIME_NAME.fullmatch(name) or is_timed) and (rising or (leads and rises(-values))):
        return Role.CLOCK
    if not (rising and leads and not is_last and (np.diff(values) >= 0).all()):
        return Role.SIGNAL
    return Role.RISING if name else Role.CLOCK if is_table or not is_whole(values) else Role.SIGNAL


def _repeats(column: Column, clock: Column) -> bool:
    """Whether it is the clock again, as where each trace is saved with its own."""
    return (
        column.name == clock.name
        and len(clock.numbers) > 1
        and np.array_equal(column.numbers, clock.numbers)
    )


class Layout:
    """The part that each column plays. In a table, a column's place counts as evidence too."""

    def __init__(self, columns: Mapping[int, Column], wanted: Wanted, is_table: bool) -> None:
        self.columns, self._wanted, self._is_table = columns, wanted, is_table
        self.roles: dict[int, Role] = {}
        for place, column in columns.items():
            self.roles[place] = self._role_of(place, column)
        self._dates = list(self._dates_among(list(columns)))
        self.named = self._named()
        if self.named:
            self.roles[self.named[0]] = Role.CLOCK

    def _role_of(self, place: int, column: Column) -> Role:
        if column.is_dated:
            return Role.CLOCK
        if len(self.columns) == 1 or self._wanted.time_column == "none":
            return Role.SIGNAL
        clocks = (self.columns[n] for n, role in self.roles.items() if role is Role.CLOCK)
        if any(_repeats(column, clock) for clock in clocks):
            return Role.CLOCK
        # Some instruments set blocks side by side, each with its own clock.
        follows = self.roles.get(place - 1, Role.INDEX)
        leads = follows is Role.INDEX if self._is_table else column.key.rpartition("/")[2] == "0"
        return _role(column, leads, place == max(self.columns), self._is_table)

    def _dates_among(self, places: list[int]) -> Iterator[Places]:
        while places:
            first = self.columns[places[0]]
            alike = [n for n in places[:6] if self.columns[n].length == first.length]
            width = width_of_date([self.columns[n] for n in alike])
            is_overruled = width == 1 and self._wanted.unit_of_time and not first.is_dated
            if width and not is_overruled and (first.is_dated or self._are_rising(alike[:width])):
                yield tuple(alike[:width])
            places = [n for n in places[1:] if n not in alike[:width]]

    def _are_rising(self, fields: list[int]) -> bool:
        seconds = peeked_seconds([self.columns[place] for place in fields])
        return _moves(seconds) or len(fields) == 1

    def _named(self) -> Places | None:
        if (asked := self._wanted.time_column) in (None, "none"):
            return None
        places = list(self.columns)
        names = [column.key for column in self.columns.values()]
        if self._is_table and re.fullmatch("[0-9]{1,9}", str(asked)) and asked not in names:
            if int(asked) not in places:  # a table's columns of words are counted too
                raise InputError(
                    f"column {asked}, counted from 0, holds no times; set time_column "
                    f"(--time-column) to one of {', '.join(map(str, places[:16]))}"
                )
            place = int(asked)
        else:
            place = places[choose(names, asked, option="time_column")]
        if self.columns[place].peek.dtype.kind == "c":
            raise InputError(f"{self.columns[place].title} is complex, and cannot be a clock")
        return next((date for date in self._dates if place in date), (place,))

    def having(self, *roles: Role) -> list[int]:
        return [place for place, role in self.roles.items() if role in roles]

    @property
    def channels(self) -> list[int]:
        """Those that may be a clock come last."""
        return self.having(Role.SIGNAL) + self.having(Role.RISING) + self.having(Role.STOPPED)

    def is_index(self, clock: Places) -> bool:
        return self.roles[clock[0]] is Role.INDEX and clock not in self._dates

    def is_of_a_date(self, place: int) -> bool:
        return any(place in date for date in self._dates)

    def is_of_time(self, place: int) -> bool:
        """Whether a channel is a field of a date, or a second clock by its name."""
        column = self.columns[place]
        return self.is_of_a_date(place) or (has_time_name(column) and rises(column.numbers))

    def _peek(self, clock: Places) -> Seconds:
        parts = [self.columns[place] for place in clock]
        if clock not in self._dates:
            return parts[0].numbers
        return peeked_seconds(parts)

    def _advances(self, date: Places) -> bool:
        return _moves(self._peek(date)) or _moves_later(self.columns[date[-1]])

    def _best(self, clocks: list[Places], channel: int) -> Places:
        """Of those that stand together before the channel: one that never falls, has a unit and
        resolves the rows."""

        def merit(clock: Places) -> tuple[Any, ...]:
            column, steps = self.columns[clock[0]], np.diff(self._peek(clock))
            between = [n for n in self.having(Role.SIGNAL) if clock[-1] < n < channel]
            folder = column.key.rpartition("/")[0]
            return (
                steps.any(),
                self._is_table or folder == self.columns[channel].key.rpartition("/")[0],
                (steps >= 0).all() or (steps <= 0).all(),
                self._is_table and clock[0] < channel,
                -len(between) * self._is_table,
                clock in self._dates or bool(stated_unit(column)),
                not is_whole(column.numbers),
                len(steps) > 0 and (steps == 0).mean() < _FINE,
                clock[0] if self._is_table and clock[0] < channel else -clock[0],
            )

        return max(clocks, key=merit) if len(clocks) > 1 else clocks[0]

    def clock_for(self, channel: int, stated: Stated) -> Places:
        """No places where the channel has no clock."""
        if self._wanted.time_column == "none":
            return ()
        length = self.columns[channel].length
        if self.named:
            if self.columns[self.named[0]].length != length:
                raise InputError(
                    f"{self.columns[self.named[0]].title} and the channel differ in length; set "
                    "time_column (--time-column) to another"
                )
            return self.named
        others = [n for n, each in self.columns.items() if n != channel and each.length == length]
        rising = [n for n in others if _sweeps(self.columns[n])]
        dates = [date for date in self._dates if date[0] in others and self._advances(date)]
        sure = [n for n in self.having(Role.CLOCK) if n in others and not self.is_of_a_date(n)]
        if clocks := dates + [(n,) for n in sure]:
            return self._best(clocks, channel)
        self._refuse_a_spectrum(others[:1] if self._is_table else others)
        worded = [n for n in rising if has_time_name(self.columns[n]) and not stated.rate]
        leading = self.having(Role.RISING) * bool(self._wanted.unit_of_time and not stated.step)
        worded.sort(key=lambda n: self.roles[n] is Role.INDEX)
        if places := worded or leading:
            return (places[0],)
        indices = self.having(Role.INDEX)
        return (max((n for n in indices if n < channel), default=indices[0]),) if indices else ()

    def _refuse_a_spectrum(self, places: Sequence[int]) -> None:
        for column in (self.columns[place] for place in places):
            units = column.unit, unit_in(column.name), column.name
            is_named = _FREQUENCY_NAME.fullmatch("".join(words_of(column.name)[:1]))
            if (any(map(is_hertz, units)) or is_named) and _sweeps(column):
                raise InputError(
                    f"{spectrum(f'its axis, {column.title},')}, or set time_column (--time-column) "
                    "to none if the rows are samples in time"
                )

    def ticks(self, clock: Places, values: Sequence[Any], stated: Stated) -> Ticks | None:
        """The stamps of a clock whose columns hold these values; None if they cannot be timed."""
        column, wanted = self.columns[clock[0]], self._wanted
        if clock in self._dates:
            parts = [self.columns[place] for place in clock]
            seconds, told = seconds_of(parts, values, wanted.time_unit)
            source = "stated" if column.is_dated or (column.name and clock[1:]) else "assumed"
            source = "given" if wanted.time_unit in DATE_ORDERS else source
            return Ticks(seconds, Clock(" ".join(p.key for p in parts), "date", source), told)
        stamps = np.asarray(values[0])
        is_index = self.is_index(clock)
        if is_index and stated.step:
            wanted = wanted._replace(time_unit=None)  # it is the unit of the step
        if not is_index or wanted.unit_of_time or (has_time_name(column) and not stated.rate):
            is_sure = self.roles[clock[0]] is Role.CLOCK and not self._is_table
            if ticks := ticks_of(column, stamps, wanted, stated, whole_are_seconds=is_sure):
                return ticks
        return _counted(column, stamps.astype(float), stated.rate) if stated.rate else None

    def no_rate(self, channel: int, clock: Places) -> InputError:
        """For a channel that nothing times. It names the column that comes nearest to a clock."""
        rate, columns = "give sample_rate (--sample-rate)", self.columns
        unstated = f"the file does not state its sample rate; {rate}"
        alike = [n for n, each in columns.items() if each.length == columns[channel].length]
        if self._wanted.time_column == "none" or len(alike) < 2:
            return InputError(unstated)
        counting = [n for n in clock if not self.is_index(clock) or has_time_name(columns[n])]
        for place in counting + self.having(Role.RISING):
            return InputError(
                f"{columns[place].title} rises like a clock, but states no unit of time; set "
                f"time_unit (--time-unit) to one, {EXAMPLES}, or {rate}"
            )
        for place in (n for n in self.having(Role.STOPPED, Role.CLOCK) if n in alike):
            return InputError(
                f"{columns[place].title} is no clock, since it does not rise; {rate}, or name it "
                "in time_column (--time-column) to sort the rows by it"
            )
        for place in (n for n in self.having(Role.SIGNAL) if n in alike and _sweeps(columns[n])):
            return InputError(
                f"{unstated}, or if {columns[place].title} is its clock, name that in time_column "
                "(--time-column)"
            )
        return InputError(unstated)


def _counted(column: Column, ticks: Seconds, rate: float) -> Ticks | None:
    """A counter's usual step is one sample at the stated rate, so it only shows the gaps."""
    known = ticks[np.isfinite(ticks)]
    period = known.max(initial=0) + 1
    if len(known) == len(ticks) > period and known.min() == 0 and not np.log2(period) % 1:
        known = ticks = np.append(0, np.cumsum(np.diff(ticks) % period))  # a packet's number wraps
    breaks, longest = breaks_in(known)
    steps = np.delete(np.diff(known), breaks)
    if not (longest and steps.any()):
        return None
    return Ticks(ticks / (steps.mean() * rate), Clock(column.key, "samples", "assumed"))
