"""An array of any length, read only around the instants of a grid."""

from functools import cache
from typing import Any

import numpy as np

from ..grids._layout import Layout
from ._base import STORAGES, Feed, Runs, Signal, Traits, as_vector, precision_of, readable
from ._device import DeviceSamples
from ._lazy import LazySamples


@cache
def _reading_of(dtype: np.dtype[Any], lazy: bool, device: int | None) -> tuple[int | None, Traits]:
    """How kernels read the elements, if they can; and the traits."""
    storage = None if lazy else STORAGES.get(dtype)
    kind = "gathered" if storage is None else "array"
    return storage, Traits(kind, True, dtype.kind != "c", precision_of(dtype), device)


class Array(Signal):
    _effort = 40.0

    def __init__(self, values: Any) -> None:
        kind = type(values)
        is_checked = kind is LazySamples or kind is DeviceSamples
        self.values: Any = values if is_checked else as_vector("the signal", values)
        self._length, dtype = len(self.values), self.values.dtype
        device = values.device if kind is DeviceSamples else None
        self._storage, self._traits = _reading_of(dtype, kind is LazySamples, device)

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        values, storage = self.values, self._storage
        if storage is None:
            indices = (layout.starts[:, None] + np.arange(layout.kernel.taps)).ravel()
            runs = readable(values[indices % len(values)])
            grids = np.split(runs, layout.grid_places[1:])
            return "sample_windows", (STORAGES[runs.dtype], runs.itemsize), grids
        if in_place or self._traits.device is not None:
            return "sample_array", (storage, values.strides[0]), (values,)
        if layout.reads >= len(values):  # the array is smaller than its runs would be
            return "sample_array", (storage, values.itemsize), (values,)
        return "sample_windows", (storage, values.itemsize), (Runs(values, layout),)
