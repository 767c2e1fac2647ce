"""A record as the joint fits take it, and the way from a fit back to hertz."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..._result import Spectrum
from ..._synthesis import Reals, Timeline
from ...backends._driver import Batch
from ...captures._capture import Capture
from ...signals._array import Array
from ...signals._base import require_finite
from ...signals._rows import Cut
from .._engine import tones_in_rows
from .._fit import Fit
from .._query import Asked, rarity_of
from .._uneven import at_true_instants, even_places
from .._waves import Instants, Waves, taper_of
from ._noise import Noise


class Record:
    """Rows of samples at a rate. Even ones may be many records of one row, such as frames."""

    def __init__(self, waves: Waves, rate: float, times: Reals | None = None) -> None:
        """`times` are in seconds from the earliest, in the order that they were given in."""
        self.waves, self.rate, self.timeline = waves, rate, Timeline(waves.count, times)
        self.real, self.count, self.length = waves.real, waves.count, waves.length
        self.is_even = times is None
        self.hertz = rate / self.count if times is None else (1 - 1 / self.length) / times.max()

    @classmethod
    def of(cls, batch: Batch, captures: Sequence[Capture]) -> "Record":
        backend, first, count = batch.backend, captures[0], len(captures[0].samples)
        signals = [Array(capture.samples) for capture in captures]
        cuts = [Cut(each.values, (0,), count) for each in signals]
        kinds = {s._traits for s in signals}
        times, instants = first.times, Instants(count, count)
        if times is None and len(kinds) == 1:
            values = backend.rows(cuts)
        else:
            rows = np.stack([require_finite(backend.download(backend.rows([cut]))) for cut in cuts])
            if times is not None:
                if not (times := times - times.min()).any():
                    raise InputError("the times do not advance")
                order = np.argsort(times, kind="stable")
                rows = rows[:, order]
                places, length, _ = even_places(times[order], first.sample_rate)
                instants = Instants.uneven(places, length, rows[0] / (abs(rows[0]).max() or 1))
            (values,) = backend.upload(np.ascontiguousarray(rows).ravel())
        precision = max(each.precision for each in kinds)
        waves = Waves(backend, batch.poll, values, instants, precision, len(cuts))
        return cls(waves, first.sample_rate, times)

    @cached_property
    def samples(self) -> NDArray[Any]:
        """On the host."""
        return self.waves.backend.download(self.waves.values).reshape(-1, self.count)

    @cached_property
    def scales(self) -> Reals:
        """A column of each row's largest part."""
        parts = self.samples.view(float)
        scales = np.maximum(parts.max(axis=1), -parts.min(axis=1))
        for row in self.samples[~np.isfinite(scales)]:
            require_finite(row)
        return np.where(scales < 1e-300, 1, scales)[:, None]

    @cached_property
    def rows(self) -> NDArray[Any]:
        """In units of those."""
        return self.samples / self.scales

    def with_rows(self, rows: NDArray[Any]) -> "Record":
        """Other samples. Even ones may be fewer."""
        return Record(self.waves.of_rows(rows), self.rate, self.timeline.times)

    def tapered(self) -> "Record":
        """For where strong noise would leak onto the lines."""
        instants = Instants(self.count, self.count, weights=taper_of(self.count))
        return Record(self.waves.of(self.waves.values, instants), self.rate)

    def tones_in(self, asked: Asked) -> list[Any]:
        """`find_tones` on each row: a `Spectrum`, or the error of one that is not finite."""
        waves, asked, times = self.waves, asked._replace(sample_rate=self.rate), self.timeline.times
        if times is None:
            return tones_in_rows(
                waves.backend, waves.values, self.count, waves.precision, asked, waves.poll
            )
        batch = Batch(waves.backend, (), (), waves.poll)
        given = (np.sort(times), asked, waves.precision)
        return [at_true_instants(batch, row, np.s_[:], *given) for row in self.samples]

    def folded(self, at: Reals, length: int) -> tuple[Reals, NDArray[np.bool_]]:
        """Where these frequencies show, and which of them are mirrored on the way."""
        at = (at + length / 2) % length - length / 2 if self.is_even else at
        is_mirrored = (at < 0) & self.real
        return np.where(is_mirrored, -at, at), is_mirrored

    def spectra(
        self, fit: Fit, noise: Noise, lines: NDArray[np.intp], powers: Reals
    ) -> list[Spectrum]:
        """These lines, for each row. They are marked steady, and have no warnings. `powers` are
        those of the noise that each line's uncertainties rest on."""
        waves, model = fit.waves, fit.model
        hertz, spread = self.hertz * self.length / waves.length, fit.deviations(powers)
        at, is_mirrored = self.folded(model.at, waves.length)
        sizes = np.where(is_mirrored, model.sizes.conj(), model.sizes) * self.scales
        snr = np.maximum(fit.energies() / waves.weight, 1e-300) / noise.floor
        bar = rarity_of(waves.length) / waves.instants.effective
        floors = (1 + self.real) * np.sqrt(bar * noise.usual)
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
    others = np.ones(len(fit.model.at), bool)
    total = fit.squares + fit.swings(others)
    others[lines] = False
    left = fit.squares + fit.swings(others)
    return (1 - left / np.maximum(total, 1e-300)).clip(0, 1) * (total > 1e-28 * fit.waves.weight)


def chosen_lines(
    record: Record, fit: Fit, asked: Asked, energies: Reals
) -> tuple[NDArray[np.intp], Reals]:
    """The k in the band that hold most of the rows' `energies`; and for each row, the
    amplitudes of the others in the band."""
    waves, energies = fit.waves, energies[:, 1:]
    totals = energies.sum(axis=1) + fit.squares + waves.least
    shares = (energies / totals[:, None]).sum(axis=0)
    hertz = record.folded(fit.model.at[1:], waves.length)[0] * record.hertz
    hertz *= record.length / waves.length
    low, high = asked.band or (-math.inf, math.inf)
    order = np.argsort(-shares, kind="stable")
    order = order[(hertz[order] >= low) & (hertz[order] <= high) & (shares[order] > 0)]
    return order[: asked.k] + 1, abs(fit.model.sizes[:, order[asked.k :] + 1]) * record.scales
