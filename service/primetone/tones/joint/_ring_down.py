"""`damped=True`: the modes of a ring-down, from its onset on."""

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..._errors import InputError
from ..._result import Spectrum
from .._fit import Fit, Model
from .._query import Asked
from .._spectra import UNEXPLAINED_SENTENCE, note_left_out
from .._waves import Waves
from ._modes import Left, modes_in, overlaps, powers_at_modes
from ._noise import Noise
from ._ratios import compare
from ._record import Record, chosen_lines
from ._strikes import (
    STEADY_DECAY,
    after_drive,
    end_of,
    first_loud,
    hidden_start,
    onset_of,
    release_of,
)

MOST_MODES = 64
_SPARE_MODES = 8  # beyond k, which are fitted so that they do not bend the others
_STEADY_DEVIATIONS = 3
_PULSE = 2  # samples; a line whose life is shorter has no frequency to speak of
_PULSE_SENTENCE = Caveat(
    "pulse", "The record holds a pulse that is too short to ring, and is no mode."
)
_BASELINE_SENTENCE = Caveat(
    "baseline", "The baseline settles or drifts. It is no mode, and its mean counts as DC."
)
_TURNING = 20  # times the noise's power, which a frequency does not gain by chance
_WORTH_NAMING = 0.1  # of the largest amplitude, in both of two modes that overlap
_NOT_NOISE = 6  # times its floor's power, in what is left
_WORTH_A_WARNING = 1e-4  # of the record's power


class _RingDown:
    def __init__(self, record: Record, start: int, most: int, is_driven: bool = False) -> None:
        """Its modes are found from `start` on, and then fitted from their onset."""
        rows, self.end = record.rows, end_of(record.rows, start)

        def waves_from(first: int) -> Waves:
            return record.waves.of_rows(rows[:, first : self.end])

        self.left = modes_in(record, waves_from(start), most)
        fit = self.left.fit
        is_late = start and len(fit.model.at) > 1
        if is_driven:
            self.onset, self.lead_cost = release_of(rows, fit, start) if is_late else 0, 0.0
        else:
            self.onset, self.lead_cost = onset_of(rows, fit, start) if is_late else (0, 0.0)
        if self.onset != start and len(fit.model.at) > 1:
            exponents, length = fit.model.exponents, fit.waves.length
            model = fit.model._replace(
                exponents=exponents * ((self.end - self.onset) / length), sizes=0 * fit.model.sizes
            )
            self.left = Left.by(Fit(waves_from(self.onset), model, fit.trust))
        self.fit = self.left.fit


def _warnings(record: Record, found: _RingDown, noise: Noise, row: int) -> list[Caveat]:
    told, rate = [], record.rate
    if found.onset:
        told.append(
            Caveat(
                "late_onset",
                f"The ring-down begins at sample {found.onset:,} ({found.onset / rate:.6g} s); "
                "amplitudes and phases are those of that instant.",
            )
        )
    if found.end < record.count:
        told.append(
            Caveat(
                "struck_again",
                f"The record is struck again after sample {found.end:,} "
                f"({found.end / rate:.6g} s); only the part before that was fitted.",
            )
        )
    left = noise.mean[row, 0]
    if left > max(_NOT_NOISE * noise.usual[row], _WORTH_A_WARNING * record.rows[row].var()):
        told.append(UNEXPLAINED_SENTENCE)
    return told


def _is_doubtful(left: Left) -> bool:
    """Whether the modes overlap or leave more than noise, as those of a drive do."""
    model, noise = left.fit.model, left.noise
    is_impure = (noise.near > noise.floor).any()
    return bool(is_impure or overlaps(model.exponents).any() or len(model.at) == 1)


def _is_simpler(fit: Fit, other: Fit) -> bool:
    """Whether it has fewer modes, or leaves less in each sample by more than rounding."""
    left, more = (each.squares.sum() / each.waves.length for each in (fit, other))
    return len(fit.model.at) < len(other.model.at) or bool(left + fit.waves.least < more)


def _is_baseline(fit: Fit) -> NDArray[np.bool_]:
    """Which lines of a real record do not swing while they last. DC is none."""
    exponents = fit.model.exponents
    is_slow = abs(exponents.imag) < np.maximum(np.pi, -exponents.real / 2)
    return is_slow & (np.arange(len(exponents)) > 0) & fit.waves.real


def _without_turning(fit: Fit, lines: NDArray[np.bool_]) -> Fit:
    """With these at 0 Hz, if that fits as well. Just beside it, a huge size fits any slope."""
    exponents, sizes, ties = fit.model[:3]
    ties = np.where(lines[:, None], ties.real, ties)
    held = Model(np.where(lines, exponents.real, exponents), 0 * sizes, ties)
    tried = Fit(fit.waves, held, fit.trust)
    noise = fit.cost / fit.waves.length + fit.waves.least
    return tried if tried.cost - fit.cost < _TURNING * noise else fit


def _offset(fit: Fit, baseline: NDArray[np.bool_], row: int) -> complex:
    """DC, with the mean of these lines."""
    sizes, exponents = fit.model.sizes[row], fit.model.exponents[baseline]
    offset = complex(sizes[0] + sizes[baseline] @ (np.expm1(exponents) / exponents))
    return offset.real if fit.waves.real else offset


def _of_overlaps(record: Record, fit: Fit, lines: NDArray[np.intp]) -> list[Caveat]:
    sizes = abs(fit.model.sizes[:, lines]).max(axis=0)
    is_large = sizes > _WORTH_NAMING * sizes.max(initial=0)
    is_shared = (overlaps(fit.model.exponents[lines]) & is_large).any(axis=1) & is_large
    if not is_shared.any():
        return []
    at = record.folded(fit.model.at[lines[is_shared]], fit.waves.length)[0]
    sentence = (
        f"Modes near {at[sizes[is_shared].argmax()] * record.rate / fit.waves.length:.5g} Hz "
        "overlap and may cancel. They may be one mode whose frequency or damping changes with its "
        "amplitude; a later span (--from) would then give fewer."
    )
    return [Caveat("modes_overlap", sentence)]


def ring_down(record: Record, asked: Asked, compares: bool) -> list[Spectrum]:
    """The modes that the rows share: the k that hold most energy, the strongest at first first."""
    if not record.is_even:
        raise InputError("damped (--damped) needs evenly spaced samples, and these are not")
    most = MOST_MODES if asked.band else min(max(2 * asked.k, asked.k + _SPARE_MODES), MOST_MODES)
    found = _RingDown(record, first_loud(record.rows), most)
    if not found.onset and (start := hidden_start(found.left.residual)):
        later = _RingDown(record, start, most)
        is_better = later.lead_cost + later.fit.cost < later.fit.trust @ found.fit.squares
        found = later if later.onset and is_better else found
    if _is_doubtful(found.left) and (start := after_drive(record.rows[:, : found.end])):
        later = _RingDown(record, start, most, is_driven=True)
        found = later if later.onset > found.onset and _is_simpler(later.fit, found.fit) else found
    fit, _, noise = found.left
    rings = -fit.model.exponents.real < fit.waves.length / _PULSE
    told = [] if rings.all() else [_PULSE_SENTENCE]
    is_baseline = rings & _is_baseline(fit)
    if (rings & ~is_baseline)[1:].any():
        rings &= ~is_baseline
        told += [_BASELINE_SENTENCE] * bool(is_baseline.any())
    elif is_baseline.any():
        found.left = Left.by(fit := _without_turning(fit, is_baseline))
        noise = found.left.noise
    lines, left_out = chosen_lines(record, fit, asked, fit.own_energies() * rings)
    told += _of_overlaps(record, fit, lines)
    seen = record.tones_in(Asked(1))
    lines = lines[np.argsort(-abs(fit.model.sizes[:, lines]).sum(axis=0), kind="stable")]
    spectra = record.spectra(fit, noise, lines, powers_at_modes(found.left))
    if compares:
        compare(record, fit, noise, lines, noise.under, spectra)
    for row, modes in enumerate(spectra):
        if modes.decay_rates is None or modes.decay_uncertainties is None:
            modes.decay_rates, modes.decay_uncertainties = np.zeros(0), np.zeros(0)
        slight = STEADY_DECAY * record.rate / fit.waves.length
        modes.steady = abs(modes.decay_rates) < np.maximum(
            _STEADY_DEVIATIONS * modes.decay_uncertainties, slight
        )
        modes.widths = np.where(modes.steady, 0, abs(modes.decay_rates) / (2 * np.pi))
        modes.onset, modes.samples_read = found.onset / record.rate, found.end
        modes.offset = _offset(fit, is_baseline & ~rings, row) * record.scales[row, 0].item()
        modes.start_time = modes.onset or None
        clipping = (each for each in seen[row].warnings if each.code == "clipped")
        modes.warnings = *clipping, *_warnings(record, found, noise, row), *told
        note_left_out(modes, left_out[row], asked.k)
    return spectra
