"""The launches that find the tones of a batch of records, from every sample."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends._base import Backend, Buffer
from ._query import Asked, Query, query_for
from ._spectra import EXPLAINED, FINDINGS, RMS, UNEVEN, Reports, report_words, spectra_of

# The second round finds what the first round's lines hid; the last survey is of what both leave.
_ROUNDS = 2
# A large click spoils the fit that stands in for it, but each mending makes it far smaller.
_MENDINGS = 6
_CLICK_SAMPLES = 128  # as MOST_CLICK_SAMPLES in gpu_kernels/tones/clicks.cu
_CLICK_WORDS = 2 + 3 * _CLICK_SAMPLES
# About what one core takes, which decides whether threads are worth starting.
_SAMPLE_NANOSECONDS, _RECORD_NANOSECONDS = 1.5, 8000


class Launched(NamedTuple):
    """A batch on the device."""

    table: Buffer
    samples: Buffer
    work: Buffer
    reports: Buffer


def launch_all(backend: Backend, rows: NDArray[Any], query: Query) -> Launched:
    """`rows` is a contiguous matrix of float64 or complex128, with a record in each row."""
    count, launch = len(rows), backend.launch
    table, values = backend.upload(query.table, rows.ravel())
    samples = backend.as_parts(values)
    work = backend.empty(count * query.words, "f8")
    reports = backend.empty(count * report_words(query.k), "f8")
    by_sample, by_record = rows.size * _SAMPLE_NANOSECONDS, count * _RECORD_NANOSECONDS
    launch("inspect_samples", count * query.sample_tiles, by_sample, table, samples, work)
    bins = backend.dense(values, query.length)
    launch("open_record", count, 0, table, bins, work)
    for _ in range(_ROUNDS):
        launch("survey_residual", count * query.tiles, by_sample, table, bins, work)
        launch("find_lines", count, by_record, table, samples, bins, work)
    launch("survey_residual", count * query.tiles, by_sample, table, bins, work)
    launch("report_tones", count, by_record, table, bins, work, reports)
    return Launched(table, samples, work, reports)


def download_reports(backend: Backend, reports: Buffer, count: int) -> Reports:
    """A copy, since results outlive the back end's scratch memory."""
    return backend.download(reports).reshape(count, -1).copy()


class _Clicks(NamedTuple):
    places: NDArray[np.int64]
    values: NDArray[np.complex128]  # of the fitted lines there


def _find_clicks(
    backend: Backend, batch: Launched, query: Query, chosen: NDArray[np.int64]
) -> dict[int, _Clicks]:
    """The clicks of those of the chosen records that have any."""
    count, cost = len(chosen), 4 * len(chosen) * query.length * _SAMPLE_NANOSECONDS
    (numbers,) = backend.upload(chosen)
    powers = backend.empty(count * query.length, "f8")
    found = backend.empty(count * _CLICK_WORDS, "f8")
    backend.launch(
        *("subtract_tones", count * query.sample_tiles, cost),
        *(batch.table, batch.samples, batch.work, numbers, powers),
    )
    backend.launch("find_clicks", count, cost, batch.table, batch.work, numbers, powers, found)
    clicks = {}
    for number, words in zip(chosen, backend.download(found).reshape(count, -1), strict=True):
        samples, events = words[:2].view(np.int64).tolist()
        if events:
            places, values = words[2:].view(np.int64), words[2 + _CLICK_SAMPLES :].view(complex)
            clicks[int(number)] = _Clicks(places[:samples].copy(), values[:samples].copy())
    return clicks


def _reports(
    backend: Backend, rows: NDArray[Any], query: Query, mendings: int, poll: Callable[[], None]
) -> tuple[Reports, dict[int, set[int]]]:
    """Each record's report, and the places of the samples that were mended in any."""
    batch = launch_all(backend, rows, query)
    reports = download_reports(backend, batch.reports, len(rows))
    (uneven,) = (reports[:, FINDINGS].astype(np.int64) & UNEVEN).nonzero()
    if not (len(uneven) and mendings):
        return reports, {}
    poll()
    clicks = _find_clicks(backend, batch, query, uneven)
    if not clicks:
        return reports, {}
    del batch
    numbers = list(clicks)
    mended = rows[numbers]
    for row, (places, values) in zip(mended, clicks.values(), strict=True):
        row[places] = values if rows.dtype.kind == "c" else values.real
    again, later = _reports(backend, mended, query, mendings - 1, poll)
    # The clicks are part of the record's power, and the tones do not explain them.
    again[:, EXPLAINED] *= np.minimum(again[:, RMS] / reports[numbers, RMS], 1) ** 2
    again[:, RMS] = reports[numbers, RMS]
    reports[numbers] = again
    return reports, {
        number: {*clicks[number].places.tolist(), *later.get(row, ())}
        for row, number in enumerate(numbers)
    }


def _clicks_sentence(places: set[int]) -> str:
    if len(places) == 1:
        return f"A click at sample {min(places):,} was left out of the fit."
    return (
        f"Clicks were left out of the fit: {len(places)} samples, from sample {min(places):,} to "
        f"sample {max(places):,}."
    )


def tones_in_rows(
    backend: Backend, rows: NDArray[Any], precision: float, asked: Asked, poll: Callable[[], None]
) -> list[Any]:
    """A `Spectrum` for each row, or the error of one that is not finite."""
    length, real = rows.shape[1], rows.dtype.kind != "c"
    query = query_for(length, real, precision, asked)
    reports, mended = _reports(backend, rows, query, _MENDINGS, poll)
    spectra = spectra_of(reports, asked, real, "exact", "dense", length)
    for number, places in mended.items():
        spectra[number].warnings = (_clicks_sentence(places), *spectra[number].warnings)
    return spectra
