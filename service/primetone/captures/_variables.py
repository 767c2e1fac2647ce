"""The choice among a file's named arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._caveats import Caveat
from .._errors import InputError
from ..signals._lazy import LazySamples
from ._capture import Found, Wanted, choose
from ._scale import scaled_as_stated
from ._stamps import in_seconds
from ._stated import TIME_NAME, seconds_in, stated_in, unit_in
from ._timing import timed

Variables = dict[str, Any]
_USUAL_NAMES = ("samples", "data", "signal", "iq", "iqdata", "y", "x", "values")


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _vectors(variables: Variables) -> Iterator[tuple[str, Any]]:
    """A matrix has its channels along the shorter axis."""
    for name, values in variables.items():
        if values.size < 2 or values.dtype.kind not in "cfiub":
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
        return self._real[index] + 1j * self._imaginary[index]


def fields_of(name: str, values: Any) -> Variables:
    if not values.dtype.names:
        return {name: values}
    return {f"{name}/{field}".lstrip("/"): values[field] for field in values.dtype.names}


def _is_clock(name: str, values: Any) -> bool:
    """By its name or, in a matrix, by being the first column and rising in fractions."""
    leaf = _leaf(name)
    if values.dtype.kind == "c" or not (
        TIME_NAME.fullmatch(leaf) or seconds_in(leaf) or leaf == "0"
    ):
        return False
    some = np.asarray(values[:: 1 + len(values) // 1000], float)
    steps = np.diff(some[np.isfinite(some)])
    if len(leaf) > 1 and TIME_NAME.fullmatch(leaf):
        return (
            len(steps) > 0 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9 and steps.any()
        )
    return bool((steps >= 0).all() and steps.any() and (leaf != "0" or (some % 1).any()))


def _notes(variables: Variables, name: str) -> list[tuple[str, str]]:
    """The scalars, with those that stand nearest to the chosen array first."""
    scalars = {
        key: value.item()
        for key, value in variables.items()
        if value.size == 1 and value.dtype.kind in "fiuUSO"
    }
    places = name, name.rpartition("/")[0]
    keys = sorted(scalars, key=lambda key: key.rpartition("/")[0] not in places)
    return [
        (
            key,
            value.decode(errors="replace")
            if isinstance(value := scalars[key], bytes)
            else str(value),
        )
        for key in keys
    ]


def select(
    variables: Variables, wanted: Wanted, first_will_do: bool = False, has_holes: bool = False
) -> Found:
    """`has_holes` asks for a look at every sample, even where there is no clock."""
    vectors = dict(_vectors(variables))
    for a, b in (("re", "im"), ("real", "imag"), ("i", "q"), ("I", "Q")):
        for name in [
            name for name in vectors if _leaf(name) == a and name[: -len(a)] + b in vectors
        ]:
            stem = name[: -len(a)]
            vectors[stem + "iq"] = paired(vectors.pop(name), vectors.pop(stem + b))
    clocks = {
        name: values
        for name, values in vectors.items()
        if len(vectors) > 1 and _is_clock(name, values)
    }
    longest = max(map(len, vectors.values()), default=0)
    names = [
        name
        for name in vectors
        if name not in clocks and (wanted.channel is not None or 8 * len(vectors[name]) > longest)
    ]
    if wanted.iq and len(names) == 2:
        name, samples = "iq", paired(*(vectors[name] for name in names))
    else:
        usual = [name for name in names if _leaf(name).lower() in _USUAL_NAMES]
        asked = usual[0] if wanted.channel is None and len(usual) == 1 else wanted.channel
        are_numbered = all(_leaf(name).isdigit() for name in names)
        name = names[choose(names, asked, first_will_do or are_numbered)]
        samples = vectors[name]

    notes = _notes(variables, name)
    stated = stated_in((_leaf(key), text) for key, text in notes)
    # Another array's scale and unit are not this one's.
    own = [(_leaf(key), text) for key, text in notes if name.startswith(key.rpartition("/")[0])]
    found = scaled_as_stated(
        Found(samples, name, names, stated.rate, stated.centre), own, _leaf(name)
    )
    clock = next((key for key, times in clocks.items() if len(times) == len(samples)), None)
    if clock is None or wanted.sample_rate:
        return timed(found, None, wanted) if has_holes else found
    stamps = np.asarray(clocks[clock][:])
    units = (variables.get(f"{clock}/{key}", np.array("")).ravel()[0] for key in ("units", "unit"))
    named = [
        *(unit.decode() if isinstance(unit, bytes) else str(unit) for unit in units),
        unit_in(clock),
        _leaf(clock),
    ]
    seconds, assumed = in_seconds(stamps, named, _leaf(clock))
    if seconds is None:
        seconds, assumed = (
            stamps.astype(float),
            (Caveat("time_unit", "The time stamps state no unit, and were taken for seconds."),),
        )
    return timed(found.warned(*assumed), seconds, wanted)
