"""Each frame's tones at its middle, as arrays: gpu_kernels/tones/middles.cu."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._result import Spectrum
from .._synthesis import Reals
from ..backends._base import Backend, Buffer
from ._engine import _MENDINGS, settled
from ._query import Asked, query_for
from ._spectra import CLIPPED, COUNT, FINDINGS

BINS, AMPLITUDE, PHASE, SWEEP, WIDTH, POINT_WORDS = range(6)  # `Point` in native/link_tracks.h
_MIDDLE_WORDS = 8
# Lines beyond k that are fitted too. Modulation may take three places before they are joined, and
# one more tells what is left out.
_SPARE_LINES = 3
_REFIT_NANOSECONDS = 7  # for each sample of each line, should all its steps be taken
_NO_ENVELOPES = np.zeros(2)
_STEP = 0.01  # of a frame, to each side of the middle, over which an envelope's slope is taken


class Middles(NamedTuple):
    """Arrays with a row for each frame."""

    points: Reals  # k of them, strongest first
    left_out: Reals  # the amplitude of the next
    findings: NDArray[np.int64]
    clipped: Reals
    is_mended: NDArray[np.bool_]


def middles_in_rows(
    backend: Backend,
    values: Buffer,
    length: int,
    precision: float,
    asked: Asked,
    meanwhile: Callable[[], None],
    mendings: int = _MENDINGS,
) -> Middles:
    """The arguments are those of `tones_in_rows`."""
    k, lines = asked.k, asked.k + _SPARE_LINES
    query = query_for(length, values.dtype.kind != "c", precision, asked._replace(k=lines))
    batch, reports, store, clicks, mended = settled(backend, values, query, mendings, meanwhile)
    count = batch.records
    envelopes = backend.table(_NO_ENVELOPES) if store is None else backend.upload(store)[0]
    out = backend.empty(count * lines * _MIDDLE_WORDS, "f8")
    cost = float(reports[:, COUNT].sum()) * length * _REFIT_NANOSECONDS
    backend.launch_serial(
        *("find_middles", count, cost, batch.table, batch.samples),
        *(batch.reports, envelopes, backend.as_parts(batch.bins), out),
    )
    rows = backend.download(out).reshape(count, lines, _MIDDLE_WORDS)
    points, left_out = rows[:, :k, :POINT_WORDS].copy(), rows[:, k, AMPLITUDE].copy()
    findings, clipped = reports[:, FINDINGS].astype(np.int64), reports[:, CLIPPED].copy()
    found = Middles(points, left_out, findings, clipped, np.zeros(count, bool))
    if clicks:
        del batch
        again = middles_in_rows(backend, mended, length, precision, asked, meanwhile, mendings - 1)
        for column, better in zip(found, again, strict=True):
            column[list(clicks)] = better
        found.is_mended[list(clicks)] = True
    return found


def points_of(found: Spectrum, k: int, middle: float, duration: float) -> Reals:
    """For the routes that give a result for each frame. `middle` is in seconds from its start."""
    points, step = np.zeros((k, POINT_WORDS)), _STEP * duration
    times = middle - (found.onset or 0) + np.array([-step, 0, step])
    envelopes = found._timeline.envelopes if found._timeline else ()
    for line, hertz in enumerate(found.frequencies):
        course = np.full(3, found.coefficients[line] * np.exp(2j * np.pi * hertz * times[1]))
        if found.decay_rates is not None and not np.asarray(found.steady)[line]:
            course *= np.exp(-found.decay_rates[line] * times[1]) if times[1] >= 0 else 0
        if envelopes and envelopes[line]:
            course *= envelopes[line].at(times)
        into, out_of = np.angle(course[1:] * course[:-1].conj()) / (2 * np.pi * _STEP)
        width = 0 if found.widths is None else found.widths[line] * duration
        bins, sweep = hertz * duration + (into + out_of) / 2, (out_of - into) / _STEP
        sweep *= abs(sweep) < 8 * width + 2  # as in `read_envelope`
        points[line] = bins, abs(course[1]), np.angle(course[1]), sweep, width
    return points
