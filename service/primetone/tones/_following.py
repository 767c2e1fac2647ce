"""The rounds in which a batch's marked patches are followed (gpu_kernels/tones/follow.cu)."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends._base import Backend, Buffer, Launcher
from ..backends._recording import Recorder
from ._query import Query
from ._spectra import EXPLAINED, PATCHES, UNWEIGHED, Reports, report_words

# About what one core takes, which decides whether threads are worth starting.
SAMPLE_NANOSECONDS, LINE_NANOSECONDS, _PATCH_NANOSECONDS = 1.0, 1500, 200e3
_LEAK_NANOSECONDS = 10  # for each line, in each tile and in the fit of each other line
# The hardest patches take four million FP64 instructions each, and this many of them take a
# consumer card a tenth of a second.
_PATCHES_IN_LAUNCH = 512
_NODES = 64  # as in gpu_kernels/tones/figures.cuh


_Marked = tuple[int, list[float]]  # a record, with its patches and the words that they need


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


def _search_again(step: Recorder, count: int, query: Query) -> tuple[Buffer, ...]:
    table, samples = (
        step.table(query.table),
        step.given((2 - query.real) * count * query.length, "f8"),
    )
    bins, work = step.given(count * query.stored, "c16"), step.given(count * query.words, "f8")
    reports = step.given(count * report_words(query.k), "f8")
    survey_and_report(step, Launched(query, count, table, samples, bins, work, reports), 1)
    return ()


def _follow_round(backend: Backend, batch: Launched, marked: list[_Marked], sent: int) -> Buffer:
    """Returns the store of what the patches came to."""
    query, _, table, _, bins, work, _ = batch
    tasks: list[int] = []
    words = each = 0
    for number, (count, own, scratch) in marked:
        for patch in range(int(count)):
            tasks += number, patch, words
        words, each = words + int(own), max(each, int(scratch))
    total, firsts = len(tasks) // 3, [n for n, patch in enumerate(tasks[1::3]) if not patch]
    listed, records = backend.upload(np.array(tasks), np.array(firsts))
    # Each item has scratch memory of its own, and takes the patches in turn with the others.
    items = max(1, min(total, backend.teams, 8 * backend.chunk_bins // each))
    store, memory = backend.empty(words, "f8"), backend.empty(items * each, "f8")
    nodes = backend.table(_quadrature())
    for first in range(0, total, _PATCHES_IN_LAUNCH):
        end = min(first + _PATCHES_IN_LAUNCH, total)
        backend.launch(
            *(
                "follow_patches",
                items,
                (end - first) * _PATCH_NANOSECONDS,
                table,
                nodes,
                bins,
                work,
            ),
            *(listed, first, end, memory, each, items, store, sent),
        )
    backend.launch("adopt_outcomes", len(firsts), 0, table, work, listed, records, store)
    items, cost = len(firsts) * query.tiles, total * query.length * SAMPLE_NANOSECONDS
    backend.launch(
        "subtract_envelopes", items, cost, table, bins, work, listed, records, store, sent
    )
    return store


def _marked(reports: Reports, among: Iterable[int]) -> list[_Marked]:
    rows = reports[:, PATCHES:UNWEIGHED].tolist()
    return [(number, rows[number]) for number in among if rows[number][0]]


def finish(
    backend: Backend, batch: Launched, reports: Reports, poll: Callable[[], None]
) -> tuple[Reports, NDArray[np.float64] | None]:
    """The final reports, and the words that hold their envelopes, if any line was followed.

    A record whose patches have been struck out of `reports` is left without tones.
    """
    if not np.count_nonzero(reports[:, PATCHES : UNWEIGHED + 1]):
        return reports, None
    query, count, table, samples, bins, work, _ = batch
    stores: list[Buffer] = []
    marked, sent = _marked(reports, range(count)), 0
    while marked:
        stores.append(store := _follow_round(backend, batch, marked, sent))
        backend.replay(_search_again, (count, query), (), samples, bins, work, batch.reports)
        poll()
        reports, sent = download_reports(backend, batch.reports, count), sent + store.size
        marked = _marked(reports, dict(marked))
    words = np.concatenate([*map(backend.download, stores)]) if stores else np.zeros(2)
    if len(chosen := reports[:, UNWEIGHED].nonzero()[0]):
        items, cost = len(chosen) * query.tiles, len(chosen) * _pass_cost(query)
        shares, given = backend.empty(items, "f8"), backend.upload(chosen, words)
        backend.launch("weigh_residual", items, cost, table, bins, work, *given, shares)
        left = np.add.reduce(backend.download(shares).reshape(-1, query.tiles), 1)
        reports[:, EXPLAINED][chosen] = 1 - left
    return reports, words if stores else None
