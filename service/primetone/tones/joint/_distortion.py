"""The result of a measurement of distortion."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._caveats import Caveat
from ..._result import Presentable, Spectrum, finite_or_none

FIGURES = ("thd_db", "snr_db", "sinad_db", "sfdr_db", "enob", "imd3_db", "toi_db", "image_db")
LATER_FIGURES = ("thd_n_db", "thd_percent", "wander_db")  # the last columns of a CSV file


class Line(NamedTuple):
    """A row of the table. `name` is such as "f", "3f", "2f1-f2", "image" or "spur"."""

    name: str
    frequency: float  # where it shows, in hertz
    unaliased_frequency: float
    amplitude: float
    dbc: float  # against the fundamental, or the stronger of two
    is_detected: bool  # whether it stands over the noise


@dataclass(slots=True, eq=False, repr=False)
class Distortion(Presentable):
    """How pure a record of one tone, or of two, is. docs/measurements.md has the definitions.

    Attributes:
        fundamental: In hertz; of two, the stronger. In a frame with no tone, it and the figures
            are NaN.
        thd_db, snr_db, sinad_db, sfdr_db, enob: THD is negative, and the others positive.
        imd3_db, toi_db: For two tones. The first is in dBc; the second is a power, in decibels over
            that of 1 in the samples' unit, RMS.
        image_db: For IQ, the line at -f in dBc.
        warnings: Sentences on what makes a figure doubtful. Each has a `code`.
        harmonics: The highest harmonic that is counted; the fundamental is the first.
        lines: The fundamental, each product and the worst spur.
        spectrum: The same lines, with their phases and uncertainties.
        backend: "cpu" or "cuda".
        wander_db: What following took out of the noise, over the fundamental. It is minus infinity
            where nothing was followed.
        thd_n_db, thd_percent: THD+N, which is minus SINAD; and THD as a ratio of amplitudes.
    """

    fundamental: float
    thd_db: float
    snr_db: float
    sinad_db: float
    sfdr_db: float
    enob: float
    imd3_db: float | None
    toi_db: float | None
    image_db: float | None
    harmonics: int
    lines: tuple[Line, ...]
    spectrum: Spectrum = field(repr=False)
    backend: str = ""
    wander_db: float = math.nan

    @property
    def thd_n_db(self) -> float:
        return -self.sinad_db

    @property
    def thd_percent(self) -> float:
        return 100 * 10 ** (self.thd_db / 20)

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        return self.spectrum.warnings

    @property
    def start_time(self) -> float | None:
        """Of a frame, in seconds."""
        return self.spectrum.start_time

    def to_dict(self) -> dict[str, Any]:
        """The answer as the server gives it."""
        answer = self.spectrum.to_dict()
        for tone, line in zip(answer["tones"], self.lines, strict=True):
            tone |= {"name": line.name, "unaliased_frequency": line.unaliased_frequency}
            tone |= {"dbc": line.dbc, "detected": line.is_detected}
        names = *FIGURES, "fundamental", *LATER_FIGURES
        figures = {name: finite_or_none(getattr(self, name)) for name in names}
        return answer | figures | {"harmonics": self.harmonics}
