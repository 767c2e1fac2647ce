"""Shows a file's named arrays to the resolver, and reads the one that is wanted."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from .._errors import InputError
from ..signals._lazy import LazySamples
from ._capture import Found, Wanted
from ._scale import scaled_as_stated
from ._stated import Stated, stated_in
from .resolve._channel import choose, holds_a_signal
from .resolve._clock import Layout
from .resolve._column import Column, column_of
from .resolve._dates import is_stamps
from .resolve._missing import without_marks
from .resolve._record import default_among, sampled, stamped

Variables = dict[str, Any]
_USUAL_NAMES = ("samples", "data", "signal", "iq", "iqdata", "y", "x", "values")
_MOST_JUDGED = 16  # variables that are read through, to see whether only one holds a signal


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _vectors(variables: Variables) -> Iterator[tuple[str, Any]]:
    """A matrix has its channels along the shorter axis."""
    for name, values in variables.items():
        if values.size < 2 or not (values.dtype.kind in "cfiubMm" or is_stamps(values)):
            continue
        values = values.squeeze() if values.ndim > 1 else values
        if values.ndim == 1:
            yield name or "0", values
        elif values.ndim == 2:
            rows = values.T if values.shape[0] > values.shape[1] else values
            yield from ((f"{name}/{n}".lstrip("/"), row) for n, row in enumerate(rows[:4096]))


def paired(real: Any, imaginary: Any) -> LazySamples:
    if len(real) != len(imaginary):
        raise InputError(
            f"there are {len(real):,} real parts but {len(imaginary):,} imaginary ones"
        )
    return LazySamples(_Pairs(real, imaginary), lambda values: values)


class _Pairs:
    def __init__(self, real: Any, imaginary: Any) -> None:
        self._real, self._imaginary = real, imaginary

    def __len__(self) -> int:
        return len(self._real)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self._real[index]) + 1j * np.asarray(self._imaginary[index])


def fields_of(name: str, values: Any) -> Variables:
    if not values.dtype.names:
        return {name: values}
    return {f"{name}/{field}".lstrip("/"): values[field] for field in values.dtype.names}


def _column(name: str, values: Any, variables: Variables) -> Column:
    units = (variables.get(f"{name}/{key}") for key in ("units", "unit", "Units", "Unit"))
    unit = next((_text(unit.ravel()[0]) for unit in units if unit is not None and unit.size), "")
    return column_of(name, values, unit)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _notes(variables: Variables, name: str) -> list[list[tuple[str, str]]]:
    """The scalars: the chosen array's own, then those of each folder around it, then all others."""
    scalars = [
        (*key.rpartition("/")[::2], _text(value.item()))
        for key, value in variables.items()
        if value.size == 1 and value.dtype.kind in "fiuUSO"
    ]
    folders = ["/".join(name.split("/")[:depth]) for depth in range(name.count("/") + 1, -1, -1)]
    tiers = [[(key, text) for at, key, text in scalars if at == folder] for folder in folders]
    return [*tiers, [(key, text) for at, key, text in scalars if at not in folders]]


def _stated(tiers: list[list[tuple[str, str]]]) -> Stated:
    """The nearest notes that give a rate or a step count, and any that give a centre."""
    each = list(map(stated_in, tiers))
    nearest = next((stated for stated in each if stated.rate or stated.step), Stated())
    centres = (stated.centre for stated in each if stated.centre is not None)
    return nearest._replace(centre=next(centres, None))


def _without_fill(
    found: Found, variables: Variables, wanted: Wanted, may_guess: bool
) -> tuple[Found, bool]:
    """By the CF conventions, whose marks and limits hold before any scale. Then whether the file
    states any."""

    def numbers(*keys: str) -> list[float]:
        owners = found.channel, found.channel.rpartition("/")[0]
        held = (variables.get(f"{owner}/{key}") for owner in owners for key in keys)
        return [
            float(v)
            for each in held
            if each is not None and each.dtype.kind in "fiu"
            for v in each.ravel()
        ]

    marks = numbers("_FillValue", "missing_value")
    least, most = numbers("valid_range", "valid_min"), numbers("valid_range", "valid_max")
    valid = (min(least, default=-np.inf), max(most, default=np.inf)) if least or most else None
    return without_marks(found, wanted, marks, valid, may_guess), bool(marks or valid)


def _with_pairs_joined(vectors: Variables) -> Variables:
    for a, b in (("re", "im"), ("real", "imag"), ("i", "q"), ("I", "Q")):
        for name in [
            name for name in vectors if _leaf(name) == a and name[: -len(a)] + b in vectors
        ]:
            stem = name[: -len(a)]
            vectors[stem + "iq"] = paired(vectors.pop(name), vectors.pop(stem + b))
    return vectors


def _default(layout: Layout, places: list[int], first_will_do: bool) -> int:
    """Among named variables the user must choose, unless only one can be meant."""
    names = [layout.columns[place].key for place in places]
    usual = [n for n, name in enumerate(names) if _leaf(name).lower() in _USUAL_NAMES]
    if len(usual) == 1:
        return usual[0]
    if first_will_do or all(_leaf(name).isdigit() for name in names):
        return choose(names, None) or default_among(layout, places)
    few = places if 1 < len(places) <= _MOST_JUDGED else []
    lively = [n for n, place in enumerate(few) if holds_a_signal(layout.columns[place])]
    return lively[0] if len(lively) == 1 else choose(names, None, first_will_do=False)


def select(
    variables: Variables, wanted: Wanted, first_will_do: bool = False, has_holes: bool = False
) -> Found:
    """`has_holes` asks for a look at every sample, even where there is no clock."""
    vectors = _with_pairs_joined(dict(_vectors(variables)))
    columns = dict(enumerate(_column(*each, variables) for each in vectors.items()))
    layout, longest = (
        Layout(columns, wanted, is_table=False),
        max(map(len, vectors.values()), default=0),
    )
    is_asked = wanted.channel is not None
    places = [
        n for n in sorted(layout.channels) if is_asked or 8 * (columns[n].length or 0) > longest
    ]
    names = [columns[place].key for place in places]
    if wanted.iq and len(names) == 2:
        number, name, samples = 0, "iq", paired(*(vectors[name] for name in names))
    else:
        number = (
            choose(names, wanted.channel) if is_asked else _default(layout, places, first_will_do)
        )
        name, samples = names[number], vectors[names[number]]

    tiers = _notes(variables, name)
    found = Found(samples, name, names, None, (stated := _stated(tiers)).centre)
    found, has_fill = _without_fill(found, variables, wanted, may_guess=has_holes)
    # Another array's scale and unit are not this one's.
    found = scaled_as_stated(found, list(chain(*tiers[:-1])), _leaf(name))
    clock = layout.clock_for(places[number], stated)
    stamps = [] if wanted.sample_rate else [columns[place].whole()[:] for place in clock]
    found, times = stamped(found, layout, places[number], clock, stamps, stated, wanted)
    is_looked_at = has_holes or has_fill or times is not None
    return sampled(found, times, layout, wanted) if is_looked_at else found
