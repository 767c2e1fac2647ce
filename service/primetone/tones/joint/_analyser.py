"""Distortion as a bench analyser measures it: of the settled part, and following the source.

All records are first read as constant tones, in one batch. Only those whose reading casts doubt on
that are then taken further, one at a time.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError
from ..._synthesis import Reals
from ._course import Course, Ride
from ._distortion import Distortion
from ._doubts import of_record
from ._follow import FEWEST_CYCLES, Followed, followed
from ._products import products_of
from ._reading import (
    DRIFTS,
    HAS_BASELINE,
    HAS_BREAKS,
    HAS_BURST,
    IS_COLOURED,
    WANDERS,
    Reading,
    read,
)
from ._record import Record
from ._settled import settled_part
from ._source import APART, Source, Wanted, sources_in

_LEAKING = 3  # times the floor under a taper, which the two medians do not differ by by chance


class _Steadied(NamedTuple):
    record: Record
    source: Source
    reading: Reading
    course: Course | None = None
    is_outrun: bool = False


def _read_one(record: Record, wanted: Wanted, source: Source) -> Reading:
    return next(read(record, wanted, {0: source}))


def _has_clicks(source: Source) -> bool:
    return any(each.code == "clicks" for each in source.whole.warnings)


def _follows(record: Record, source: Source, wanted: Wanted) -> bool:
    slowest = min(abs(tone.hertz) for tone in source.tones)
    return wanted.follow and slowest >= FEWEST_CYCLES * record.hertz


def _orders(record: Record, wanted: Wanted, reading: Reading) -> Reals:
    """Of the products that were measured."""
    products = products_of(wanted.tones, wanted.harmonics, record.real)
    return np.array([products[n].orders for n in reading.labels if n < len(products)], float)


def _read_steadied(
    following: Followed, wanted: Wanted, source: Source, is_tapered: bool
) -> _Steadied:
    """The search is made again, since the skirts of the tones no longer hide any spur."""
    record, course, tones = following.steadied(is_tapered), following.course, source.tones
    if course is not None:
        moved = zip(tones, course.at * record.hertz, strict=True)
        tones = [tone._replace(hertz=hertz) for tone, hertz in moved]
    (source,) = sources_in(record, wanted._replace(fundamental=None, tones=1))
    record, source = record.tapered() if is_tapered else record, source._replace(tones=tones)
    return _Steadied(record, source, _read_one(record, wanted, source), course, following.is_outrun)


def _steadied(record: Record, wanted: Wanted, source: Source, first: Reading) -> _Steadied:
    """Followed, unless it is steady and has no baseline; and under a taper, if strong noise may
    reach the lines or the band through the record's ends."""
    done, following, is_counted = _Steadied(record, source, first), None, any(wanted.counted)
    if _follows(record, source, wanted) and (source.moves or first.doubts & HAS_BASELINE):
        following = followed(record, source, _orders(record, wanted, first))
        done = _read_steadied(following, wanted, source, False)
    has_skirts = source.moves and not following
    if done.reading.doubts & IS_COLOURED and is_counted and following:
        done = _read_steadied(following, wanted, source, True)
    elif done.reading.doubts & IS_COLOURED and (is_counted or not has_skirts):
        tapered = _read_one(done.record.tapered(), wanted, done.source)
        floors = zip(done.reading.floors[:-1], tapered.floors, strict=False)
        if is_counted or any(plain > _LEAKING * under for plain, under in floors):
            done = done._replace(reading=tapered)
    if following and following.wander:
        done.reading.found.wander_db = 10 * math.log10(following.wander)
    return done


def _described(
    record: Record, wanted: Wanted, source: Source, reading: Reading, was_followed: bool = False
) -> Distortion:
    found, spectrum, doubts = reading.found, reading.found.spectrum, reading.doubts
    is_steady = source.tones[0].is_steady and source.tones[-1].is_steady
    is_held = (is_steady or was_followed) and not doubts & WANDERS
    if not (is_held and is_steady):
        np.asarray(spectrum.steady)[: wanted.tones] = False
    if source.whole.warnings or reading.of_spurs or not is_held:
        drifts = bool(doubts & DRIFTS) or not _follows(record, source, wanted)
        told = of_record(source.whole, is_held, drifts) + reading.of_spurs * is_held
        spectrum.warnings = (*told, *spectrum.warnings)
    return found


def _set_in_time(
    found: Distortion, whole: Record, done: _Steadied, orders: Reals, start: float
) -> None:
    """Refers the phases to the whole record's first sample, and gives the lines their course."""
    spectrum, record, course, rides = found.spectrum, done.record, done.course, list[Any]()
    spectrum.coefficients = spectrum.coefficients * np.exp(
        -2j * np.pi * spectrum.frequencies * start
    )
    if course is not None:
        mirrored = record.folded(orders @ course.at, record.length)[1].tolist()
        rides = [
            Ride(course, own, start, record.hertz, m)
            for own, m in zip(orders, mirrored, strict=True)
        ]
        np.asarray(spectrum.widths)[: len(rides)] = course.widths(orders) * record.hertz
        rides += [None] * (len(found.lines) - len(rides))
    spectrum._timeline = whole.timeline._replace(envelopes=rides)


def _taken_further(whole: Record, wanted: Wanted, source: Source, first: Reading) -> Distortion:
    record, start, faults = whole, 0.0, list[Caveat]()
    if wanted.follow and (source.moves or first.doubts & (HAS_BREAKS | IS_COLOURED)):
        tones, lines = (
            np.array([line.hertz for line in each]) for each in (source.tones, source.lines)
        )
        others = np.unique(lines[abs(lines[:, None] - tones).min(axis=1) > APART * whole.hertz])
        part, told = settled_part(whole, tones, others, _has_clicks(source))
        settled = whole.with_rows(whole.samples[:, part]) if told else None
        if settled and (again := sources_in(settled, wanted)[0]).tones:
            record, source, start, faults = settled, again, part.start / whole.rate, told
            first = _read_one(record, wanted, source)
    done = _steadied(record, wanted, source, first)
    is_lost = done.is_outrun or (done.reading.doubts & HAS_BURST and not _has_clicks(source))
    found = _described(record, wanted, source, done.reading, bool(done.course and not is_lost))
    found.spectrum.warnings = (*faults, *found.warnings)
    _set_in_time(found, whole, done, _orders(record, wanted, done.reading), start)
    return found


def _unmeasured(record: Record, wanted: Wanted, source: Source) -> Distortion:
    none, nan, whole = np.zeros(0), math.nan, source.whole
    columns = (
        "snr_db",
        "widths",
        *(f"{of}_uncertainties" for of in ("frequency", "amplitude", "phase")),
    )
    found = replace(
        whole, frequencies=none, coefficients=none.astype(complex), steady=none > 0, explained=0.0
    )
    for name in columns:
        setattr(found, name, none)
    found.more_lines, found._timeline = False, record.timeline
    found.warnings = (Caveat("no_tone", f"There are no figures, since {source.lack}."),)
    return Distortion(nan, nan, nan, nan, nan, nan, None, None, None, wanted.harmonics, (), found)


def distortions_of(record: Record, wanted: Wanted, are_frames: bool) -> list[Any]:
    """A `Distortion` or an error for each row. A silent frame has NaN for its figures."""
    results, sources = sources_in(record, wanted), {}
    for number, source in enumerate(results):
        if isinstance(source, Source) and source.tones:
            sources[number] = source
        elif isinstance(source, Source):
            results[number] = (
                _unmeasured(record, wanted, source) if are_frames else InputError(source.lack)
            )
    doubted = IS_COLOURED | (HAS_BASELINE | HAS_BREAKS) * wanted.follow
    for (number, source), reading in zip(
        sources.items(), read(record, wanted, sources) if sources else (), strict=True
    ):
        if reading.doubts & doubted or (wanted.follow and source.moves):
            alone = record.with_rows(record.samples[number : number + 1])
            results[number] = _taken_further(alone, wanted, source, reading)
        else:
            results[number] = _described(record, wanted, source, reading)
    return results
