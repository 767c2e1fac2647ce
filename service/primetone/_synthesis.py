"""A result's lines in time. An envelope is as gpu_kernels/tones/envelope.cuh stores it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_HEADER, _EDGE_WORDS = 28, 8
_OVERSAMPLING = 64  # instants for each stored bin, between which a straight line is good to 0.1%
_PIECE = 2**20  # instants times lines


class Envelope(NamedTuple):
    """How a line differs from the steady tone that has its frequency and its coefficient."""

    words: Reals
    length: int  # of the even record that it was found in
    rate: float  # of that record's samples
    bins: float  # that tone's frequency there
    coefficient: complex
    start: float = 0.0  # that record's first instant
    is_mirrored: bool = False  # whether it showed the line's image

    def at(self, times: Reals) -> Complexes:
        """The factor at these seconds from the first sample. Between the instants that it is drawn
        on, which are the record's own unless far fewer will do, it is a straight line."""
        length, steps = self.length, (times - self.start) * self.rate
        enough = max(len(times), _OVERSAMPLING * int(self.words[1]))
        size = min(length, enough)
        places = np.r_[0.5 / length, (np.arange(size) + 0.5) / size, 1 - 0.5 / length]
        wave = np.interp((steps + 0.5) / length, places, self._drawn(places))
        return wave.conj() if self.is_mirrored else wave

    def _drawn(self, places: Reals) -> Complexes:
        """Each edge has a closed form in time as it has in bins, and what the edges leave of the
        stored bins is a short Fourier series."""
        (first, count, edges, scale), length = self.words[:4], self.length
        bins = first + np.arange(count)
        real, imaginary = self.words[_HEADER:].reshape(2, -1)
        rest: Complexes = real + 1j * imaginary
        # The stored bins may be a whole length away from the tone's signed frequency.
        carrier = self.bins + length * round((first + count / 2 - self.bins) / length)
        wave: Complexes = np.zeros(len(places), complex)
        for edge in self.words[4:_HEADER].reshape(-1, _EDGE_WORDS)[: int(edges)]:
            (level, slope, curve), (place, at) = edge[:6].view(complex), edge[6:]
            angles = np.pi * (at - bins) / length
            q, cosines = 0.5 / length / np.sin(angles), np.cos(angles)
            tail = q * (1j * (level - curve * q * q * (1 + cosines**2)) - slope * q * cosines)
            rest -= tail * _turn(-bins * place)
            since, turn = (places - place) % 1, _turn(at)
            again = turn / (1 - turn)  # the sum over all later records, which fold onto this one
            course = level + since * (slope + since * curve)
            course += again * (slope + 2 * since * curve + curve * (1 + 2 * again))
            wave += course / (1 - turn) * _turn(at * since - carrier * places)
        wave += _series(rest, places) * _turn((first + count // 2 - carrier) * places)
        wave *= scale * _turn(0.5 * carrier / length) / self.coefficient
        return wave


def stored_envelope(store: Reals, place: int) -> Reals:
    return store[place : place + _HEADER + 2 * int(store[place + 1])].copy()


def _turn(turns: NDArray[np.floating] | float) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * (turns % 1)))


def _series(terms: Complexes, places: Reals) -> Complexes:
    """The middle term is the constant one. All places but the two ends divide a period evenly."""
    orders, size = np.arange(len(terms)) - len(terms) // 2, len(places) - 2
    padded = np.zeros(size, complex)
    padded[orders] = terms * _turn(0.5 * orders / size)
    first, last = _turn(np.outer(places[[0, -1]], orders)) @ terms
    return np.concatenate([[first], np.fft.ifft(padded, norm="forward"), [last]])


class Timeline(NamedTuple):
    """What a result keeps of its record, so that its lines can be drawn."""

    length: int
    times: Reals | None = None  # where they are uneven; in seconds, from where phases are given
    envelopes: Sequence[Any] = ()  # for each line None or what has `Envelope.at`; or none at all


def sum_of_lines(
    times: Reals,
    exponents: Complexes,
    coefficients: Complexes,
    starts: Reals,
    envelopes: Sequence[Envelope | None],
) -> Complexes:
    """Each line is silent before its start."""
    wave, step = np.zeros(len(times), complex), _PIECE // max(len(exponents), 1)
    plain = np.ones(len(exponents), bool)
    for line, envelope in enumerate(envelopes):
        if envelope is not None:
            plain[line] = False
            wave += coefficients[line] * np.exp(times * exponents[line]) * envelope.at(times)
    for first in range(0, len(times), step):
        part = times[first : first + step, None]
        is_there = part > starts[plain]
        lines = np.exp(part * is_there * exponents[plain]) * is_there
        wave[first : first + step] += lines @ coefficients[plain]
    return wave
