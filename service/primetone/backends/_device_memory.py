"""How much of a GPU's memory is used, and how much is kept between calls."""

from ..grids._layout import Layout
from ._bluestein import filter_values, padded_size, slab_rows

CHUNK_BINS = 2**23  # with its copies and filters, under 2 GB
TABLE_BYTES = 2**28  # of tables and chirp filters, for each GPU
PLAN_BYTES, MOST_PLANS = 2**28, 64  # of cuFFT's work areas, for each thread
PARCEL_BYTES = 2**22  # of samples in one transfer: enough to hide its fixed cost
KEPT_PARCEL_BYTES = 2**25


def staging_memory(sent: int) -> int:
    """For long rows that cross the bus in pieces: two parcels, each on the host and on the GPU."""
    return 4 * min(sent, 4 * PARCEL_BYTES)


def device_memory(layout: Layout) -> int:
    """One signal's bins, with the samples' copies, the FFT's work area and the filters."""
    longest = max(layout.moduli)
    each, size = layout.bins // layout.span, padded_size(longest)
    lengths = min(len(layout.moduli), max(CHUNK_BINS // (each * min(layout.moduli)), 1))
    bins = min(layout.bins, max(CHUNK_BINS, each * longest))
    sent = bins // layout.kernel.bands * max(layout.kernel.taps, 1)
    copies = 2 if bins == layout.bins else 4
    slabs = (2 * slab_rows(size, lengths * each) + slab_rows(size, lengths)) * size
    filters = filter_values(size, lengths) + lengths * (size // 2 + 1)
    return 16 * (copies * sent + slabs + filters) + 24 * bins
