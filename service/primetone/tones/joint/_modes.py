"""Finds the modes of a ring-down, and how many there are. docs/maths.md has the method."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._synthesis import Complexes, Reals
from .._fit import Fit, Model, free
from .._query import rarity_of
from .._waves import Waves
from ._candidates import LIVES, candidates, peaks_in, trials_for
from ._noise import Noise
from ._pencil import MOST_SAMPLES, pencil
from ._record import Record

_DECAY_TESTS = 4  # about so many decays each give noise a chance of its own
_PROMISING = 0.5  # of the bar; the fit of a candidate gains more than the candidate shows
_MOST_FAILURES = 2  # in a row
_DOUBTFUL = 6  # deviations of an amplitude, under which the fit is tried without that mode
_MOST_DOUBTED = 4  # in a row that are borne out, after which the others are taken to be too
# Modes that hold this many times the power of their sum only cancel, to make some other shape. Two
# in opposite phase a quarter of a linewidth apart hold 17 times.
_CANCELLING = 60
_OVERLAPPING = 1.6  # decay rates between two modes; a linewidth is 2
_CROWDING = 4  # of the fastest decay rate between two modes, within which a start may be bad
_BLEMISH = 0.03  # of a mode's energy, which a second on top of it must explain
_CROWDED = 2  # times the mean noise where a mode lives; less could be chance
_STRETCHES = 256  # of a mode's life, each of which has one weight
_COARSEST = 0.1  # of the largest sample; a wider step is one between clean values, not a code
_UNDITHERED = 0.35  # of a converter's step; noise under it is rounding, which follows the signal
_TAIL = 4096  # samples in which that step is looked for


def _bar(length: int, rows: int, noise: Noise) -> float:
    """The gain, in floors, that noise passes by chance; with room for the error of the floor."""
    bar = rarity_of(_DECAY_TESTS * length)
    if rows > 1:
        from scipy.special import gammainccinv

        bar = float(gammainccinv(rows, math.exp(-bar)))
    known = rows * noise.stored / min(noise.stretches, 2)
    return known * math.expm1(bar / known)


def _crowding(residual: NDArray[Any], noise: Noise, decay: float) -> Reals:
    """How much more noise each row has where a mode of this decay lives than on average. Rounding
    to whole numbers, and a mode's own imperfection, both fade with the signal."""
    length = residual.shape[1]
    count = min(length, max(32, int(LIVES * length / max(decay, 1e-9))))
    width = -(-count // _STRETCHES)
    parts = residual[:, : count // width * width].reshape(len(residual), -1, width).view(float)
    weights = np.exp(np.arange(count // width) * (-width * min(2 * max(decay, 0) / length, 1 / 16)))
    early = np.einsum("rsi,rsi->rs", parts, parts) @ (weights / weights.sum() / width)
    return np.maximum(early[:, None] / noise.mean, 1)


def _margins(fit: Fit, floors: Reals) -> Reals:
    """Each line's amplitude over its deviation, in the row where that is most."""
    return (abs(fit.model.sizes) / np.maximum(fit.deviations(floors).amplitude, 1e-300)).max(axis=0)


def overlaps(exponents: Complexes) -> NDArray[np.bool_]:
    """Which pairs of different modes lie within most of the narrower one's linewidth."""
    narrower = np.minimum.outer(-exponents.real, -exponents.real)
    gaps = abs(exponents.imag[:, None] - exponents.imag)
    return (gaps < _OVERLAPPING * narrower) & ~np.eye(len(exponents), dtype=bool)


class Left(NamedTuple):
    """A fit, and what it leaves."""

    fit: Fit
    residual: NDArray[Any]
    noise: Noise

    @classmethod
    def by(cls, fit: Fit) -> "Left":
        return cls(fit, fit.residual(), Noise(fit))


def _mean_of(waves: Waves) -> Model:
    return Model(np.zeros(1, complex), np.zeros((waves.rows, 1), complex), free(1, True))


class _Search:
    def __init__(self, record: Record, waves: Waves) -> None:
        self._record, self._waves = record, waves
        self._total = np.zeros(0)  # each row's squares, DC apart

    def _refit(self, exponents: Complexes, sizes: Complexes, trust: Reals) -> Fit:
        model = Model(exponents, sizes, free(len(exponents), True))
        return Fit(self._waves, model, trust)

    def _is_borne_out(self, left: Left, without: Fit, line: int, floors: Reals) -> bool:
        """Whether a mode gains more than noise could, with these floors under it."""
        (fit, residual, noise), waves = left, self._waves
        decay = -fit.model.exponents[line].real
        taken = (2 + 2 / waves.rows) * len(fit.model.at) / (2 - waves.real)
        floors = floors * _crowding(residual, noise, decay) / max(1 - taken / waves.length, 0.01)
        gain = ((without.squares - fit.squares) / floors[:, 0]).sum() / (1 + waves.real)
        return bool(gain > _bar(waves.length, waves.rows, noise)) and self._is_sound(fit)

    def _is_sound(self, fit: Fit) -> bool:
        held = fit.energies()[:, 1:].sum(axis=1) @ fit.trust
        return bool(held < _CANCELLING * float(self._total @ fit.trust))

    def _grown(self, left: Left, exponents: Complexes) -> Left | None:
        """With these modes as well, if they are borne out; several must each be beyond doubt."""
        model, count = left.fit.model, len(exponents)
        sizes = np.hstack([model.sizes, np.zeros((self._waves.rows, count))])
        trust = left.noise.mean.min() / left.noise.mean[:, 0]
        tried = self._refit(np.append(model.exponents, exponents), sizes, trust)
        grown = Left.by(tried)
        floors = grown.noise.floor
        if count == 1:
            is_kept = self._is_borne_out(grown, left.fit, -1, floors[:, -1:])
        else:
            is_kept = _margins(tried, floors)[-count:].min() > _DOUBTFUL and self._is_sound(tried)
        return grown if is_kept else None

    def _is_rounding(self, fit: Fit, noise: Noise) -> NDArray[np.bool_]:
        """Which modes stay within half a step of a converter that has too little noise."""
        steps = np.diff(np.sort(self._record.rows.real[:, -_TAIL:]))
        steps = np.where(steps > 0, steps, np.inf).min(axis=1, keepdims=True)
        steps[
            (noise.mean > (2 - self._waves.real) * (_UNDITHERED * steps) ** 2) | (steps > _COARSEST)
        ] = 0
        peaks = abs(fit.model.sizes) * np.exp(np.maximum(fit.model.exponents.real, 0))
        return (peaks <= steps / 2).all(axis=0)

    def _pruned(self, left: Left) -> Left:
        """Without the modes that later ones have made needless, and those that only follow noise
        that rises towards DC. Until all were fitted, their own tails looked like such noise."""
        while len(left.fit.model.at) > 1:
            fit, _, noise = left
            floors, is_rounding = noise.under, self._is_rounding(fit, noise)
            margins = _margins(fit, floors) * ~is_rounding
            order = np.argsort(margins[1:], kind="stable") + 1
            for line in order[margins[order] < _DOUBTFUL][:_MOST_DOUBTED]:
                without, under = self._without(fit, line), floors[:, [line]]
                if is_rounding[line] or not self._is_borne_out(left, without, line, under):
                    left = Left.by(without)
                    break
            else:
                break
        return left

    def _without(self, fit: Fit, line: int) -> Fit:
        kept = np.arange(len(fit.model.at)) != line
        return self._refit(fit.model.exponents[kept], fit.model.sizes[:, kept], fit.trust)

    def _merged(self, left: Left) -> Left:
        """A real mode seldom decays quite exponentially, and a second on top of it then fits a
        little better. In a record that still leaves more than noise, such a pair is one mode."""
        fit, _, noise = left
        is_impure = (noise.near > noise.floor).any()
        while is_impure and len(fit.model.at) > 2:
            model = fit.model
            energies = fit.trust @ fit.energies()
            is_under = overlaps(model.exponents)
            for line, other in np.argwhere(is_under & (energies[:, None] < energies)):
                without = self._without(fit, line)
                if without.cost - fit.cost < _BLEMISH * energies[other]:
                    fit = without
                    break
            else:
                break
        return left if fit is left.fit else Left.by(fit)

    def _restarted(self, left: Left, most: int) -> Left:
        """Modes that are added one by one can stick where they crowd. A start from all at once is
        taken if each mode that it adds gains more than noise could, or each that it drops less."""
        waves, fit = self._waves, left.fit
        turning = np.sort(fit.model.exponents[1:].imag)
        is_crowded = (np.diff(turning) < -_CROWDING * fit.model.exponents.real.min()).any()
        if not is_crowded or waves.rows * waves.length > MOST_SAMPLES:
            return left
        rows = Fit(waves, _mean_of(waves), fit.trust).residual() * np.sqrt(fit.trust)[:, None]
        exponents = np.append(0, pencil(rows, most))
        exponents.real = exponents.real.clip(-waves.length, 0)
        tried = self._refit(exponents, np.zeros((waves.rows, len(exponents)), complex), fit.trust)
        spare = waves.length - 2 * (1 + waves.real) * len(exponents)
        noise = max(tried.cost / (waves.rows * max(spare, 1)), waves.least)
        bar = _bar(waves.length, waves.rows, left.noise) * (1 + waves.real) * noise
        is_better = fit.cost - tried.cost > bar * (len(exponents) - len(fit.model.at) or 1)
        return Left.by(tried) if is_better and self._is_sound(tried) else left

    def run(self, most: int) -> Left:
        waves, failures, trials = self._waves, 0, trials_for(self._waves.length)
        failed: list[complex] = []
        left = Left.by(Fit(waves, _mean_of(waves)))
        self._total = left.fit.squares
        while (room := most + 1 - len(left.fit.model.at)) and failures < _MOST_FAILURES:
            bar = _PROMISING * _bar(waves.length, waves.rows, left.noise)
            if not failures:
                peaks = peaks_in(trials, left.residual, left.noise, bar)
            if not len(found := candidates(peaks, failed)[:room]):
                break
            grown = self._grown(left, found) if len(found) > 1 else None
            if grown := grown or self._grown(left, found[:1]):
                left, failures = grown, 0
            else:
                failed.append(found[0])
                failures += 1
        return self._merged(self._pruned(self._restarted(left, most)))


def modes_in(record: Record, waves: Waves, most: int) -> Left:
    return _Search(record, waves).run(most)


def powers_at_modes(left: Left) -> Reals:
    """The noise that each mode's uncertainties rest on."""
    fit, residual, noise = left
    crowding = np.hstack([_crowding(residual, noise, -z.real) for z in fit.model.exponents])
    floors = noise.under * np.where(crowding > _CROWDED, crowding, 1)
    return np.maximum(floors, noise.near)
