"""The sub-linear route for arrays: a few rows `x[shift::stride]`, each as a short record."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import not_finite
from .._result import Spectrum
from ..backends._driver import Batch, Step, Steps
from ..grids._primes import primes_from
from ..signals._array import Array
from ..signals._rows import Cut
from ..transform.plan._peel_stages import geometric_shifts
from ..transform.recover._budget import Tally
from ._engine import NANOSECONDS, launch_all
from ._following import download_reports, finish
from ._query import MEASURED_WORDS, Asked, query_for
from ._spectra import (
    FINDINGS,
    PATCHES,
    UNRESOLVED,
    Reports,
    Route,
    envelope_places,
    report_words,
    spectra_of,
)

# From one shift to the next. A tone at the floor has its turn to 0.14 rad, and five times that is
# still four deviations short of half a turn.
_SHIFT_RATIO = 5
_MOST_ROWS = 16  # as in gpu_kernels/tones/unfold.cu
_FIRST_LENGTH = 1024  # of a row: enough to learn the noise and the strongest tone
_BINS_FOR_EACH_PAIR = 32  # of tones, so that few reads have two tones in one alias
_SMALLEST_STRIDE = 31  # with a smaller one the rows touch every cache line, as the dense route does
_LONGEST_ROW = 2**21
_SPARE_LINES = 8  # beyond k, which rows must have room for to say that nothing stronger is missed
_SPARE_LINES_FOR_BAND = 64
# The floor falls as the root of the length, but the bar rises a little, and both are estimates.
_MARGIN = 1.25
_BLIND_GROWTH = 8  # where nothing says how deep to go
_COLLISIONS = 3  # reads in a row with lines that cannot be placed, after which strides are given up
_FFT_FACTORS = (16, 18, 20, 21, 24, 25, 27, 28, 30)  # times a power of two, these are quick lengths


class Rows(NamedTuple):
    length: int
    stride: int  # a prime, so that harmonics of a round frequency do not fold together
    shifts: tuple[int, ...]

    @property
    def reads(self) -> int:
        return self.length * len(self.shifts)


@lru_cache(maxsize=256)
def _rows_for(record: int, least_length: int) -> Rows | None:
    """Rows of about this length that span the record, or None if strides no longer pay."""
    if record // least_length < _SMALLEST_STRIDE or least_length > _LONGEST_ROW:
        return None
    (stride,) = primes_from(record // least_length, 1)
    most = record // stride
    length = max(factor << (most // factor).bit_length() - 1 for factor in _FFT_FACTORS)
    # A line that moves must be seen to the record's end.
    stride = next(n for n in range(record // length, 0, -1) if primes_from(n, 1)[0] == n)
    return Rows(length, stride, tuple(geometric_shifts(stride, 1, _SHIFT_RATIO)))


def _carry_envelopes(found: Any, row: Any, in_row: Any, placed: Any, rate: float) -> None:
    """Gives the placed lines the envelopes that they have in the first row, whose rate this is."""
    if placed.any():
        known = dict(zip(in_row.tolist(), row._timeline.envelopes, strict=False))
        envelopes = [
            known[abs(at)]._replace(rate=rate, is_mirrored=at < 0) if at else None
            for at in placed[: len(found.frequencies)].tolist()
        ]
        found._timeline = found._timeline._replace(envelopes=envelopes)


def _read_rows(batch: Batch, rows: Rows, asked: Asked) -> list[tuple[Any, bool]]:
    """Each record's answer, and whether a line was left that could not be placed."""
    backend, traits, count = batch.backend, batch.signals[0]._traits, len(batch.signals)
    arrays = (signal.values for signal in batch.signals if isinstance(signal, Array))
    cuts = [Cut(array, rows.shifts, rows.length, rows.stride) for array in arrays]
    values = backend.rows(cuts)
    row_k = asked.k + (_SPARE_LINES_FOR_BAND if asked.band else _SPARE_LINES)
    in_bins = Asked(row_k, rows.length, None, asked.min_amplitude, asked.dynamic_range)
    # A sample's phase is rounded as that of the whole record is.
    precision = max(traits.precision, 4e-16 * rows.length * rows.stride)
    query = query_for(rows.length, traits.real, precision, in_bins)
    launched = launch_all(backend, values, query)
    strides = struct.pack(
        f"=6q4d{_MOST_ROWS}q",
        *(rows.length, rows.stride, traits.real, len(rows.shifts), row_k, asked.k),
        *(*asked.cycles, asked.sample_rate, 1 - rows.length * rows.stride / len(cuts[0].values)),
        *(*rows.shifts, *[0] * (_MOST_ROWS - len(rows.shifts))),
    )
    table = backend.table(np.frombuffer(strides))
    work = backend.empty(count * row_k * (2 * MEASURED_WORDS + 2), "f8")
    found = backend.empty(count * report_words(asked.k), "f8")

    def unfolded() -> Reports:
        backend.launch("unfold_aliases", count, 0, table, launched.reports, work, found)
        return download_reports(backend, found, count)

    reports, store = unfolded(), None
    if np.count_nonzero(reports[:, PATCHES]):
        of_rows = download_reports(backend, launched.reports, launched.records)
        of_rows, store = finish(backend, launched, of_rows, batch.poll)
        reports = unfolded()
    spectra = spectra_of(reports, asked, Route(len(cuts[0].values), traits.real, "checked", "peel"))
    if store is not None:
        firsts = of_rows[:: len(rows.shifts)]
        in_rows = spectra_of(firsts, in_bins, Route(rows.length, traits.real), store)
        places = envelope_places(firsts, row_k), envelope_places(reports, asked.k)
        for given in zip(spectra, in_rows, *places, strict=True):
            _carry_envelopes(*given, asked.sample_rate / rows.stride)
    strays = (bool(int(findings) & UNRESOLVED) for findings in reports[:, FINDINGS])
    return list(zip(spectra, strays, strict=True))


def first_rows(record: int, k: int) -> Rows | None:
    return _rows_for(record, max(_FIRST_LENGTH, _BINS_FOR_EACH_PAIR * k * k // 2))


def by_strides(tally: Tally, asked: Asked, rows: Rows | None) -> Steps[Spectrum | None]:
    """Reads longer rows until they are deep enough. None if they cannot settle the answer."""
    record, collisions = tally.settings.bandwidth, 0
    while rows and collisions < _COLLISIONS and tally.affords(rows.reads, 64 * rows.reads):
        tally.reads += rows.reads
        tally.points += rows.reads
        step = Step(_read_rows, (rows, asked), rows.reads, NANOSECONDS, asked.k)
        found, has_strays = yield step, None
        if not isinstance(found, Spectrum):
            raise not_finite()
        amplitudes, floor = found.amplitudes, found.floor or 0.0
        wanted = asked.weakest_wanted(amplitudes.max(initial=0))
        if not has_strays and ((amplitudes > floor).sum() == asked.k or floor <= wanted > 0):
            found.samples_read = min(tally.reads, record)
            return found
        collisions = collisions + 1 if has_strays else 0
        # A weak tone that is already seen says how deep to go.
        wanted = max(wanted, amplitudes[-1] / _MARGIN if len(amplitudes) == asked.k else 0)
        growth = _MARGIN * min(floor / wanted, 1e6) ** 2 if wanted else _BLIND_GROWTH
        rows = _rows_for(record, math.ceil(rows.length * max(growth, _MARGIN**2)))
    return None
