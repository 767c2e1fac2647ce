"""Samples that were taken beforehand, on the grids of a plan."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, whole
from ..grids._grid import WIDEST_BAND, Grid
from ..grids._layout import Layout
from ._base import STORAGES, Feed, Signal, Traits, as_vector, precision_of, readable


class Streams(Signal):
    """One stream of samples for each grid, in any order. A stream's length is its grid's.

    `shifts` has each grid's shift (0 by default). For a plan whose source is an array, `taps` has
    each grid's taps, and a stream is that grid's runs laid end to end.

    >>> plan = primetone.Plan(bandwidth, k)
    >>> plan.run(primetone.Streams(map(measure, plan.grids), [g.shift for g in plan.grids]))
    """

    def __init__(
        self,
        streams: Iterable[ArrayLike],
        shifts: Sequence[int] | None = None,
        taps: Sequence[int] | None = None,
    ) -> None:
        arrays = [as_vector(f"stream {n}", values) for n, values in enumerate(streams)]
        if not arrays:
            raise InputError("streams is empty; it needs at least one stream")
        shifts = _one_each("shifts", shifts, len(arrays), WIDEST_BAND)
        taps = _one_each("taps", taps, len(arrays), 16)
        types, of_runs = {values.dtype for values in arrays}, any(taps)
        self._traits = Traits(
            "gathered" if of_runs else "streams",
            of_runs,
            all(dtype.kind != "c" for dtype in types),
            max(map(precision_of, types)),
        )
        self._type = (
            readable(np.zeros(1, np.result_type(*types))).dtype if of_runs else np.dtype(complex)
        )
        self._effort = 20.0 if of_runs else 5.0
        self._streams: dict[tuple[int, int, int], NDArray[Any]] = {}
        for number, (values, shift, run) in enumerate(zip(arrays, shifts, taps, strict=True)):
            if of_runs and (not run or len(values) % run):
                raise InputError(
                    f"stream {number} has {len(values):,} values, not whole runs of {run}"
                )
            earlier = self._streams.setdefault((len(values) // max(run, 1), shift, run), values)
            if earlier is not values and not np.array_equal(earlier, values):
                raise InputError(
                    f"stream {number} has the length ({len(values):,}) and shift ({shift:,}) of an "
                    "earlier one, but other values; give each stream its grid's shift"
                )

    def _missing(self, layout: Layout) -> tuple[Grid, ...]:
        keyed = zip(layout.grids, layout.keys, strict=True)
        return tuple(grid for grid, key in keyed if key not in self._streams)

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        parts = [np.ascontiguousarray(self._streams[key], self._type) for key in layout.keys]
        if layout.kernel.taps:
            return "sample_windows", (STORAGES[self._type], self._type.itemsize), parts
        return "sample_streams", (), parts

    def _unshifted_lengths(self) -> list[int]:
        """The streams' lengths, or nothing if any is shifted or made of runs."""
        if any(shift or taps for _, shift, taps in self._streams):
            return []
        return sorted(length for length, _, _ in self._streams)


def _one_each(name: str, values: Sequence[int] | None, count: int, most: int) -> list[int]:
    if values is None:
        return [0] * count
    if len(values) != count:
        raise InputError(
            f"there are {count:,} streams but {len(values):,} {name}; give one for each"
        )
    return [v if type(v) is int and 0 <= v <= most else whole(name, v, 0, most) for v in values]
