"""What a call is given, as samples or as a file, and what the answer must be told of it."""

import io
import os
import re
import zipfile
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Options = dict[str, Any]

# A name with one of these words is a clock's, as it is to the library. So is one with such a unit.
_TIME_WORD = re.compile(
    r"time.*|.*time|(date)?(zeit|temps|tiempo)(stamp)?s?|elapsed|epoch|clock|date|stamp|ts|age|"
    r"millis|micros|tempo|czas|tid|tijd|aika|zaman|waktu|\u010das|id\u0151|\u0447\u0430\u0441|"
    r"\u0432\u0440\u0435\u043c\u044f|.*(\u65f6\u95f4|\u6642\u9593|\u6642\u523b|\uc2dc\uac04).*|"
    r"datetimes?(tamps?)?|seconds?|minutes?|hours?|days?|weeks?|months?|years?|[bhmr]?jd",
    re.I,
)
_TIME_UNIT = re.compile(
    r"t|t ?/ ?\w+|(.*[ _(\[])?([pnum\u00b5\u03bc]?s(ecs?)?|min|h|yr)[)\]]?|"
    r".*[(\[]d[)\]]",
    re.I,
)
_VALUES = "samples"  # what the server is told that a Series is called


class Table(NamedTuple):
    """Named columns as an .npz file, so that the server finds their clock as the library would."""

    data: bytes


class Given(NamedTuple):
    x: Any  # samples, a sampler, a path or a `Table`
    options: Options
    about: Mapping[str, Any] = MappingProxyType({})  # fields that the server cannot know
    warnings: tuple[tuple[str, str], ...] = ()  # each a code and its sentence

    @property
    def is_file(self) -> bool:
        return isinstance(self.x, str | os.PathLike | Table)

    def told(self, answer: Options) -> Options:
        """The answer, and each of its frames, with what only the client knows."""
        for each in answer.get("frames") or answer.get("by_channel") or ():
            self.told(each)
        answer |= self.about
        return answer if "frames" in answer else warned(answer, self.warnings)


def warned(answer: Options, warnings: Sequence[tuple[str, str]]) -> Options:
    """Puts these codes and sentences before its own."""
    if warnings:
        own = answer.get("warnings", [])
        codes = answer.get("warning_codes", ["other"] * len(own))
        answer["warning_codes"] = [*(code for code, _ in warnings), *codes]
        answer["warnings"] = [*(sentence for _, sentence in warnings), *own]
    return answer


def is_labelled(x: Any) -> bool:
    """A pandas Series or DataFrame, or an xarray DataArray."""
    return hasattr(type(x), "iloc") or hasattr(type(x), "to_pandas")


def _values(column: Any) -> NDArray[Any]:
    """Dates with a zone become universal time, and pandas' missing value becomes NaN."""
    dtype = getattr(column, "dtype", None)
    if hasattr(dtype, "freq") or getattr(dtype, "tz", None):
        dates = getattr(column, "array", column)
        return np.asarray(dates.tz_convert(None) if hasattr(dtype, "tz") else dates.to_timestamp())
    if (
        dtype is not None
        and not isinstance(dtype, np.dtype)
        and getattr(dtype, "kind", "O") in "fiub"
    ):
        return column.to_numpy(float, na_value=np.nan)
    return np.asarray(column)


def seconds_of(times: Any) -> list[float]:
    """Numbers, dates or durations, from the earliest. As doubles, nanoseconds since 1970 would
    lose their last digits."""
    try:
        values = _values(times)
        if not values.size or values.dtype.kind not in "fiuMmO":
            raise TypeError(f"they are {values.size} of {values.dtype}")
        since = values if values.dtype.kind == "f" else values - values.min()
        if hasattr(since.flat[0], "total_seconds"):
            return [each.total_seconds() for each in since]
        return (
            since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since.astype(float)
        ).tolist()
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be seconds, dates or durations: {error}") from None


def _is_clock(name: str, values: NDArray[Any]) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    is_named = bool(_TIME_UNIT.fullmatch(name)) or any(map(_TIME_WORD.fullmatch, words))
    return values.dtype.kind in "Mm" or is_named


def _as_pandas(array: Any) -> Any:
    """A matrix has time along the dimension that is named so, or else along the longer."""
    if not 1 <= (array := array.squeeze()).ndim <= 2:
        raise InputError(f"a DataArray needs one or two dimensions, not {array.dims}")
    along = max(array.dims, key=lambda d: (_is_clock(str(d), array[d].values), array.sizes[d]))
    table = array.transpose(along, ...).to_pandas()
    if unit := array[along].attrs.get("units"):
        table = table.rename_axis(f"{along} ({unit})")
    if array.ndim == 1:
        table.name = array.name
    table.attrs = dict(array.attrs)
    return table


def _packed(columns: dict[str, NDArray[Any]]) -> Table:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, values in columns.items():
            arrays = {name: values.astype(str) if values.dtype.kind == "O" else values}
            if values.dtype.kind == "f" and np.isnan(values).any():
                arrays[f"{name}/_FillValue"] = np.array(np.nan)  # or NaN would be an error
            for key, array in arrays.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)
    return Table(file.getvalue())


def _of_table(x: Any, options: Options) -> Given:
    table = x if hasattr(type(x), "iloc") else _as_pandas(x)
    is_one, name, index = table.ndim == 1, str(table.index.name or ""), _values(table.index)
    named = [(_VALUES, table)] if is_one else list(table.items())
    columns = {str(key): _values(column) for key, column in named}
    if len(columns) < len(named):
        raise InputError("the table has several columns of one name; rename them")
    unit = table.attrs.get("units") or table.attrs.get("unit")
    about: Options = {"unit": str(unit)} if unit else {}
    about |= {"channel": None if table.name is None else str(table.name)} if is_one else {}
    is_overruled = any(options.get(each) is not None for each in ("sample_rate", "times"))
    warnings: Any = ()
    clocks = [key for key, values in columns.items() if _is_clock(key, values)]
    if is_overruled:
        pass
    elif _is_clock(name, index) or (index.dtype.kind == "f" and not name):
        columns = {name or "time": index} | columns
        options = options | {"time_column": options.get("time_column") or name or "time"}
    elif len(clocks) == 1 and not options.get("time_column"):
        options = options | {"time_column": clocks[0]}
    elif not (options.get("time_column") or clocks):
        options = options | {"sample_rate": 1.0}
        if not (index.dtype.kind in "iu" and (np.diff(index) == 1).all()):
            sentence = (
                f"The index{f' {name!r}' * bool(name)} is no clock, so the samples were taken to "
                "be one second apart; give sample_rate, or times."
            )
            warnings = (("index_ignored", sentence),)
    if list(columns) == [_VALUES] and not options.get("missing"):
        values = columns[_VALUES]
        if (
            options.get("times") is not None
            or values.dtype.kind != "f"
            or not np.isnan(values).any()
        ):
            return given_as(values, options)._replace(about=about, warnings=warnings)
    if options.get("times") is not None:
        raise InputError("times does not go with a table here; make them its index")
    if options.get("channel") is None and options.get("channels") is None:
        options = options | {"channel": 0}
    return Given(_packed(columns), options, about, warnings)


def given_as(x: Any, options: Options) -> Given:
    """The options of samples state their rate, unless they have `times`."""
    if isinstance(x, str | os.PathLike):
        return Given(x, options)
    if is_labelled(x):
        return _of_table(x, options)
    times, own, about, warnings = options.get("times"), {"sample_rate": 1.0}, {}, list[Any]()
    if times is not None:
        own = {}
    if hasattr(x, "samples") and hasattr(x, "sample_rate"):  # the library's `Capture`
        own = {"center_frequency": x.center_frequency} | (own and {"sample_rate": x.sample_rate})
        about = {name: value for name in ("unit", "channel") if (value := getattr(x, name, None))}
        warnings = [
            (getattr(each, "code", "other"), str(each)) for each in getattr(x, "warnings", ())
        ]
        x, times = x.samples, getattr(x, "times", None) if times is None else times
    stated: Options = {name: value for name, value in own.items() if options.get(name) is None}
    stated |= {} if times is None else {"times": seconds_of(times)}
    return Given(x, options | stated, about, tuple(warnings))
