"""The launches that find the tones of a batch of records, from every sample."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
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
NANOSECONDS = 12  # for each sample, with all launches


class Launched(NamedTuple):
    """A batch on the device."""

    table: Buffer
    samples: Buffer
    work: Buffer
    reports: Buffer


def launch_all(backend: Backend, values: Buffer, query: Query) -> Launched:
    """`values` holds the records end to end, as `Backend.rows` gives them."""
    count, launch, table = values.size // query.length, backend.launch, backend.table(query.table)
    samples = backend.as_parts(values)
    work = backend.empty(count * query.words, "f8")
    reports = backend.empty(count * report_words(query.k), "f8")
    by_sample, by_record = values.size * _SAMPLE_NANOSECONDS, count * _RECORD_NANOSECONDS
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


def _mend_clicks(
    backend: Backend, batch: Launched, query: Query, chosen: NDArray[np.int64], dtype: str
) -> tuple[dict[int, list[int]], Buffer]:
    """The places of the clicks in those of the chosen records that have any; and copies of those
    records, with the fitted lines in these places."""
    count, cost = len(chosen), 4 * len(chosen) * query.length * _SAMPLE_NANOSECONDS
    (numbers,) = backend.upload(chosen)
    powers = backend.empty(count * query.length, "f8")
    found = backend.empty(count * _CLICK_WORDS, "f8")
    backend.launch(
        *("subtract_tones", count * query.sample_tiles, cost),
        *(batch.table, batch.samples, batch.work, numbers, powers),
    )
    backend.launch("find_clicks", count, cost, batch.table, batch.work, numbers, powers, found)
    clicks = backend.download(found).view(np.int64).reshape(count, -1)
    (clicked,) = clicks[:, 0].nonzero()
    if not len(clicked):
        return {}, None
    (pairs,) = backend.upload(np.column_stack([chosen[clicked], clicked]).ravel())
    mended = backend.empty(len(clicked) * query.length, dtype)
    backend.launch(
        *("mend_clicks", len(clicked) * query.sample_tiles, mended.size),
        *(batch.table, batch.samples, pairs, found, backend.as_parts(mended)),
    )
    return {int(chosen[n]): clicks[n, 2 : 2 + clicks[n, 0]].tolist() for n in clicked}, mended


def _reports(
    backend: Backend, values: Buffer, query: Query, mendings: int, meanwhile: Callable[[], None]
) -> tuple[Reports, dict[int, set[int]]]:
    """Each record's report, and the places of the samples that were mended in any."""
    batch = launch_all(backend, values, query)
    meanwhile()
    reports = download_reports(backend, batch.reports, values.size // query.length)
    (uneven,) = (reports[:, FINDINGS].astype(np.int64) & UNEVEN).nonzero()
    if not (len(uneven) and mendings):
        return reports, {}
    clicks, mended = _mend_clicks(backend, batch, query, uneven, values.dtype)
    if not clicks:
        return reports, {}
    del batch
    numbers = list(clicks)
    again, later = _reports(backend, mended, query, mendings - 1, meanwhile)
    # The clicks are part of the record's power, and the tones do not explain them.
    again[:, EXPLAINED] *= np.minimum(again[:, RMS] / reports[numbers, RMS], 1) ** 2
    again[:, RMS] = reports[numbers, RMS]
    reports[numbers] = again
    return reports, {n: {*clicks[n], *later.get(row, ())} for row, n in enumerate(numbers)}


def clicks_sentence(places: set[int]) -> Caveat:
    if len(places) == 1:
        return Caveat("clicks", f"A click at sample {min(places):,} was left out of the fit.")
    return Caveat(
        "clicks",
        f"Clicks were left out of the fit: {len(places)} samples, from sample {min(places):,} to "
        f"sample {max(places):,}.",
    )


def tones_in_rows(
    backend: Backend,
    values: Buffer,
    length: int,
    precision: float,
    asked: Asked,
    meanwhile: Callable[[], None],
) -> list[Any]:
    """A `Spectrum` for each row, or the error of one that is not finite.

    `meanwhile` is called whenever a GPU has been given work, and before it is waited for.
    """
    real = values.dtype.kind != "c"
    query = query_for(length, real, precision, asked)
    reports, mended = _reports(backend, values, query, _MENDINGS, meanwhile)
    spectra = spectra_of(reports, asked, real, "exact", "dense", length)
    for number, places in mended.items():
        spectra[number].warnings = (clicks_sentence(places), *spectra[number].warnings)
    return spectra
