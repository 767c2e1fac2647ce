"""Finds the lines of a record at uneven instants. docs/maths.md has the method.

The tone kernels judge an even record that stands in for the samples, and each line that they find
is fitted at the true instants. That makes the next stand-in truer.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._result import Spectrum
from .._synthesis import Timeline
from ._engine import tones_in_rows
from ._query import Asked, rarity_of
from ._uneven_fit import Lines, UnevenRecord
from ._waves import Reals

_WIDE_GAP = 0.05  # of the record; it gives each line fringes that are nearly as strong
_SPARE_LINES = 8  # beyond k, which would otherwise leak into the answer
_MOST_ROUNDS = 10
_GHOST = 0.4  # a new line is put off if stronger new ones explain this share of it
_SAME_LINE = 1.0  # bins
_KEPT = 0.8  # of the floor, which a line must reach once the pattern's cost to it is counted
_FRINGE_STEP = 0.125  # bins


def covered_share(times: Reals) -> float:
    """Of rising times, outside their wide gaps."""
    steps = np.diff(times) / (times[-1] - times[0])
    return 1 - float(steps[steps > max(_WIDE_GAP, 8 / len(times))].sum())


class Search:
    """Frequencies are in bins of the stand-in."""

    def __init__(
        self, record: UnevenRecord, covered: float, precision: float, poll: Callable[[], None]
    ) -> None:
        self.record, self.covered, self._precision, self._poll = record, covered, precision, poll
        self._middle = np.pi * (record.length - 1) / record.length  # radians for each bin

    def judge(self, even: Any, asked: Asked) -> Spectrum:
        record, how = self.record, (self._precision, asked, self._poll, 0)
        return tones_in_rows(record.backend, even, record.length, *how)[0]

    def least_noise(self, squares: float) -> float:
        """Across a wide gap neighbouring bins are alike, and the kernels take their noise for
        leakage. All that the fit leaves then counts as white noise."""
        return math.sqrt(squares / self.record.weight) if self.covered < 1 else 0.0

    def least_floor(self, squares: float, stated: float) -> float:
        record = self.record
        bar = rarity_of(record.length) / record.effective
        return max(stated, (1 + record.real) * self.least_noise(squares) * math.sqrt(bar) / _KEPT)

    def at_first_instant(self, lines: Lines) -> NDArray[np.complex128]:
        return lines.sizes * np.exp(-1j * self._middle * lines.at)

    def _on_best_fringe(self, known: Lines, at: float) -> tuple[float, complex]:
        """The highest peak of the residual near a frequency, and the size that it has there."""
        reach = 2 / self.covered
        tried = at + np.arange(-reach, reach, _FRINGE_STEP)
        lines = Lines(np.append(known.at, tried), np.append(known.sizes, 0 * tried))
        sizes = self.record.sums(lines).plain[len(known.at) :] * (1 + self.record.real)
        before, here, after = (abs(sizes)[n : len(sizes) - 2 + n] for n in range(3))
        bend = np.maximum(2 * here - before - after, 1e-300)
        tops = np.where(
            here >= np.maximum(before, after), here + (after - before) ** 2 / 8 / bend, 0
        )
        best = tops.argmax() + 1
        return tried[best], sizes[best] / self.record.weight

    def admitted(self, known: Lines, at: Reals, coefficients: NDArray[Any]) -> Lines:
        """DC, the lines seen before, and those new ones that are no side lobes of others."""
        lines = Lines(at, coefficients * np.exp(1j * self._middle * at))
        is_new = abs(at[:, None] - known.at[1:]).min(axis=1, initial=math.inf) > _SAME_LINE
        likeness, sizes = self.record.likeness(at), abs(coefficients)
        kept = ~is_new
        for line in np.flatnonzero(is_new)[np.argsort(-sizes[is_new], kind="stable")]:
            others = kept & is_new
            is_beside = self.covered < 1 and (abs(at[others] - at[line]) < 4 / self.covered).any()
            kept[line] = (
                not is_beside and likeness[line, others] @ sizes[others] < _GHOST * sizes[line]
            )
            if kept[line] and self.covered < 1:
                lines.at[line], lines.sizes[line] = self._on_best_fringe(known, at[line])
        return Lines(np.append(0, lines.at[kept]), np.append(known.sizes[0], lines.sizes[kept]))

    def _on_best_fringes(self, lines: Lines) -> Lines:
        """Each line once more, now that the others no longer leak into it."""
        for line in range(1, len(lines.at)):
            others = lines[np.arange(len(lines.at)) != line]
            at, size = self._on_best_fringe(others, lines.at[line])
            if abs(at - lines.at[line]) > _SAME_LINE / 2:
                lines.at[line], lines.sizes[line] = at, size
                lines = self.record.refit(lines)[0]
        return lines

    def fitted(self, lines: Lines, stated: float) -> Lines:
        """Without those that the true instants do not bear out."""
        record = self.record
        lines = self._on_best_fringes(record.refit(lines)[0]) if self.covered < 1 else lines
        while True:
            lines, squares = record.refit(lines)
            floor = self.least_floor(squares, stated)
            ideal = math.sqrt((2 if record.real else 0.5) / record.effective)
            margins = abs(lines.sizes) * ideal / np.maximum(record.deviations(lines)[1], ideal)
            margins[abs(lines.at) > record.length / 2] = 0
            (weak,) = (margins[1:] < _KEPT * floor).nonzero()
            if not len(weak):
                return lines
            # Two lines that stand for one are both in doubt, until one of them has gone.
            is_faint = abs(lines.sizes[1:][weak]) < _KEPT * floor
            gone = weak[is_faint] if is_faint.any() else weak[abs(lines.sizes[1:][weak]).argmin()]
            lines = lines[np.delete(np.arange(len(lines.at)), gone + 1)]

    def run(self, asked: Asked) -> tuple[Lines, Spectrum]:
        """The lines, and the verdict on the stand-in that they give."""
        lines = self.record.refit(Lines(np.zeros(1), np.zeros(1, complex)))[0]
        wide = asked._replace(k=asked.k + _SPARE_LINES, band=None)
        even = self.record.evened(lines)
        for _ in range(_MOST_ROUNDS):
            seen = self.judge(even, wide)
            at, sizes = seen.frequencies, seen.coefficients
            if asked.band:
                inside = self.judge(even, asked)
                more = (
                    abs(inside.frequencies[:, None] - at).min(axis=1, initial=math.inf) > _SAME_LINE
                )
                at, sizes = (
                    np.append(at, inside.frequencies[more]),
                    np.append(sizes, inside.coefficients[more]),
                )
            before, tried = lines, self.admitted(lines, at.copy(), sizes)
            if _are_alike(before, tried) and len(tried.at) > len(at):
                break
            lines = self.fitted(tried, seen.floor or 0)
            if _are_alike(before, lines):
                lines = before
                break
            even = self.record.evened(lines)
        return lines, self.judge(even, asked)


def _are_alike(one: Lines, other: Lines) -> bool:
    return len(one.at) == len(other.at) and abs(np.sort(one.at) - np.sort(other.at)).max() < 0.05


def measured(search: Search, lines: Lines, found: Spectrum) -> Spectrum:
    """Gives the steady lines the values and uncertainties of the true fit, and drops the ghosts."""
    record, gaps = search.record, abs(found.frequencies[:, None] - lines.at)
    assert found.steady is not None
    assert found.snr_db is not None
    nearest = gaps[:, 1:].argmin(axis=1) + 1 if len(lines.at) > 1 else np.zeros(len(gaps), int)
    is_fitted = (gaps[np.arange(len(gaps)), nearest] < _SAME_LINE / 2) & (nearest > 0)
    is_exact = is_fitted & found.steady
    squares, rms = record.sums(lines).squares, found.amplitudes / math.sqrt(1 + record.real)
    noise = rms * 10 ** (-found.snr_db / 20) * math.sqrt(record.effective / record.length)
    noise = np.maximum(noise, search.least_noise(squares))
    snr_db = 20 * np.log10(rms / noise)
    stated = found.frequency_uncertainties, found.amplitude_uncertainties, found.phase_uncertainties
    spreads: list[Reals] = [
        np.where(is_exact, noise * exact[nearest], np.asarray(even))
        for exact, even in zip(record.deviations(lines), stated, strict=True)
    ]
    coefficients = np.where(is_exact, search.at_first_instant(lines)[nearest], found.coefficients)
    # A weak, wide line has no tone to stand for it in the fit; but a wide gap makes noise look so.
    is_broad = (np.asarray(found.widths) > _SAME_LINE / 2) & (search.covered == 1)
    kept = np.flatnonzero(is_fitted | is_broad)
    kept = kept[np.argsort(-abs(coefficients[kept]), kind="stable")]
    envelopes = np.full(len(gaps), None)
    for line, envelope in enumerate(found._timeline.envelopes if found._timeline else ()):
        envelopes[line] = None if is_exact[line] else envelope
    return replace(
        found,
        frequencies=np.where(is_exact, lines.at[nearest], found.frequencies)[kept],
        coefficients=coefficients[kept],
        snr_db=snr_db[kept],
        steady=found.steady[kept],
        widths=np.where(is_exact, 0, np.asarray(found.widths))[kept],
        frequency_uncertainties=spreads[0][kept],
        amplitude_uncertainties=spreads[1][kept],
        phase_uncertainties=spreads[2][kept],
        offset=complex(lines.sizes[0]) if not record.real else float(lines.sizes[0].real),
        floor=search.least_floor(squares, found.floor or 0),
        _timeline=Timeline(record.length, None, list(envelopes[kept])),
    )
