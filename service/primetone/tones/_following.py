"""The rounds in which a batch's marked patches are followed (gpu_kernels/tones/follow.cu)."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends._base import Backend, Buffer, Launcher
from ._query import Query
from ._spectra import EXPLAINED, PATCHES, SCRATCH, UNWEIGHED, Reports

# About what one core takes, which decides whether threads are worth starting.
SAMPLE_NANOSECONDS, LINE_NANOSECONDS, _PATCH_NANOSECONDS = 1.0, 1500, 200e3
_LEAK_NANOSECONDS = 10  # for each line, in each tile and in the fit of each other line
_NODES = 64  # as in gpu_kernels/tones/figures.cuh


class Launched(NamedTuple):
    """A batch on the device."""

    query: Query
    records: int
    table: Buffer
    samples: Buffer
    bins: Buffer
    work: Buffer
    reports: Buffer


def _pass_cost(query: Query) -> float:
    return query.length * SAMPLE_NANOSECONDS + query.tiles * query.k * _LEAK_NANOSECONDS


def survey_and_report(backend: Launcher, batch: Launched, searches: int) -> None:
    """Looks for steady lines so many times, since each search finds what the last one's hid."""
    query, count, table, samples, bins, work, reports = batch
    launch, zones, little = backend.launch, count * query.zones, count * LINE_NANOSECONDS
    fits = count * query.k * (LINE_NANOSECONDS + query.k * _LEAK_NANOSECONDS)
    survey = "survey_residual", count * query.tiles, count * _pass_cost(query), table, bins, work
    for _ in range(searches):
        launch(*survey)
        launch("plan_search", count, little, table, samples, bins, work)
        launch("find_lines", zones, fits, table, bins, work)
        launch("gather_lines", count, 0, table, work)
    launch(*survey)
    launch("mark_patches", count, count * query.length / 2, table, bins, work, reports)
    launch("measure_lines", zones, fits, table, bins, work)
    launch("report_tones", count, little, table, work, reports)


def download_reports(backend: Backend, reports: Buffer, count: int) -> Reports:
    """A copy, since results outlive the back end's scratch memory."""
    return backend.download(reports).reshape(count, -1).copy()


@cache
def _quadrature() -> NDArray[np.float64]:
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    return np.append(places + 1, weights) / 2


def _follow_round(
    backend: Backend, batch: Launched, marked: Reports, chosen: NDArray[np.int64], sent: int
) -> Buffer:
    """Returns the store of what the patches came to."""
    query, _, table, _, bins, work, _ = batch
    tasks: list[int] = []
    places, words, each = [], 0, 0
    for number, (count, own, scratch) in zip(
        chosen.tolist(), marked[:, PATCHES : SCRATCH + 1].astype(int).tolist(), strict=True
    ):
        for patch in range(count):
            tasks += number, patch, words
        places.append(words)
        words, each = words + own, max(each, scratch)
    total = len(tasks) // 3
    listed, numbers, starts = backend.upload(np.array(tasks), chosen, np.array(places))
    # An item's scratch memory is about that of 2^17 bins.
    items = min(total, max(1, backend.chunk_bins >> 17))
    store = backend.empty(words, "f8")
    backend.launch(
        *("follow_patches", items, total * _PATCH_NANOSECONDS, table, backend.table(_quadrature())),
        *(bins, work, listed, total, backend.empty(items * each, "f8"), each, items, store, sent),
    )
    backend.launch("adopt_outcomes", len(chosen), 0, table, work, numbers, starts, store)
    cost = 4 * len(chosen) * query.length * SAMPLE_NANOSECONDS
    items = len(chosen) * query.tiles
    backend.launch("subtract_envelopes", items, cost, table, bins, work, numbers, store, sent)
    return store


def finish(
    backend: Backend, batch: Launched, reports: Reports, poll: Callable[[], None]
) -> tuple[Reports, NDArray[np.float64] | None]:
    """The final reports, and the words that hold their envelopes, if any line was followed."""
    if not np.count_nonzero(reports[:, PATCHES : UNWEIGHED + 1]):
        return reports, None
    stores: list[Buffer] = []
    while len(chosen := reports[:, PATCHES].nonzero()[0]):
        sent = sum(store.size for store in stores)
        stores.append(_follow_round(backend, batch, reports[chosen], chosen, sent))
        survey_and_report(backend, batch, 1)
        poll()
        reports = download_reports(backend, batch.reports, batch.records)
    words = np.concatenate([*map(backend.download, stores)]) if stores else np.zeros(2)
    if len(chosen := reports[:, UNWEIGHED].nonzero()[0]):
        items = len(chosen) * batch.query.tiles
        shares, cost = backend.empty(items, "f8"), len(chosen) * _pass_cost(batch.query)
        arguments = batch.table, batch.bins, batch.work, *backend.upload(chosen, words), shares
        backend.launch("weigh_residual", items, cost, *arguments)
        left = backend.download(shares).reshape(len(chosen), -1).sum(axis=1)
        reports[chosen, EXPLAINED] = 1 - left
    return reports, words if stores else None
