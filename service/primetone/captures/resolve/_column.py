"""A column or a named vector, as every format shows it to the resolver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import shown

PEEK = 4096  # values that tell a clock from a signal
_MOSTLY = 0.9  # of a clock's steps go forwards; it may start again, or be written out of order
_STRIDES = 32  # across which a clock still rises where neighbouring stamps are out of order


class Column(NamedTuple):
    key: str  # what `time_column` calls it: its name, or else its number
    name: str  # its heading; "" where it has none
    peek: NDArray[Any]  # its first values. Dates are text or datetime64
    whole: Callable[[], Any]
    unit: str = ""  # as stated apart from the heading
    length: int | None = None  # where the file's columns differ in that

    @property
    def is_dated(self) -> bool:
        return self.peek.dtype.kind in "OMm"

    @property
    def title(self) -> str:
        return f"column {shown(self.key) if self.name else self.key}"

    @property
    def numbers(self) -> NDArray[np.float64]:
        """The real values of the peek, without those that are missing."""
        if self.is_dated or self.peek.dtype.kind == "c":
            return np.zeros(0)
        return self.peek[np.isfinite(self.peek)].astype(float)


def column_of(key: str, values: Any, unit: str = "") -> Column:
    """Of a vector that may be mapped, whose `key` may have folders in front of its name."""
    name = key.rpartition("/")[2]
    peek = np.asarray(values[:PEEK])
    return Column(key, "" if name.isdigit() else name, peek, lambda: values, unit, len(values))


def rises(values: NDArray[np.float64]) -> bool:
    def mostly(steps: NDArray[np.float64]) -> bool:
        return bool((steps > 0).any() and (steps >= 0).mean() > _MOSTLY)

    strides = np.diff(values[:: max(len(values) // _STRIDES, 1)])
    return mostly(np.diff(values)) or bool(len(strides) >= _STRIDES - 1 and (strides > 0).all())


def counts(values: NDArray[np.float64]) -> bool:
    """Whether they go up in ones, as an index does, even one that wraps."""
    return bool(len(values) > 1 and (np.diff(values) == 1).mean() > _MOSTLY and is_whole(values))


def is_whole(values: NDArray[Any]) -> bool:
    return not (values % 1).any()


def is_straight(values: NDArray[np.float64], within: float) -> bool:
    """Whether they never turn back, and keep within this share of their range of a line."""
    if len(values) < 3 or not (span := values[-1] - values[0]):
        return False
    line = np.linspace(values[0], values[-1], len(values))
    return bool(
        (np.diff(values) * np.sign(span) >= 0).all()
        and abs(values - line).max() < within * abs(span)
    )
