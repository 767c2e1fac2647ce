"""A pandas Series or DataFrame, or an xarray DataArray, read as a file of named columns is."""

from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from .._caveats import Caveat
from .._errors import InputError, finite, shown
from ._capture import Capture, Wanted
from ._channels import Take
from ._overrules import checked_column, checked_marks, checked_unit
from ._read import MAX_BYTES, _capture
from ._variables import Variables, select
from .resolve._clock import is_named_like_a_clock
from .resolve._column import column_of

_OPTIONS = ("channel", "partial", "uneven", "time_column", "time_unit", "missing")
_VALUES = "samples"  # what the resolver calls a Series, whose own name may look like a clock's
_AS_A_FILE = Wanted(None, None, None, None, None, False, MAX_BYTES, True, None, None, None, ())


def _values(column: Any) -> Any:
    """Dates with a zone become universal time, and pandas' missing value becomes NaN."""
    if hasattr(column.dtype, "freq"):
        return column.array.to_timestamp().to_numpy()
    if getattr(column.dtype, "tz", None):
        return column.array.tz_convert(None).to_numpy()
    if not isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy()


def _is_clock(name: str, values: Any) -> bool:
    if values.dtype.kind not in "fiuO":
        return values.dtype.kind in "Mm"
    # A slash in the name of a table's column is part of a unit, and follows no folder.
    return is_named_like_a_clock(column_of(name, values[:2])._replace(name=name))


def _as_pandas(array: Any) -> Any:
    """A matrix has time along the dimension that is named so, or else along the longer."""
    if not 1 <= (array := array.squeeze()).ndim <= 2:
        raise InputError(f"a DataArray needs one or two dimensions, not {shown(array.dims)}")
    along = max(array.dims, key=lambda d: (_is_clock(str(d), array[d].values), array.sizes[d]))
    table = array.transpose(along, ...).to_pandas()
    if unit := array[along].attrs.get("units"):
        table = table.rename_axis(f"{along} ({unit})")
    if array.ndim == 1:
        table.name = array.name
    table.attrs = dict(array.attrs)
    return table


def _index_of(table: Any) -> tuple[Variables, tuple[Caveat, ...]]:
    """The index as a column, if it is a clock. Rows that are only numbered draw no warning."""
    index, name = table.index, str(table.index.name or "")
    values = _values(index)
    if _is_clock(name, values) or (values.dtype.kind == "f" and not name):
        return {name or "time": values}, ()
    if values.dtype.kind in "iu" and (np.diff(values) == 1).all():
        return {}, ()
    sentence = (
        f"The index{f' {shown(name)}' * bool(name)} is no clock, so the samples were taken to be "
        "one second apart; give sample_rate, or times."
    )
    return {}, (Caveat("index_ignored", sentence),)


def read_labelled(
    x: Any, kind: str, take: Take, sample_rate: float | None, **asked: Any
) -> list[Capture]:
    """The channels that `take` reads. `sample_rate` overrides the clock; with neither, it is 1."""
    if others := sorted(set(asked) - set(_OPTIONS)):
        raise InputError(f"{others[0]} is an option for files, and does not apply to a {kind}")
    table = _as_pandas(x) if kind == "DataArray" else x
    clock, told = _index_of(table)
    is_one = table.ndim == 1
    named = [(_VALUES, table)] if is_one else [(str(name), each) for name, each in table.items()]
    variables = {name: _values(column) for name, column in named}
    if len(variables) < len(named):
        raise InputError(f"the {kind} has several columns of one name; rename them")
    if len(table) < 2 or not any(each.dtype.kind in "cfiub" for each in variables.values()):
        raise InputError(f"the {kind} holds no samples: it needs numbers, in two rows or more")
    column = checked_column(asked.get("time_column"))
    if clock and column is None and not clock.keys() & variables.keys():
        (column,) = clock
    has_clock = column != "none" and (column or any(starmap(_is_clock, variables.items())))
    rate = None if sample_rate is None else finite("sample_rate", sample_rate, above=0)
    wanted = _AS_A_FILE._replace(
        channel=None if is_one else asked.get("channel"),
        sample_rate=rate or (None if has_clock else 1.0),
        partial=asked.get("partial", False),
        uneven=asked.get("uneven", True),
        time_column=column,
        time_unit=checked_unit(asked.get("time_unit")),
        missing=checked_marks(asked.get("missing")),
    )
    try:
        rows = take(partial(select, clock | variables, first_will_do=True, has_holes=True), wanted)
    except InputError as error:
        raise type(error)(str(error).replace("the file", f"the {kind}")) from None
    if "time_column" not in asked:
        wanted = wanted._replace(time_column=None)
    unit = table.attrs.get("units") or table.attrs.get("unit")
    rows = [row._replace(unit=str(unit) if unit else row.unit) for row in rows]
    captures = [
        _capture(row.warned(*told * (not (rate or has_clock))), wanted, kind) for row in rows
    ]
    name = "" if not is_one or table.name is None else str(table.name)
    return [replace(captures[0], channel=name, channels=(name,))] if is_one else captures
