"""The answer of every transform."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._caveats import Caveat, warning_fields
from ._errors import InputError
from ._synthesis import Timeline, sum_of_lines
from .grids._grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

RESULT_FORMAT = 1


class Presentable:
    """What every result offers to people. `present` is loaded when it is first needed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return _present().text_of(self)

    def _repr_html_(self) -> str:
        return _present().html_of(self)

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each tone, whose columns have the JSON's names."""
        return _present().data_frame_of(self)

    def plot(
        self, x: Any = None, *, band: tuple[float, float] | None = None, log: bool = False
    ) -> "Figure":
        """Draws what the command's `--plot` does, in a new figure of pyplot's.

        Args:
            x: The record. A result does not keep its samples alive, so give them again if they
                were a temporary. Without them, only the tones are drawn.
            band: The range of the frequency axis.
            log: Whether that axis is logarithmic.
        """
        return _present().figure_for(self, x, band, log)


def _present() -> Any:
    from .present import _results

    return _results


@dataclass(slots=True, eq=False, repr=False)
class Spectrum(Presentable):
    """Tones, strongest first, and how far they can be trusted.

    Attributes:
        frequencies: Cycles per period from `sfft` (int64); hertz from `find_tones` (float64).
        coefficients: The complex128 coefficient of each frequency.
        status: "exact", "certified", "checked" or "unverified".
        error_bound: The most that a coefficient can be wrong by; infinite where none is claimed.
        samples_read: How many samples, or array elements, the answer rests on. `sfft` counts
            every read, which can be more than the array holds.
        method: The method that gave the answer, which after a fallback is not the one asked for.
        backend: "cpu" or "cuda".
        sparsity: The number of tones that a certificate assumes at most; None with `scan=True`.
        floor: The most that all but the `sparsity` strongest tones are taken to add to a bin of
            the certificate. From `find_tones`, the amplitude under which a tone is not detected.
        reason: For "unverified", and where `find_tones` finds none, why, and what to change.
        further_grids: For streams that did not suffice, the grids to sample as well.
        warnings: Sentences on whatever was assumed, mended or left out. Each has a `code`.

    From `find_tones` only:
        offset: The signal's DC level.
        snr_db: Each tone's power over that of the noise in the whole band.
        frequency_uncertainties: The standard deviation of each frequency, in hertz.
        steady: Whether each tone keeps its amplitude and frequency through the record.
        sample_rate, center_frequency, start_time: Of the record, in hertz and seconds.
        amplitude_uncertainties, phase_uncertainties: Standard deviations; the second in radians.
        explained: The share of the record's variance that subtracting `synthesize()` removes.
        unit: Of the amplitudes, where a capture states it.
        more_lines: Whether lines were found beyond the `k` that are returned.
        widths: The RMS spread of each line about its frequency, in hertz; 0 for a steady tone.
        channel: The name of the channel, where the input has one.
        wall_time: From `stream_tones`, when the frame's last sample came, in seconds since 1970.

    With `damped=True`, where `x ~ sum of Re(c * exp((2*pi*i*f - rate) * t))`:
        decay_rates, decay_uncertainties: Of the amplitude, in 1/s.
        onset: When the ring-down begins, in seconds from the first sample. Time is zero there.

    From `find_channel_tones`:
        gains, phase_differences: Each tone's amplitude over that in the first channel, and the
            radians by which it leads that one. NaN where the first channel has none of it.
        gain_uncertainties, phase_difference_uncertainties: Their standard deviations.
    """

    frequencies: NDArray[Any]
    coefficients: NDArray[np.complex128]
    status: str
    error_bound: float
    samples_read: int
    method: str
    backend: str = ""
    sparsity: int | None = None
    floor: float | None = None
    reason: str | None = None
    further_grids: tuple[Grid, ...] = ()
    offset: complex | None = None
    snr_db: NDArray[np.float64] | None = None
    frequency_uncertainties: NDArray[np.float64] | None = None
    steady: NDArray[np.bool_] | None = None
    sample_rate: float | None = None
    center_frequency: float | None = None
    start_time: float | None = None
    amplitude_uncertainties: NDArray[np.float64] | None = None
    phase_uncertainties: NDArray[np.float64] | None = None
    explained: float | None = None
    warnings: tuple[Caveat, ...] = ()
    unit: str | None = None
    decay_rates: NDArray[np.float64] | None = None
    decay_uncertainties: NDArray[np.float64] | None = None
    onset: float | None = None
    gains: NDArray[np.float64] | None = None
    phase_differences: NDArray[np.float64] | None = None
    more_lines: bool | None = None
    widths: NDArray[np.float64] | None = None
    _timeline: Timeline | None = field(default=None, repr=False)
    gain_uncertainties: NDArray[np.float64] | None = None
    phase_difference_uncertainties: NDArray[np.float64] | None = None
    channel: str | None = None
    wall_time: float | None = None
    _source: Any = None  # the `Source` of its record

    @property
    def amplitudes(self) -> NDArray[np.float64]:
        return np.abs(self.coefficients)

    @property
    def phases(self) -> NDArray[np.float64]:
        """In radians, at the first sample."""
        return np.angle(self.coefficients)

    @property
    def absolute_frequencies(self) -> NDArray[np.float64] | None:
        """The frequencies plus the centre frequency, where that is known."""
        return None if self.center_frequency is None else self.frequencies + self.center_frequency

    @property
    def q_factors(self) -> NDArray[np.float64] | None:
        """`pi*f/rate`, with any centre frequency in f. Infinite for a line that does not decay."""
        if self.decay_rates is None:
            return None
        turning = np.pi * abs(self.frequencies + (self.center_frequency or 0))
        endless = np.full(len(turning), np.inf)
        return np.divide(turning, self.decay_rates, endless, where=self.decay_rates > 0)

    @property
    def q_uncertainties(self) -> NDArray[np.float64] | None:
        """From those of the decay rates."""
        if self.decay_rates is None or (q_factors := self.q_factors) is None:
            return None
        shares = np.asarray(self.decay_uncertainties) / np.maximum(self.decay_rates, 1e-150)
        return np.multiply(q_factors, shares, q_factors, where=self.decay_rates > 0)

    def synthesize(self) -> NDArray[Any]:
        """The returned lines, with their envelopes and DC, at the record's own instants."""
        if self._timeline is None:
            raise InputError(
                "only the tones of a record, as `find_tones` gives, can be synthesized"
            )
        count, times, _ = self._timeline
        wave = self._at(np.arange(count) / (self.sample_rate or 1) if times is None else times)
        return wave if isinstance(self.offset, complex) else wave.real.copy()

    def _at(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """At these seconds from the first sample. A real record is its real part."""
        exponents, starts = 2j * np.pi * self.frequencies, np.full(len(self.frequencies), -np.inf)
        if self.decay_rates is not None:
            exponents = exponents - self.decay_rates
            starts[~np.asarray(self.steady)] = -0.5 / (self.sample_rate or 1)
        envelopes = self._timeline.envelopes if self._timeline else ()
        lines = sum_of_lines(
            times - (self.onset or 0), exponents, self.coefficients, starts, envelopes
        )
        return lines + (self.offset or 0)

    def _columns(self) -> dict[str, NDArray[Any]]:
        """What is known of each tone, by the JSON's names."""
        columns = {
            "frequency": self.frequencies,
            "coefficient": self.coefficients,
            "amplitude": self.amplitudes,
            "phase": self.phases,
            "snr_db": self.snr_db,
            "frequency_uncertainty": self.frequency_uncertainties,
            "steady": self.steady,
            "absolute_frequency": self.absolute_frequencies,
            "amplitude_uncertainty": self.amplitude_uncertainties,
            "phase_uncertainty": self.phase_uncertainties,
            "width": self.widths,
            "decay_rate": self.decay_rates,
            "decay_uncertainty": self.decay_uncertainties,
            "q_factor": self.q_factors,
            "q_uncertainty": self.q_uncertainties,
            "gain": self.gains,
            "phase_difference": self.phase_differences,
            "gain_uncertainty": self.gain_uncertainties,
            "phase_difference_uncertainty": self.phase_difference_uncertainties,
        }
        return {name: column for name, column in columns.items() if column is not None}

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gives it, in types that JSON holds."""
        pairs = zip(self.frequencies.tolist(), self.coefficients.tolist(), strict=True)
        tones = [{"frequency": w, "coefficient": _pair(c)} for w, c in pairs]
        answer: dict[str, Any] = {
            "tones": tones,
            "status": self.status,
            "error_bound": float(self.error_bound) if math.isfinite(self.error_bound) else None,
            "samples_read": self.samples_read,
            "method": self.method,
            "backend": self.backend,
            "sparsity": self.sparsity,
            "floor": None if self.floor is None else float(self.floor),
            "reason": self.reason,
            "further_grids": list(map(grid_to_dict, self.further_grids)),
            "format": RESULT_FORMAT,
            **warning_fields(self.warnings),
            "more_lines": self.more_lines,
        }
        if self.offset is None:
            return answer
        may_be_endless = self.onset is not None or self.gains is not None
        for name, column in list(self._columns().items())[2:]:
            values = map(finite_or_none, column.tolist()) if may_be_endless else column.tolist()
            for tone, value in zip(tones, values, strict=True):
                tone[name] = value
        if self.onset is not None:
            answer["onset"] = self.onset
        return answer | {
            "offset": _pair(self.offset),
            "sample_rate": self.sample_rate,
            "center_frequency": self.center_frequency,
            "start_time": self.start_time,
            "explained": self.explained,
            "unit": self.unit,
        }


def finite_or_none(value: float | None) -> float | None:
    """JSON has no infinity."""
    return value if value is not None and math.isfinite(value) else None


def _pair(value: complex) -> dict[str, float]:
    return {"re": value.real, "im": value.imag}


def grid_to_dict(grid: Grid) -> dict[str, int]:
    return {"length": grid.length, "shift": grid.shift} | ({"taps": grid.taps} if grid.taps else {})
