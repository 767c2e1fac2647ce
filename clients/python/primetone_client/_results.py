"""The server's answers as objects."""

import math
from dataclasses import dataclass, field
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


def _endless(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """JSON has null for infinity."""
    return np.where(np.isnan(values), np.inf, values)


class Spectrum:
    """The fields of the library's `Spectrum`, and `bytes_sent`: the size of all request bodies.

    The answer for a file also has the `channel` that was read, and all its `channels`. With
    `trace=True`, `trace` and `waveform` hold the points of a plot, as the API describes them;
    the frames of `track_tones` share a `waterfall`.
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
    channel: str | None = _read("channel")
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
        self.frequencies = column("frequency", float if in_hertz else np.int64)
        self.coefficients = np.array([complex(c["re"], c["im"]) for c in pairs], np.complex128)
        self.amplitudes: NDArray[np.float64] = np.abs(self.coefficients)
        self.phases: NDArray[np.float64] = np.angle(self.coefficients)
        self.error_bound: float = (
            math.inf if answer["error_bound"] is None else answer["error_bound"]
        )
        self.further_grids = grids_of(answer["further_grids"], bandwidth)
        self.offset = complex(answer["offset"]["re"], answer["offset"]["im"]) if in_hertz else None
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
        self.bytes_sent = 0

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gave it."""
        return dict(self._answer)

    def __repr__(self) -> str:
        return (
            f"Spectrum(frequencies={self.frequencies!r}, coefficients={self.coefficients!r}, "
            f"status={self.status!r}, bytes_sent={self.bytes_sent})"
        )


class Line(NamedTuple):
    name: str
    frequency: float
    unaliased_frequency: float
    amplitude: float
    dbc: float
    is_detected: bool


class Distortion:
    """The fields of the library's `Distortion`, and `bytes_sent`."""

    imd3_db: float | None = _read("imd3_db")
    toi_db: float | None = _read("toi_db")
    image_db: float | None = _read("image_db")
    harmonics: int = _read("harmonics")
    backend: str = _read("backend")
    start_time: float | None = _read("start_time")

    def __init__(self, answer: dict[str, Any]) -> None:
        self._answer, self.spectrum, self.bytes_sent = answer, Spectrum(answer), 0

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

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gave it."""
        return dict(self._answer)

    def __repr__(self) -> str:
        shown = ("fundamental", "thd_db", "snr_db", "sinad_db", "sfdr_db", "enob")
        return f"Distortion({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
