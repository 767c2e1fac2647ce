"""The server's answers as objects."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._signals import Grid


def grids_of(listed: list[dict[str, Any]], bandwidth: int) -> tuple[Grid, ...]:
    return tuple(Grid(g["length"], g["shift"], bandwidth, g.get("taps", 0)) for g in listed)


@dataclass(frozen=True)
class Plan:
    """What to sample. `samples` counts array elements where the source is an array."""

    bandwidth: int
    k: int
    method: str
    samples: int
    memory: int
    grids: tuple[Grid, ...] = field(repr=False)
    _saved: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The plan as the server gave it, to store, and to give to `sfft` later."""
        return dict(self._saved)


class _Caveat(str):
    """A warning's sentence, with its `code`."""

    code: str


def _caveats(answer: dict[str, Any]) -> tuple[_Caveat, ...]:
    """An older server gives no codes, and its sentences get the general one."""
    caveats = tuple(map(_Caveat, answer.get("warnings", ())))
    codes = answer.get("warning_codes") or ["other"] * len(caveats)
    for caveat, code in zip(caveats, codes, strict=True):
        caveat.code = code
    return caveats


def _read(name: str) -> Any:
    return property(lambda self: self._answer.get(name))


_channel: Any = property(lambda self: self._answer.get("channel") or None)


def _endless(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """JSON has null for infinity."""
    return np.where(np.isnan(values), np.inf, values)


class _Answered:
    _answer: dict[str, Any]
    bytes_sent: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gave it."""
        return dict(self._answer)

    def _rows(self) -> list[dict[str, Any]]:
        pairs = ((tone, tone["coefficient"]) for tone in self._answer["tones"])
        return [tone | {"coefficient": complex(pair["re"], pair["im"])} for tone, pair in pairs]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each tone, whose columns have the JSON's names."""
        import pandas  # which this package does not otherwise need

        rows = self._rows()
        return pandas.DataFrame(rows, columns=None if rows else ["frequency", "amplitude", "phase"])


class Spectrum(_Answered):
    """Tones, strongest first. A field that does not apply to the call is None.

    Attributes:
        frequencies: In hertz; from `sfft`, whole cycles in a period.
        coefficients, amplitudes, phases: A real tone is `amplitude * cos(2*pi*f*t + phase)`.
        frequency_uncertainties, amplitude_uncertainties, phase_uncertainties: Standard deviations.
        snr_db, steady, widths: Each tone's SNR, whether it keeps still, and its spread in hertz.
        absolute_frequencies: With the centre frequency, where that is known.
        offset, floor, explained: DC, the least amplitude that shows, and the tones' share of power.
        status, reason: "exact", "certified", "checked" or "unverified"; and why, if need be.
        error_bound: The most that a coefficient can be wrong by; infinite where none is claimed.
        warnings: Sentences on whatever was assumed, mended or left out. Each has a `code`.
        more_lines: Whether there are lines beyond `k`.
        start_time, wall_time: Of a frame: in seconds from the first sample; and in a stream, when
            the server had its last sample, in seconds since 1970.
        decay_rates, q_factors, onset: With `damped=True`.
        gains, phase_differences: From `find_channel_tones`, against the first channel.
        channel, channels, unit: The name of the channel that was read, those of all, and its unit.
        trace, waveform, waterfall: With `trace=True`, the points of a plot.
        bytes_sent: The size of all request bodies.
    """

    status: str = _read("status")
    samples_read: int = _read("samples_read")
    method: str = _read("method")
    backend: str = _read("backend")
    sparsity: int | None = _read("sparsity")
    floor: float | None = _read("floor")
    reason: str | None = _read("reason")
    sample_rate: float | None = _read("sample_rate")
    center_frequency: float | None = _read("center_frequency")
    start_time: float | None = _read("start_time")
    channel: str | None = _channel
    channels: list[str] | None = _read("channels")
    explained: float | None = _read("explained")
    more_lines: bool | None = _read("more_lines")
    unit: str | None = _read("unit")
    scale: float | None = _read("scale")
    time_column: str | None = _read("time_column")
    time_unit: str | None = _read("time_unit")
    time_unit_source: str | None = _read("time_unit_source")
    onset: float | None = _read("onset")
    trace: dict[str, Any] | None = _read("trace")
    waveform: dict[str, Any] | None = _read("waveform")
    waterfall: dict[str, Any] | None = _read("waterfall")

    def __init__(self, answer: dict[str, Any], bandwidth: int = 0) -> None:
        self._answer, in_hertz = answer, "offset" in answer

        def column(name: str, dtype: type = float) -> NDArray[Any]:
            return np.array([tone[name] for tone in answer["tones"]], dtype)

        pairs = (tone["coefficient"] for tone in answer["tones"])
        self.frequencies: NDArray[Any] = column("frequency", float if in_hertz else np.int64)
        self.coefficients = np.array([complex(c["re"], c["im"]) for c in pairs], np.complex128)
        self.amplitudes: NDArray[np.float64] = np.abs(self.coefficients)
        self.phases: NDArray[np.float64] = np.angle(self.coefficients)
        self.error_bound: float = (
            math.inf if answer["error_bound"] is None else answer["error_bound"]
        )
        self.further_grids = grids_of(answer["further_grids"], bandwidth)
        offset = complex(answer["offset"]["re"], answer["offset"]["im"]) if in_hertz else None
        self.offset = offset.real if offset is not None and not offset.imag else offset
        stamp = answer.get("wall_time")
        self.wall_time = datetime.fromisoformat(stamp).timestamp() if stamp else None
        self.snr_db = column("snr_db") if in_hertz else None
        self.frequency_uncertainties = column("frequency_uncertainty") if in_hertz else None
        self.steady = column("steady", bool) if in_hertz else None
        self.absolute_frequencies = (
            None if self.center_frequency is None else column("absolute_frequency")
        )
        stated = in_hertz and all("phase_uncertainty" in tone for tone in answer["tones"])
        self.amplitude_uncertainties = column("amplitude_uncertainty") if stated else None
        self.phase_uncertainties = column("phase_uncertainty") if stated else None
        is_damped, is_channel = "onset" in answer, any("gain" in tone for tone in answer["tones"])
        self.decay_rates = column("decay_rate") if is_damped else None
        self.decay_uncertainties = column("decay_uncertainty") if is_damped else None
        self.q_factors = _endless(column("q_factor")) if is_damped else None
        self.q_uncertainties = _endless(column("q_uncertainty")) if is_damped else None
        self.gains = column("gain") if is_channel else None
        self.phase_differences = column("phase_difference") if is_channel else None
        has_spreads = any("gain_uncertainty" in tone for tone in answer["tones"])
        self.gain_uncertainties = column("gain_uncertainty") if has_spreads else None
        self.phase_difference_uncertainties = (
            column("phase_difference_uncertainty") if has_spreads else None
        )
        has_widths = self.more_lines is not None  # a transform and an older server give neither
        self.widths = column("width") if has_widths else None
        self.warnings = _caveats(answer)

    def __repr__(self) -> str:
        return (
            f"Spectrum(frequencies={self.frequencies!r}, amplitudes={self.amplitudes!r}, "
            f"status={self.status!r}, bytes_sent={self.bytes_sent})"
        )


class Line(NamedTuple):
    name: str
    frequency: float
    unaliased_frequency: float
    amplitude: float
    dbc: float
    is_detected: bool


class Distortion(_Answered):
    """How pure a record of one tone, or of two, is. A frame with no tone has NaN for its figures.

    Attributes:
        fundamental: In hertz.
        thd_db, thd_n_db, thd_percent, snr_db, sinad_db, sfdr_db, enob: THD is negative in decibels.
        imd3_db, toi_db, image_db: The first two for two tones, and the last for IQ; or else None.
        wander_db: What following took out of the noise, over the fundamental.
        lines: The fundamental, each product and the worst spur.
        spectrum: The same lines as a `Spectrum`, with their phases and uncertainties.
        warnings: Sentences on what makes a figure doubtful. Each has a `code`.
        bytes_sent: The size of all request bodies.
    """

    imd3_db: float | None = _read("imd3_db")
    toi_db: float | None = _read("toi_db")
    image_db: float | None = _read("image_db")
    harmonics: int = _read("harmonics")
    backend: str = _read("backend")
    start_time: float | None = _read("start_time")

    def __init__(self, answer: dict[str, Any]) -> None:
        self._answer, self.spectrum = answer, Spectrum(answer)

        def figure(name: str, endless: float = math.nan) -> float:
            """JSON has null for infinity, and for all figures of a frame with no tone."""
            if answer.get(name) is None:
                return endless if answer["tones"] else math.nan
            return answer[name]

        self.fundamental, self.enob = figure("fundamental"), figure("enob")
        self.thd_db, self.sfdr_db = figure("thd_db", -math.inf), figure("sfdr_db", math.inf)
        self.snr_db, self.sinad_db = figure("snr_db"), figure("sinad_db")
        self.thd_n_db, self.thd_percent = -self.sinad_db, 100 * 10 ** (self.thd_db / 20)
        self.wander_db = figure("wander_db", -math.inf)
        self.warnings = self.spectrum.warnings
        fields = (*Line._fields[:-1], "detected")
        self.lines = tuple(Line(*(tone[name] for name in fields)) for tone in answer["tones"])

    def __repr__(self) -> str:
        shown = ("fundamental", "thd_db", "snr_db", "sinad_db", "sfdr_db", "enob")
        return f"Distortion({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


class Tracks(_Answered):
    """Tones over time. Each has a column, and the strongest over the whole record comes first.

    Attributes:
        times: The middle of each frame, in seconds from the record's first sample.
        frequencies, amplitudes, phases: `[frame, track]`, at those times, and NaN where the tone is
            absent. Phases are unwrapped.
        absolute_frequencies: With the centre frequency, where that is known.
        thd_db: For each frame, from the tracks that are harmonics of the first.
        frame, hop: In samples.
        warnings: Sentences on whatever was assumed, mended or left out. Each has a `code`.
        bytes_sent: The size of all request bodies.
    """

    frame: int = _read("frame")
    hop: int = _read("hop")
    sample_rate: float = _read("sample_rate")
    center_frequency: float | None = _read("center_frequency")
    unit: str | None = _read("unit")
    channel: str | None = _channel
    backend: str = _read("backend")
    waterfall: dict[str, Any] | None = _read("waterfall")

    def __init__(self, answer: dict[str, Any]) -> None:
        def columns(name: str) -> NDArray[np.float64]:
            tracks = np.array([track[name] for track in answer["tracks"]], float)
            return tracks.reshape(-1, len(answer["time"])).T

        self._answer, self.warnings, centre = answer, _caveats(answer), answer["center_frequency"]
        self.times: NDArray[np.float64] = np.array(answer["time"], float)
        self.thd_db: NDArray[np.float64] = np.array(answer["thd_db"], float)
        self.frequencies, self.amplitudes = columns("frequency"), columns("amplitude")
        self.phases = columns("phase")
        self.absolute_frequencies = None if centre is None else self.frequencies + float(centre)

    def _rows(self) -> list[dict[str, Any]]:
        named = {"frequency": self.frequencies, "amplitude": self.amplitudes, "phase": self.phases}
        if self.absolute_frequencies is not None:
            named["absolute_frequency"] = self.absolute_frequencies
        return [
            {"time": self.times[frame], "track": track}
            | {name: values[frame, track] for name, values in named.items()}
            for frame, track in np.argwhere(np.isfinite(self.frequencies))
        ]

    def __repr__(self) -> str:
        means = np.nanmean(self.frequencies, axis=0)
        return f"Tracks({len(self.times):,} frames, mean frequencies={means!r})"
