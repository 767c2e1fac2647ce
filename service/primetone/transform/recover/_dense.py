"""The dense FFT of every sample, and its strongest bins."""

from typing import Any

from ..._errors import not_finite
from ..._result import Spectrum
from ...backends._base import Buffer
from ...backends._driver import Batch, Step, Steps
from ...backends._recording import Recorder
from ...grids._layout import Layout
from ...signals._array import Array
from ...signals._base import DOUBLE_PRECISION, require_finite
from ...signals._rows import Cut
from ._budget import Tally
from ._tone_list import NOT_FINITE, Report, report_words, unpack

_BLOCK_BINS, _TILE_BLOCKS = 32, 512  # as in gpu_kernels/transform/dense.cu
_NANOSECONDS = 10  # for each sample


def _ranking(
    step: Recorder, count: int, dtype: Any, length: int, k: int, least: float
) -> tuple[Buffer]:
    """Arrays are given as rows of this `dtype`. Without one, the signals are sampled."""
    if dtype is not None:
        rows = step.given(count * length, dtype)
    else:
        rows = step.sample(Layout(length, (length,)), count)
    bins = step.dense(rows, length)
    stored, blocks = bins.size // count, -(-length // _BLOCK_BINS)
    room, tiles = min(blocks, 2 * k) * _BLOCK_BINS, -(-blocks // _TILE_BLOCKS)
    tops, work, reports = (
        step.empty(count * words, "f8") for words in (blocks, 7 * room, report_words(k + k % 2))
    )
    step.launch("block_tops", count * tiles, count * length, bins, tops, length, stored, blocks)
    step.launch_serial(
        *("rank_bins", count, count * (blocks + 20 * room), bins, tops, reports, work),
        *(length, stored, blocks, room, k, least, DOUBLE_PRECISION),
    )
    return (reports,)


def _strongest(batch: Batch, length: int, k: int, least: float) -> list[Report]:
    backend, signals = batch.backend, batch.signals
    cuts = [Cut(signal.values, (0,), length) for signal in signals if isinstance(signal, Array)]
    rows = (backend.rows(cuts),) if cuts else ()
    settings = len(signals), rows[0].dtype if rows else None, length, k, least
    (reports,) = backend.replay(_ranking, settings, signals, *rows)
    return unpack(backend.download(reports), len(signals), k + k % 2)


def dense(tally: Tally) -> Steps[Spectrum]:
    length, traits = tally.settings.bandwidth, tally.signal._traits
    # A sample's phase is rarely better than its frequency times the rounding of its instant, and
    # bins under what that leaves are no tones.
    precision = max(traits.precision, 4e-16 * length)
    least = max(precision, tally.settings.depth - precision)
    found = yield (
        Step(_strongest, (length, tally.settings.k, least), length, _NANOSECONDS),
        None,
    )
    if found.peak >= NOT_FINITE:
        if isinstance(tally.signal, Array) and traits.device is None:
            require_finite(tally.signal.values)
        raise not_finite()
    frequencies, coefficients = found.copies(found.count)
    return Spectrum(
        *(frequencies, coefficients, "exact", 2e-12 * found.peak, tally.reads + length, "dense"),
        floor=least * found.peak,
        warnings=found.warnings(found.count),
    )
