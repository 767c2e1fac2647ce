"""Decides which channel is read: the one that was asked for, or the first that holds a signal."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, shown
from ._column import PEEK, Column, counts, is_straight, is_whole
from ._units import words_of

_FLAG_WORD = re.compile(
    r"flags?|status|state|trig(ger)?|mark(er)?|events?|evento|quality|qc|valid|id|label|class|"
    r"mode|type|code",
    re.I,
)
_TIME_WORD = re.compile(r"date|time|timestamp|year|month|day|hour|minute|ms|u?sec|n(ano)?sec", re.I)
_MOST_STATES = 16  # of a column that is named as a flag
_MOST_CHANGES = 4  # of two states; with more, they are a logic signal of two cycles or longer
_RARELY = 0.005  # of the rows, at which a column that never returns to a value may change
# Of its range, by which a second clock may leave a line. A column with a name of its own and
# with fractions may be a position that moves steadily, unless it is as straight as its digits.
_STRAIGHT, _EXACT = 2e-3, 1e-4
_LISTED = 16
_RUNS = 16


def _plain(name: str) -> str:
    return re.sub(r"[\s_'\"]|[(\[][^()\[\]]*[)\]]\s*$", "", name).casefold()


def choose(
    names: Sequence[str],
    wanted: str | int | None,
    first_will_do: bool = True,
    option: str = "channel",
) -> int:
    """The place of the one asked for: by name, with or without its unit, or by number."""
    listed = ", ".join(map(shown, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)
    what, flag = option.rpartition("_")[2], f"{option} (--{option.replace('_', '-')})"
    if not names:
        raise InputError("the file holds no samples")
    if wanted is None:
        if len(names) > 1 and not first_will_do:
            raise InputError(
                f"the file has {len(names)} {what}s ({listed}); choose one with {flag}"
            )
        return 0
    text = str(wanted)
    by_name = [
        [n for n, name in enumerate(names) if name == text],
        [n for n, name in enumerate(names) if _plain(name) == _plain(text)],
        [n for n, name in enumerate(names) if _plain(name).endswith("/" + _plain(text))],
    ]
    by_number = [int(text)] if re.fullmatch("[0-9]{1,9}", text) and int(text) < len(names) else []
    for places in [by_number, *by_name] if isinstance(wanted, int) else [*by_name, by_number]:
        if len(places) > 1:
            raise InputError(
                f"{what} {shown(text)} fits {len(places)} of {listed}; give its number, from 0"
            )
        if places:
            return places[0]
    raise InputError(f"the file has no {what} {shown(text)}; set {flag} to one of {listed}")


def _is_idle(values: NDArray[np.float64], name: str) -> bool:
    """Whether these are a constant, a flag, an index, a second clock or a part of one."""
    changes, words = int(np.count_nonzero(np.diff(values))), words_of(name)
    within = _EXACT if name and not is_whole(values) else _STRAIGHT
    if not changes or counts(values) or is_straight(values, within):
        return True
    if changes < _RARELY * len(values) and len(np.unique(values)) > changes:
        return True  # a setting, or the place of a station
    if not is_whole(values):
        return False
    if words and all(map(_TIME_WORD.fullmatch, words)):
        return True
    states = len(np.unique(values))
    is_named = any(map(_FLAG_WORD.fullmatch, words))
    return states <= _MOST_STATES if is_named else states == 2 and changes <= _MOST_CHANGES


def holds_a_signal(column: Column) -> bool:
    """A signal may rest at first, so all of a column is read before it is passed over."""
    if column.peek.dtype.kind == "c" or not _is_idle(column.numbers, column.name):
        return True
    try:
        values = column.whole()
    except InputError:
        return False
    # Runs from all over a long vector most often spare the reading of it all.
    starts = range(0, len(values), max(len(values) // _RUNS, PEEK))
    looks = chain((values[start : start + PEEK] for start in starts[1:-1]), [values])
    parts = (column._replace(peek=np.asarray(look)) for look in looks)
    return any(not _is_idle(part.numbers, part.name) for part in parts)


def first_signal(columns: Iterable[tuple[int, Column]]) -> int:
    """The number of the first of these that holds a signal; 0 if none does."""
    return next((number for number, column in columns if holds_a_signal(column)), 0)
