"""An array of any length, read only around the instants of a grid."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..grids._layout import Layout
from ._base import STORAGES, Feed, Signal, Traits, as_vector, precision_of, readable
from ._lazy import LazySamples


@cache
def _traits_of(dtype: np.dtype[Any], direct: bool) -> Traits:
    return Traits("array" if direct else "gathered", True, dtype.kind != "c", precision_of(dtype))


class Array(Signal):
    _effort = 40.0

    def __init__(self, values: Any) -> None:
        lazy = isinstance(values, LazySamples)
        self.values: Any = values if lazy else as_vector("the signal", values)
        self._length = len(self.values)
        self._storage = None if lazy else STORAGES.get(self.values.dtype)
        self._traits = _traits_of(self.values.dtype, self._storage is not None)

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        values = self.values
        if self._storage is not None:
            if in_place:
                return "sample_array", (self._storage, values.strides[0]), (values,)
            if layout.reads >= len(values):  # the array is smaller than its runs would be
                return "sample_array", (self._storage, values.itemsize), (readable(values),)
        taps = np.arange(layout.kernel.taps)
        runs: list[NDArray[Any]] = [
            readable(values[((grid.starts[:, None] + taps) % len(values)).ravel()])
            for grid in layout.grids
        ]
        return "sample_windows", (STORAGES[runs[0].dtype], runs[0].itemsize), runs
