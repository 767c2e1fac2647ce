"""The launches that find the tones of a batch of records, from every sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from ..backends._base import Backend, Buffer
from ..backends._recording import Recorder
from ._following import SAMPLE_NANOSECONDS, Launched, download_reports, finish, survey_and_report
from ._query import Asked, Query, query_for
from ._spectra import FINDINGS, PATCHES, RMS, UNEVEN, UNWEIGHED, Route, report_words, spectra_of

# A large click spoils the fit that stands in for it, but each mending makes it far smaller.
_MENDINGS = 6
_CLICK_SAMPLES = 128  # as MOST_CLICK_SAMPLES in gpu_kernels/tones/clicks.cu
_CLICK_WORDS, _LEAVINGS_WORDS = 2 + 3 * _CLICK_SAMPLES, 2 + 4096 // 2
NANOSECONDS = 12  # for each sample, with all launches


def _first_round(step: Recorder, count: int, query: Query, dtype: Any) -> tuple[Buffer, ...]:
    values, table = step.given(count * query.length, dtype), step.table(query.table)
    samples, cost = step.as_parts(values), values.size * SAMPLE_NANOSECONDS
    work = step.empty(count * query.words, "f8")
    reports = step.empty(count * report_words(query.k), "f8")
    step.launch("inspect_samples", count * query.sample_tiles, cost, table, samples, work)
    bins = step.dense(values, query.length)
    step.launch("open_record", count, 0, table, bins, work)
    survey_and_report(step, Launched(query, count, table, samples, bins, work, reports), 2)
    return bins, work, reports


def launch_all(backend: Backend, values: Buffer, query: Query) -> Launched:
    """`values` holds the records end to end, as `Backend.rows` gives them. Their reports are final
    unless they have patches."""
    count = values.size // query.length
    made = backend.replay(_first_round, (count, query, values.dtype), (), values)
    return Launched(query, count, backend.table(query.table), backend.as_parts(values), *made)


def _mend_clicks(
    backend: Backend, batch: Launched, chosen: NDArray[np.int64], dtype: str
) -> tuple[dict[int, list[int]], Buffer]:
    """The places of the clicks in those of the chosen records that have any; and copies of those
    records, with the fitted lines in these places."""
    query = batch.query
    count, cost = len(chosen), 4 * len(chosen) * query.length * SAMPLE_NANOSECONDS
    (numbers,) = backend.upload(chosen)
    powers = backend.empty(count * query.sample_tiles * _LEAVINGS_WORDS, "f8")
    found = backend.empty(count * _CLICK_WORDS, "f8")
    backend.launch(
        *("subtract_tones", count * query.sample_tiles, cost),
        *(batch.table, batch.samples, batch.work, numbers, powers),
    )
    backend.launch("find_clicks", count, cost / 8, batch.table, batch.work, numbers, powers, found)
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


def clicks_sentence(places: set[int]) -> Caveat:
    if len(places) == 1:
        return Caveat("clicks", f"A click at sample {min(places):,} was left out of the fit.")
    return Caveat(
        "clicks",
        f"Clicks were left out of the fit: {len(places)} samples, from sample {min(places):,} to "
        f"sample {max(places):,}.",
    )


def settled(
    backend: Backend, values: Buffer, query: Query, mendings: int, meanwhile: Callable[[], None]
) -> tuple[Launched, NDArray[np.float64], NDArray[np.float64] | None, dict[int, list[int]], Buffer]:
    """The batch, what `finish` gives for it, and what `_mend_clicks` does while `mendings` last."""
    batch = launch_all(backend, values, query)
    meanwhile()
    reports = download_reports(backend, batch.reports, batch.records)
    uneven = [n for n, found in enumerate(reports[:, FINDINGS].tolist()) if int(found) & UNEVEN]
    clicks, mended = (
        _mend_clicks(backend, batch, np.array(uneven), values.dtype)
        if uneven and mendings
        else ({}, None)
    )
    if clicks:  # those records are asked again
        reports[list(clicks), PATCHES : UNWEIGHED + 1] = 0
    return batch, *finish(backend, batch, reports, meanwhile), clicks, mended


def _spectra(
    backend: Backend,
    values: Buffer,
    query: Query,
    asked: Asked,
    mendings: int,
    meanwhile: Callable[[], None],
) -> tuple[list[Any], NDArray[np.float64], dict[int, set[int]]]:
    """Each record's answer and report, and the places of the samples that were mended in any."""
    batch, reports, store, clicks, mended = settled(backend, values, query, mendings, meanwhile)
    route = Route(query.length, values.dtype.kind != "c", "exact", "dense", query.length)
    spectra = spectra_of(reports, asked, route, store)
    if not clicks:
        return spectra, reports, {}
    del batch
    again, lower, later = _spectra(backend, mended, query, asked, mendings - 1, meanwhile)
    for number, found, level in zip(clicks, again, lower[:, RMS], strict=True):
        # The clicks are part of the record's power, and the tones do not explain them.
        found.explained *= min(float(level / reports[number, RMS]), 1) ** 2
        spectra[number] = found
    return spectra, reports, {n: {*clicks[n], *later.get(row, ())} for row, n in enumerate(clicks)}


def tones_in_rows(
    backend: Backend,
    values: Buffer,
    length: int,
    precision: float,
    asked: Asked,
    meanwhile: Callable[[], None],
    mendings: int = _MENDINGS,
) -> list[Any]:
    """A `Spectrum` for each row, or the error of one that is not finite.

    `meanwhile` is called whenever a GPU has been given work, and before it is waited for.
    """
    query = query_for(length, values.dtype.kind != "c", precision, asked)
    spectra, _, mended = _spectra(backend, values, query, asked, mendings, meanwhile)
    for number, places in mended.items():
        spectra[number].warnings = (clicks_sentence(places), *spectra[number].warnings)
    return spectra
