"""A step as a GPU takes it: launches, and calls of cuFFT on rows that kernels have padded."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...grids._layout import Layout
from .._base import Launches
from .._bluestein import PADDED_TILE, Padding, filter_values, paddings, slab_rows
from .._recording import Recorder, Slot

CUFFT, ON_HOST = "cufft", "on the host"  # in place of a kernel's name
# For one item, on one CPU core. A block of a consumer card takes two to fifteen times as long, so
# beyond this the host is the quicker even with the copies, and no launch nears 0.2 s.
LONGEST_ITEM_NANOSECONDS = 1e7


def is_too_long(items: int, nanoseconds: float) -> bool:
    return nanoseconds > items * LONGEST_ITEM_NANOSECONDS


class Transform(NamedTuple):
    """The arguments of a call of cuFFT, on each run of `length` values."""

    rows: Slot
    out: Slot
    length: int
    inverse: bool = False


class Script(Recorder):
    """It holds no device memory, so one serves every GPU and thread."""

    returned: Sequence[Slot]

    def __init__(self) -> None:
        super().__init__()
        self.filters: dict[int, Padding] = {}  # by the number of their memory

    def cufft(self, rows: Slot, out: Slot, length: int, inverse: bool = False) -> None:
        self.launch(CUFFT, 1, 0, *Transform(rows, out, length, inverse))

    def launch_serial(
        self, kernel: str, items: int, nanoseconds: float, *arguments: object
    ) -> None:
        if is_too_long(items, nanoseconds):
            kernel, arguments = ON_HOST, (kernel, *arguments)
        self.launch(kernel, items, nanoseconds, *arguments)

    def _transform_rows(self, layout: Layout, count: int, table: Slot, bins: Slot) -> None:
        for padding in paddings(layout):
            self._transform_padded(padding, count * padding.rows, bins)

    def _transform_padded(self, padding: Padding, rows: int, bins: Slot) -> None:
        """A slab at a time. Spare rows of the last are transformed too, and ignored."""
        size, table = padding.size, self.table(padding.table)
        slab, tiles = slab_rows(size, rows), -(-size // PADDED_TILE)
        filters, padded = self.empty(_filter_size(padding), "c16"), self.empty(slab * size, "c16")
        self.filters[filters.memory] = padding
        for first in range(0, rows, slab):
            items = min(slab, rows - first) * tiles
            self.launch("bluestein_pad", items, 0, table, filters, bins, padded, first)
            self.cufft(padded, padded, size)
            self.launch("bluestein_filter", items, 0, table, filters, padded, first)
            self.cufft(padded, padded, size, inverse=True)
            self.launch("bluestein_finish", items, 0, table, filters, bins, padded, first)

    def dense(self, rows: Slot, length: int) -> Slot:
        """In batches of falling powers of two, which need few plans and keep real rows aligned."""
        count, done = rows.size // length, 0
        stored = length if rows.dtype.kind == "c" else length // 2 + 1
        bins = self.empty(count * stored, "c16")
        while done < count:
            batch = 1 << (count - done).bit_length() - 1
            out = bins.part(done * stored, batch * stored)
            self.cufft(rows.part(done * length, batch * length), out, length)
            done += batch
        self.launch("scale_bins", -(-bins.size // PADDED_TILE), 0, bins, bins.size, 1 / length)
        return bins


def _filter_size(padding: Padding) -> int:
    return filter_values(padding.size, padding.lengths) + padding.lengths * (padding.size // 2 + 1)


def filter_script(padding: Padding) -> Script:
    """Makes the filters and chirps that rows with this padding share."""
    step, size, lengths = Script(), padding.size, padding.lengths
    filters, tiles = step.empty(_filter_size(padding), "c16"), -(-size // PADDED_TILE)
    given = step.table(padding.table), filters, padding.rows // lengths, tiles
    step.launch("bluestein_chirps", lengths * tiles, 0, *given)
    slab = slab_rows(size, lengths) * size
    for first in range(0, filter_values(size, lengths), slab):
        step.cufft(filters.part(first, slab), filters.part(first, slab), size)
    step.returned = (filters,)
    return step


@lru_cache(maxsize=512)
def script_for(launches: Launches, settings: tuple[Hashable, ...]) -> Script:
    step = Script()
    step.returned = launches(step, *settings)
    return step
