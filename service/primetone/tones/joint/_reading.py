"""The figures of constant tones, for many records at once: gpu_kernels/tones/distortion.cu."""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..._caveats import Caveat
from ..._result import Spectrum
from ..._synthesis import Reals
from ...backends._base import Buffer
from ...backends._recording import Recorder
from .._columns import Columns
from .._fit import no_groups, settle, spread, states, step
from .._query import rarity_of
from .._waves import Fitting, Waves, laid_out, sum_closed
from ._distortion import Distortion, Line
from ._doubts import Spurs, of_spurs
from ._noise import counted_table, survey
from ._products import KINDS, Product, of_folds, products_of
from ._record import Record
from ._source import Source, Wanted

READ_AGAIN, HAS_BASELINE, HAS_BREAKS, IS_COLOURED, WANDERS, DRIFTS, _MORE_SPURS, HAS_BURST = (
    1 << bit for bit in range(8)
)
_HEADER, _LINE_WORDS, _MOST_SPURS = 20, 14, 17  # as in the kernels, with a spur from the residual
_RECORD_NANOSECONDS = 1000
_WORDS_FOR_A_BIN = 4  # of the back end's budget, for the records that are fitted together


class Reading(NamedTuple):
    found: Distortion  # its only warnings are those of products that fold
    doubts: int
    of_spurs: list[Caveat]
    table: Reals  # a row for each of `ReadLine`'s numbers, and a column for each line

    @property
    def labels(self) -> list[int]:
        return self.table[2].astype(int).tolist()

    @property
    def floors(self) -> Reals:
        return self.table[-2]


class _Test(NamedTuple):
    """What the launches for some records share."""

    head: Fitting
    wanted: Wanted
    hertz: float
    candidates: int

    @property
    def products(self) -> tuple[Product, ...]:
        return products_of(self.wanted.tones, self.wanted.harmonics, self.head.real)


@lru_cache(maxsize=64)
def _tables(test: _Test) -> tuple[Reals, Reals, Reals]:
    head, wanted, products = test.head, test.wanted, test.products
    # Uneven instants alias nothing exactly, and know little beyond half their usual rate.
    folds = wanted.fold_aliases and not head.is_uneven
    asked = struct.pack(
        "=4qd", wanted.tones, len(products), test.candidates, folds, rarity_of(head.length)
    )
    for _, kind, orders in products:
        asked += struct.pack("=2dq", *(*orders, 0)[:2], KINDS.index(kind))
    return (
        laid_out(head).table,
        counted_table(head, wanted.counted, test.hertz),
        np.frombuffer(asked),
    )


def _placing(on: Recorder, test: _Test, count: int) -> tuple[Buffer, ...]:
    head, laid = test.head, laid_out(test.head)
    records, seen = on.given(count, "i8"), on.given(3 * count * test.candidates, "f8")
    fits = on.empty(count * laid.fit.itemsize // 8, "f8")
    folds = on.empty(count * len(test.products), "i8")
    tables = map(on.table, _tables(test))
    on.launch(
        "place_products", count, count * _RECORD_NANOSECONDS, *tables, records, seen, fits, folds
    )
    left = on.empty(count * head.samples, "f8" if head.real else "c16")
    return fits, on.empty(count * laid.scratch, "f8"), left, folds


def _given_fits(on: Recorder, head: Fitting, count: int) -> tuple[Buffer, Buffer, Buffer]:
    _, fit, scratch = laid_out(head)
    fits, work = on.given(count * fit.itemsize // 8, "f8"), on.given(count * scratch, "f8")
    return fits, work, on.given(count * head.samples, "f8" if head.real else "c16")


def _stepping(on: Recorder, head: Fitting, count: int, records: int) -> tuple[()]:
    """Two steps, which is what a steady record takes."""
    fits, scratch, left = _given_fits(on, head, count)
    weights = on.given(head.samples if head.is_weighted else 1, "f8")
    values = on.given(records * head.samples, left.dtype)
    for _ in range(2):
        step(
            on,
            head,
            fits,
            no_groups(on),
            sum_closed(on, head, fits, weights, values, left),
            scratch,
        )
    return ()


def _figuring(on: Recorder, test: _Test, count: int, may_add: bool) -> tuple[Buffer]:
    head, (table, counted, asked) = test.head, map(on.table, _tables(test))
    fits, scratch, left = _given_fits(on, head, count)
    seen = on.given(3 * count * test.candidates, "f8")
    spread(on, head, fits, scratch)
    _, bins, stretches = survey(on, head, counted, fits, left)
    readings = on.empty(count * (_HEADER + (len(test.products) + 1) * _LINE_WORDS), "f8")
    on.launch(
        *("read_distortion", count, count * _RECORD_NANOSECONDS, table, counted, asked),
        *(seen, fits, scratch, bins, stretches, readings, int(may_add)),
    )
    return (readings,)


def _settle_uneven(
    waves: Waves, head: Fitting, fit: Buffer, scratch: Buffer, left: Buffer
) -> Fitting:
    """Returns the head that the fit then has."""
    lines = int(states(waves, head, fit)["progress"]["lines"][0])
    columns = Columns(waves, head, lines, lines - 1)
    given = waves.backend, columns.head, fit, columns.groups
    settle(waves, head, fit, lambda: step(*given, columns.sum(fit, left), scratch))
    return columns.head


def _fitted(
    record: Record, test: _Test, numbers: Any, seen: Reals, may_add: bool
) -> tuple[Reals, Any]:
    """The kernels' readings of the records with these numbers, and their products' folds."""
    waves, backend, count = record.waves, record.waves.backend, len(numbers)
    records, sent = backend.upload(numbers, seen.ravel())
    *held, folds = backend.replay(_placing, (test, count), (), records, sent)
    if record.is_even:
        settings = test.head, count, waves.values.size // waves.count
        given = *held, waves.placed[1], waves.values
        settle(waves, test.head, held[0], partial(backend.replay, _stepping, settings, (), *given))
    else:
        test = test._replace(head=_settle_uneven(waves, test.head, *held))
    (made,) = backend.replay(_figuring, (test, count, may_add), (), *held, sent)
    readings, folds = (
        backend.download(made).reshape(count, -1),
        backend.download(folds).reshape(count, -1),
    )
    if again := [n for n, doubts in enumerate(readings[:, 1].tolist()) if int(doubts) & READ_AGAIN]:
        seen = backend.download(sent).reshape(count, -1)[again]
        readings[again], folds[again] = _fitted(record, test, numbers[again], seen, False)
    return readings, folds


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def _two_tones(lines: Sequence[Line], level_db: float) -> tuple[float | None, float | None]:
    """IMD3 and the intercept. A product that is lost in noise does not count."""
    levels = {line.name: line.dbc + level_db for line in lines}
    beside = {"2f1-f2": ("f1", "f2"), "2f2-f1": ("f2", "f1")}
    products = [line for line in lines if line.name in beside]
    if not (names := [p.name for p in products if p.is_detected] or [p.name for p in products]):
        return None, None
    points = [levels[beside[n][0]] + (levels[beside[n][1]] - levels[n]) / 2 for n in names]
    worst = max(levels[name] for name in names) - (levels["f1"] + levels["f2"]) / 2
    return worst, sum(points) / len(points)


def _lines(products: Sequence[Product], tables: Reals) -> list[Line]:
    """Whole columns are read at once, since frames are many."""
    labels, *figures, detected = tables[2:8].tolist()
    names = map([*(each.name for each in products), "spur"].__getitem__, map(int, labels))
    rows = zip(names, *figures, map(bool, detected), strict=True)
    return list(map(tuple.__new__, repeat(Line), rows))


def _readings(record: Record, test: _Test, readings: Reals, folds: Any) -> Iterator[Reading]:
    wanted, products, real, end = test.wanted, test.products, record.real, 0
    tables = readings[:, _HEADER:].reshape(len(readings), -1, _LINE_WORDS)
    tables = tables[np.arange(tables.shape[1]) < readings[:, :1]]
    sizes, tables = tables[:, :2].view(complex)[:, 0], tables.T
    tables[5] = abs(sizes)  # to the last bit as the spectrum has them
    every = _lines(products, tables)
    steady = np.ones(len(every), bool)
    for head, folded in zip(readings[:, :_HEADER].tolist(), folds.tolist(), strict=True):
        count, doubts, strongest = map(int, head[:3])
        level_db, signal, floor, explained, re, im, thd, mixed, rest, sfdr_db = head[3:13]
        own = slice(end, end := end + count)
        lines, table = tuple(every[own]), tables[:, own]
        spectrum = Spectrum(
            *(table[3], sizes[own], "exact", math.inf, record.count, "dense"),
            floor=floor,
            offset=re if real else complex(re, im),
            snr_db=table[8],
            frequency_uncertainties=table[9],
            steady=steady[own],
            sample_rate=record.rate,
            amplitude_uncertainties=table[10],
            phase_uncertainties=table[11],
            explained=explained,
            warnings=(of_folds(products, folded),) if any(folded) else (),
            more_lines=bool(doubts & _MORE_SPURS),
            widths=table[13],
            _timeline=record.timeline,
        )
        sinad_db = -_decibels(rest + thd + mixed)
        peak_db = level_db + _decibels(signal * (1 + real))
        shortfall = 20 * math.log10(wanted.full_scale) - peak_db if wanted.full_scale else 0
        images = [] if real else [line.dbc for line in lines if line.name.startswith("image")]
        imd3_db, toi_db = _two_tones(lines, level_db) if wanted.tones == 2 else (None, None)
        found = Distortion(
            *(lines[strongest].frequency, _decibels(thd), -_decibels(rest), sinad_db, sfdr_db),
            (sinad_db - 1.76 + shortfall) / 6.02,
            imd3_db,
            toi_db,
            image_db=max(images) if images else None,
            harmonics=wanted.harmonics,
            lines=lines,
            spectrum=spectrum,
            wander_db=-math.inf,
        )
        told = (
            of_spurs(Spurs(*head[13:19]), lines[0].frequency, wanted.tones, thd, rest)
            if head[14]
            else []
        )
        yield Reading(found, doubts, told, table)


def read(record: Record, wanted: Wanted, sources: dict[int, Source]) -> Iterator[Reading]:
    """Of the records with these numbers."""
    others = max(len(source.lines) for source in sources.values())
    seen = np.zeros((len(sources), 3 * (2 + wanted.tones + others)))
    for row, (whole, tones, lines, _) in zip(seen, sources.values(), strict=True):
        offset: Any = whole.offset
        parts = [offset.real, offset.imag, 0]
        for line in (*tones, *lines):
            parts += line.coefficient.real, line.coefficient.imag, line.hertz / record.hertz
        row[: len(parts)] = parts
    products = products_of(wanted.tones, wanted.harmonics, record.real)
    spurs = min(others + 1, _MOST_SPURS)
    head = record.waves.fitting(1 + len(products) + spurs, wanted.tones + spurs)
    test, numbers = _Test(head, wanted, record.hertz, seen.shape[1] // 3), np.array([*sources])
    words = laid_out(head).scratch + 4 * record.count
    most = max(1, _WORDS_FOR_A_BIN * record.waves.backend.chunk_bins // words)
    for first in range(0, len(numbers), most):
        some = slice(first, first + most)
        yield from _readings(record, test, *_fitted(record, test, numbers[some], seen[some], True))
