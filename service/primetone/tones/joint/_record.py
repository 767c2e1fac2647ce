"""A record as the joint fits take it, and the way from a fit back to hertz."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._result import Spectrum
from ..._synthesis import Timeline
from ...backends._driver import Batch
from ...captures._capture import Capture
from ...signals._array import Array
from ...signals._base import require_finite
from ...signals._rows import Cut
from .._engine import tones_in_rows
from .._query import PHASE_ROUNDING, Asked, rarity_of
from .._uneven import at_true_instants, even_places
from .._waves import Complexes, Reals, Waves, taper_of
from ._fit import Fit, Model, refit
from ._noise import Noise


class Record:
    """Rows of doubles on the host, each in units of its own largest sample."""

    def __init__(self, batch: Batch, captures: Sequence[Capture]) -> None:
        backend, first = batch.backend, captures[0]
        self.batch, self.rate, self.count = batch, first.sample_rate, len(first.samples)
        signals = [Array(capture.samples) for capture in captures]
        cuts = (Cut(signal.values, (0,), self.count) for signal in signals)
        self.rows = np.stack([require_finite(backend.download(backend.rows([c]))) for c in cuts])
        self.scales = abs(self.rows.view(float)).max(axis=1, keepdims=True)
        self.scales[self.scales < 1e-300] = 1
        self.rows /= self.scales
        self.real = self.rows.dtype.kind != "c"
        self.precision = max(signal._traits.precision for signal in signals)
        self.least = max(self.precision, PHASE_ROUNDING * self.count) ** 2
        self.times, self.length, self.hertz = first.times, self.count, self.rate / self.count
        self._places: Reals | None = None
        self.is_tapered = False  # as it is where strong noise would leak onto the lines
        self.timeline = Timeline(
            self.count, None if self.times is None else self.times - self.times.min()
        )
        if self.times is not None:
            order = np.argsort(self.times, kind="stable")
            self.times = self.times[order] - self.times.min()
            self.rows = np.ascontiguousarray(self.rows[:, order])
            if not self.times[-1]:
                raise InputError("the times do not advance")
            self._places, self.length, self.hertz = even_places(self.times, self.rate)

    def waves(self) -> Waves:
        return Waves(
            self.batch.backend, self.rows, self._places, self.length, is_tapered=self.is_tapered
        )

    def with_rows(self, rows: NDArray[Any], is_tapered: bool = False) -> "Record":
        """Other samples in the same unit. Even ones may be fewer."""
        other = copy(self)
        other.rows, other.is_tapered = np.ascontiguousarray(rows), is_tapered
        if self.times is None:
            other.count = other.length = rows.shape[1]
            other.hertz = self.rate / other.count
        return other

    def turns(self) -> Reals:
        """The instants, from 0 to 1 over the even record."""
        return (np.arange(self.count) if self._places is None else self._places) / self.length

    def refit(self, waves: Waves, model: Model, trust: Reals | None = None) -> Fit:
        trust = np.ones(waves.rows) if trust is None else trust
        return refit(waves, model, trust, self.least, self.batch.poll)

    def noise_of(self, fit: Fit) -> Noise:
        left = fit.residual()
        if self.is_tapered:
            taper = taper_of(self.count)
            left *= taper / np.sqrt(np.mean(taper**2))
        return Noise(left, self.least, self.times is None)

    def tones_in(self, rows: NDArray[Any], asked: Asked) -> list[Spectrum]:
        """`find_tones` on each of some rows at this record's instants."""
        batch, asked = self.batch, asked._replace(sample_rate=self.rate)
        if self.times is not None:
            given = self.times, asked, self.precision
            return [at_true_instants(batch, row, np.s_[:], *given) for row in rows]
        (values,) = batch.backend.upload(rows.flatten())
        return tones_in_rows(batch.backend, values, self.count, self.precision, asked, batch.poll)

    def steady_model(self, frequencies: Reals, ties: Complexes) -> Model:
        """Of DC and these lines, in hertz. A `Fit` gives it sizes."""
        exponents = 2j * np.pi * np.append(0, frequencies) / self.hertz
        return Model(exponents, np.zeros((len(self.rows), len(exponents)), complex), ties)

    def folded(self, at: Reals, length: int) -> tuple[Reals, NDArray[np.bool_]]:
        """Where these frequencies show, and which of them are mirrored on the way."""
        at = at if self.times is not None else (at + length / 2) % length - length / 2
        is_mirrored = (at < 0) & self.real
        return np.where(is_mirrored, -at, at), is_mirrored

    def least_detected(self, fit: Fit, powers: Reals) -> Reals:
        """The amplitudes that noise of these powers does not reach by chance."""
        return (1 + self.real) * np.sqrt(rarity_of(fit.waves.length) / fit.waves.effective * powers)

    def spectra(
        self, fit: Fit, noise: Noise, lines: NDArray[np.intp], powers: Reals | None = None
    ) -> list[Spectrum]:
        """These lines, for each row. They are marked steady, and have no warnings. `powers` are
        those of the noise at each line, if not those of `noise`."""
        waves, model = fit.waves, fit.model
        hertz = self.hertz * self.length / waves.length
        spread = fit.deviations(noise.at_lines(model.at) if powers is None else powers)
        at, is_mirrored = self.folded(model.at, waves.length)
        sizes = np.where(is_mirrored, model.sizes.conj(), model.sizes) * self.scales
        snr = np.maximum(fit.energies() / waves.weight, 1e-300) / noise.floor(model.at)
        floors = self.least_detected(fit, np.median(noise.floors, axis=1))
        found = Spectrum(at[lines] * hertz, sizes[0], "exact", math.inf, self.count, "dense")
        return [
            replace(
                found,
                frequencies=found.frequencies.copy(),
                coefficients=sizes[row, lines],
                floor=float(floors[row] * scale),
                offset=float(sizes[row, 0].real) if self.real else complex(sizes[row, 0]),
                snr_db=10 * np.log10(snr[row, lines]),
                frequency_uncertainties=spread.at[lines] * hertz,
                steady=np.ones(len(lines), bool),
                sample_rate=self.rate,
                amplitude_uncertainties=spread.amplitude[row, lines] * scale,
                phase_uncertainties=spread.phase[row, lines],
                explained=float(share),
                more_lines=False,
                _timeline=self.timeline,
                widths=np.zeros(len(lines)),
                decay_rates=-model.exponents.real[lines] * hertz if model.ties.real.any() else None,
                decay_uncertainties=spread.decay[lines] * hertz if model.ties.real.any() else None,
            )
            for row, (scale, share) in enumerate(
                zip(self.scales[:, 0], _explained(fit, lines), strict=True)
            )
        ]


def _explained(fit: Fit, lines: NDArray[np.intp]) -> Reals:
    waves, model, kept = fit.waves, fit.model, np.append(0, lines)
    squares, sums, _ = waves.sums(model.at[:1], 0, model.sizes[:, :1])
    total, left = squares - abs(sums[:, 0]) ** 2 / waves.weight, fit.squares
    if len(kept) < len(model.at):
        left = waves.sums(model.at[kept], -model.exponents.real[kept], model.sizes[:, kept])[0]
    return (1 - left / np.maximum(total, 1e-300)).clip(0, 1) * (total > 1e-28 * waves.weight)


def chosen_lines(
    record: Record, fit: Fit, asked: Asked, energies: Reals
) -> tuple[NDArray[np.intp], Reals]:
    """The k in the band that hold most of the rows' `energies`; and for each row, the
    amplitudes of the others in the band."""
    waves, energies = fit.waves, energies[:, 1:]
    totals = energies.sum(axis=1) + fit.squares + record.least
    shares = (energies / totals[:, None]).sum(axis=0)
    hertz = record.folded(fit.model.at[1:], waves.length)[0] * record.hertz
    hertz *= record.length / waves.length
    low, high = asked.band or (-math.inf, math.inf)
    order = np.argsort(-shares, kind="stable")
    order = order[(hertz[order] >= low) & (hertz[order] <= high) & (shares[order] > 0)]
    return order[: asked.k] + 1, abs(fit.model.sizes[:, order[asked.k :] + 1]) * record.scales
