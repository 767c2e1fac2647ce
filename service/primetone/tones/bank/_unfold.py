"""Unfolds the tones that several slow streams show, by a vote among their aliases."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import LimitError
from ..._result import Spectrum
from .._spectra import note_left_out

Floats = NDArray[np.float64]

_MOST_COMPARISONS = 2e9
_AGREEMENT = 0.15  # of a coefficient between streams, beyond what noise explains
_NEGLIGIBLE = 1e-3  # of the strongest tone: the converters' own spurs


class Stream(NamedTuple):
    rate: float
    delay: float
    length: int
    found: Spectrum  # its own tones, in hertz

    @property
    def deviations(self) -> Floats:
        stated = np.asarray(self.found.frequency_uncertainties)
        return np.maximum(stated, 1e-6 * self.rate / self.length)


class _Sightings(NamedTuple):
    """For each candidate (rows) in each stream (columns): the nearest line, unfolded."""

    lines: NDArray[np.int64]
    frequencies: Floats
    deviations: Floats
    coefficients: NDArray[np.complex128]  # at the stream's first sample
    near: NDArray[np.bool_]


def _sightings(
    streams: Sequence[Stream], candidates: Floats, doubt: float, real: bool
) -> _Sightings:
    columns = []
    for stream in streams:
        rate, found = stream.rate, stream.found
        alias = candidates - rate * np.rint(candidates / rate)
        signs = np.where(real & (alias < 0), -1, 1)
        misses = signs[:, None] * found.frequencies - alias[:, None]
        misses -= rate * np.rint(misses / rate)
        lines = np.abs(misses).argmin(axis=1)
        miss, deviations = misses[np.arange(len(lines)), lines], stream.deviations[lines]
        coefficients = found.coefficients[lines]
        near = np.abs(miss) < np.minimum(
            6 * np.hypot(deviations, doubt) + 0.01 * rate / stream.length, rate / stream.length
        )
        columns.append(
            (
                lines,
                candidates + miss,
                deviations,
                np.where(signs < 0, coefficients.conj(), coefficients),
                near,
            )
        )
    seen = _Sightings(*(np.stack(column, axis=1) for column in zip(*columns, strict=True)))
    # Only lines of like amplitude can be one tone.
    sizes = np.abs(seen.coefficients)
    alike = (np.abs(np.log(sizes[:, :, None] / sizes[:, None, :])) < 0.4) & seen.near[:, None, :]
    typical = (alike.sum(axis=2) * seen.near).argmax(axis=1)
    return seen._replace(near=alike[np.arange(len(typical)), typical])


class _Tone(NamedTuple):
    frequency: float
    coefficient: complex
    deviation: float
    snr_db: float
    steady: bool
    amplitude_deviation: float
    phase_deviation: float
    lines: frozenset[tuple[int, int]]  # the streams that show it, each with its line
    agreeing: int  # how many of them agree on its phase


def _tone(streams: Sequence[Stream], seen: _Sightings, row: int) -> _Tone:
    (which,) = np.nonzero(seen.near[row])
    lines, frequencies, deviations, coefficients, _ = (column[row, which] for column in seen)
    delays, spans = np.array(
        [(streams[n].delay, streams[n].length / streams[n].rate) for n in which.tolist()]
    ).T
    weights = deviations**-2
    frequency = float(frequencies[0] + weights @ (frequencies - frequencies[0]) / weights.sum())
    # A stream knows its phase best in the middle of its record.
    turns = (frequencies - frequency) * spans / 2 - frequency * delays
    values = coefficients * np.exp(2j * np.pi * turns)
    slack = (
        _AGREEMENT
        + 12 * deviations * spans
        + 20 * np.abs(delays - delays[0]) / math.sqrt(weights.sum())
    )
    close = np.abs(values[:, None] - values) < slack * np.abs(values)
    agree = close[close.sum(axis=1).argmax()]
    own: list[Any] = [streams[n].found for n in which.tolist()]
    shares = np.where(agree, weights * spans**-2.0, 0)
    shares /= shares.sum()
    coefficient, deviation = complex(shares @ values), 1 / math.sqrt(weights.sum())
    sizes = [found.amplitude_uncertainties[line] for found, line in zip(own, lines, strict=True)]
    of_amplitude = math.hypot(*shares * sizes)
    carried = 2 * math.pi * deviation * float(shares @ (delays + spans / 2))
    return _Tone(
        frequency,
        coefficient,
        deviation,
        float(np.median([found.snr_db[line] for found, line in zip(own, lines, strict=True)])),
        2 * sum(found.steady[line] for found, line in zip(own, lines, strict=True)) > len(own),
        of_amplitude,
        min(math.hypot(of_amplitude / abs(coefficient), carried), math.pi),
        frozenset(zip(which.tolist(), lines.tolist(), strict=True)),
        int(agree.sum()),
    )


def _nominees(
    streams: Sequence[Stream], low: float, high: float, real: bool, quorum: int
) -> list[_Tone]:
    """Every frequency of the band that a quorum of streams shows, the best supported first."""
    tones: dict[tuple[frozenset[tuple[int, int]], int], _Tone] = {}
    if len(streams) < quorum:
        return []
    bin_width = min(stream.rate / stream.length for stream in streams)
    lines = sum(len(stream.found.frequencies) for stream in streams)
    if lines**2 * (high - low) / min(stream.rate for stream in streams) > _MOST_COMPARISONS:
        raise LimitError("the band folds too often for so many lines; narrow it, or lower k")
    for stream in streams[: max(0, len(streams) - quorum + 1)]:  # a quorum includes one of these
        folds = stream.rate * np.arange(
            math.floor(low / stream.rate), math.ceil(high / stream.rate) + 1
        )
        for alias, doubt in zip(stream.found.frequencies, stream.deviations, strict=True):
            candidates = np.concatenate([folds + alias, folds - alias]) if real else folds + alias
            candidates = candidates[
                (low - 6 * doubt <= candidates) & (candidates <= high + 6 * doubt)
            ]
            for part in np.array_split(candidates, 1 + len(candidates) // 2**12):
                seen = _sightings(streams, part, doubt, real)
                votes = seen.near.sum(axis=1)
                for row in np.argsort(-votes, kind="stable")[
                    : min(int((votes >= quorum).sum()), 16)
                ]:
                    tone = _tone(streams, seen, row)
                    tones.setdefault((tone.lines, round(tone.frequency / bin_width)), tone)
    return sorted(
        tones.values(), key=lambda tone: (-tone.agreeing, -len(tone.lines), -abs(tone.coefficient))
    )


def _stray_line(
    streams: Sequence[Stream], tones: Sequence[_Tone], bar: float, real: bool
) -> str | None:
    for stream in streams:
        rate, found = stream.rate, stream.found
        known = np.array([tone.frequency for tone in tones])
        misses = found.frequencies[:, None] - (np.concatenate([known, -known]) if real else known)
        gaps = np.abs(misses - rate * np.rint(misses / rate)).min(axis=1, initial=np.inf)
        for line in np.flatnonzero((gaps > 4 * rate / stream.length) & (found.amplitudes > bar)):
            return (
                f"the stream at {rate:.9g} Hz has a line of amplitude "
                f"{found.amplitudes[line]:.3g} that no tone in the band explains; widen the band, "
                "check the rates and delays, or take longer streams"
            )
    return None


def _explained(streams: Sequence[Stream], tones: Sequence[_Tone]) -> float:
    """The median, over the streams, of the share of its power that these tones have."""
    shares = []
    for number, stream in enumerate(streams):
        powers = (stream.found.amplitudes / stream.found.amplitudes.max()) ** 2
        own = list({line for tone in tones for n, line in tone.lines if n == number})
        shares.append((stream.found.explained or 0) * powers[own].sum() / powers.sum())
    return float(np.median(shares)) if shares else 0.0


def _warnings(streams: Sequence[Stream]) -> tuple[Caveat, ...]:
    """A stream is asked for more lines than the bank, so its word on their number is left out."""
    return tuple(
        Caveat(sentence.code, f"In the stream at {stream.rate:.9g} Hz: {sentence}")
        for stream in streams
        for sentence in stream.found.warnings
        if sentence.code != "more_lines"
    )


def unfold(streams: Sequence[Stream], k: int, low: float, high: float, real: bool) -> Spectrum:
    quorum = len(streams) // 2 + 1
    lively = [stream for stream in streams if len(stream.found.frequencies)]
    nominees, reason = _nominees(lively, low, high, real, quorum), None
    bin_width = max(stream.rate / stream.length for stream in streams)
    tones: list[_Tone] = []
    used: set[tuple[int, int]] = set()
    doubts = {}
    # Where the strongest tone's phases agree, the delays are right, and all true tones agree.
    loudest = max((abs(tone.coefficient) for tone in nominees), default=0)
    coherent = [tone for tone in nominees if tone.agreeing >= quorum]
    trusted = any(2 * abs(tone.coefficient) > loudest for tone in coherent)
    nominees = coherent if trusted else nominees
    for tone in nominees:
        # Lines that are spoken for can conspire to look like a further tone.
        if 2 * len(tone.lines & used) >= len(tone.lines):
            continue
        for rival in nominees:
            tied = (rival.agreeing, len(rival.lines)) == (tone.agreeing, len(tone.lines))
            if (
                tied
                and rival.lines == tone.lines
                and abs(rival.frequency - tone.frequency) > bin_width
            ):
                doubts[tone] = (
                    f"{tone.frequency:.9g} Hz and {rival.frequency:.9g} Hz fit the streams "
                    "equally well; add a stream, or narrow the band"
                )
        if tone.agreeing < quorum:
            doubts[tone] = (
                f"the streams disagree on the phase at {tone.frequency:.9g} Hz; check their delays"
            )
        tones.append(tone)
        used |= tone.lines
    tones.sort(key=lambda tone: (-abs(tone.coefficient), tone.frequency))
    best = tones[:k]
    floor = max(stream.found.floor or 0.0 for stream in streams)
    strongest = max(stream.found.amplitudes.max(initial=0) for stream in streams)
    bar = max(
        2 * floor, _NEGLIGIBLE * strongest, 1.2 * abs(best[-1].coefficient) if len(best) == k else 0
    )
    reason = next((doubts[tone] for tone in best if tone in doubts), None) or _stray_line(
        streams, tones, bar, real
    )
    columns: list[Any] = [
        np.array([tone[n] for tone in best], dtype)
        for n, dtype in enumerate((float, complex, float, float, bool, float, float))
    ]
    frequencies, coefficients, deviations, snr_db, steady, of_amplitudes, of_phases = columns
    offsets = np.array([stream.found.offset for stream in streams])
    found = Spectrum(
        *(frequencies, coefficients, "unverified" if reason else "checked", math.inf),
        *(sum(stream.found.samples_read for stream in streams), "bank", streams[0].found.backend),
        floor=floor,
        reason=reason,
        offset=np.median(offsets).item(),
        snr_db=snr_db,
        frequency_uncertainties=deviations,
        steady=steady,
        amplitude_uncertainties=of_amplitudes,
        phase_uncertainties=of_phases,
        explained=_explained(lively, best),
        warnings=_warnings(streams),
        widths=np.zeros(len(best)),
    )
    note_left_out(found, np.abs([tone.coefficient for tone in tones[k:]]), k)
    return found
