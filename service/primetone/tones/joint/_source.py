"""Which lines of a record are the tones of a test of distortion."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._result import Spectrum
from .._query import Asked
from ._noise import Filter
from ._products import products_of
from ._record import Record

APART = 0.5  # bins; a line that is nearer to a tone is that tone
_SPURS = 8  # beyond the products, which are fitted too so that they do not leak into those
_WIDEST_TONE = 0.01  # of its frequency; a source wanders by less, and a modulated band by more
_NEAR_SHARE, _NEAR_BINS = 0.1, 2  # how far from `fundamental` it is sought; whichever is more
_WEAKEST_TONE = 1e-3  # of the first's amplitude; a weaker one is no tone of a two-tone test


class Wanted(NamedTuple):
    harmonics: int
    fold_aliases: bool
    full_scale: float | None
    tones: int
    counted: Filter
    fundamental: float | None
    follow: bool


class Seen(NamedTuple):
    """A line as a search saw it."""

    hertz: float
    coefficient: complex
    width: float
    is_steady: bool
    envelope: Any


class Source(NamedTuple):
    whole: Spectrum  # what the search of all frequencies gave
    tones: Sequence[Seen]  # rising
    lines: Sequence[Seen]  # all, with the tones
    lack: str = ""  # why there are no tones

    @property
    def moves(self) -> bool:
        return bool(self.tones[0].envelope or self.tones[-1].envelope)


def _lines_in(found: Any) -> list[Seen]:
    columns = found.frequencies.tolist(), found.coefficients.tolist(), found.widths.tolist()
    envelopes = found._timeline.envelopes or [None] * len(columns[0])
    return list(map(Seen._make, zip(*columns, found.steady.tolist(), envelopes, strict=True)))


def _reach(record: Record, fundamental: float) -> float:
    return max(_NEAR_SHARE * abs(fundamental), _NEAR_BINS * record.hertz)


def _source(record: Record, wanted: Wanted, whole: Any, inside: Any, near: Any) -> Source:
    def weakness(line: Seen) -> float:
        """A wide band counts for half its amplitude, so that a tone of like power comes first."""
        is_wide = line.width > max(_WIDEST_TONE * abs(line.hertz), _NEAR_BINS * record.hertz)
        return abs(line.coefficient) / (-1 - is_wide)

    band, given, lines = wanted.counted.band, wanted.fundamental, _lines_in(whole)
    ranked = sorted(lines, key=weakness) if whole._timeline.envelopes else lines
    if band:  # no harmonic of a line beyond it could count
        lines = (more := _lines_in(inside)) + lines
        ranked = [line for line in ranked if abs(line.hertz) <= max(map(abs, band))] or more
    if given is not None:
        if not (named := _lines_in(near)):
            reach = f"{_reach(record, given):.3g} Hz of fundamental, {given:.9g} Hz"
            return Source(whole, (), (), f"the record has no tone within {reach}")
        ranked = named + [
            line for line in ranked if abs(line.hertz - named[0].hertz) > APART * record.hertz
        ]
    if not ranked:
        where = "band" if band else "record"
        return Source(whole, (), (), f"the {where} has no tone whose distortion could be measured")
    if wanted.tones == 1:
        return Source(whole, ranked[:1], lines)
    if len(ranked) < 2 or abs(ranked[1].coefficient) < _WEAKEST_TONE * abs(ranked[0].coefficient):
        return Source(whole, (), (), "tones (--tones) is 2, but the record has only one tone")
    return Source(whole, sorted(ranked[:2], key=lambda line: line.hertz), lines)


def sources_in(record: Record, wanted: Wanted) -> list[Any]:
    """A `Source` for each row, or the error of one that is not finite."""
    band, given = wanted.counted.band, wanted.fundamental
    k = len(products_of(wanted.tones, wanted.harmonics, record.real)) + _SPURS
    inside = near = whole = record.tones_in(Asked(k))
    if band:  # whose spurs those outside it must not crowd out
        inside = record.tones_in(Asked(k, band=band))
    if given is not None:
        reach = _reach(record, given)
        near = record.tones_in(Asked(1, band=(given - reach, given + reach)))
    return [
        found[0] if isinstance(found[0], Exception) else _source(record, wanted, *found)
        for found in zip(whole, inside, near, strict=True)
    ]
