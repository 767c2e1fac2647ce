"""What viewers are shown of a batch of frames. It is worked out once, however many they are."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._caveats import Caveat
from ..._synthesis import Reals
from ...tones._spectra import BAD_SAMPLES
from ...tones._stream import Piece, Stream
from ...tones._tracks import Tracks
from ...tones.joint._plans import spectra_in
from ...tones.view._levels import levels_of
from ...tones.view._trace import _bins, _window
from ..work._work import Answer

TREND = ("start_time", "wall_time", "frequency", "amplitude", "thd_db")
_MOST_CELLS = 2400  # about the pixels across a screen
_FEWEST_BINS = 512  # a short frame is padded to this many, so that its lines are smooth


class Levels(NamedTuple):
    """A spectrum in even cells, whose grid is the same for all frames of a stream."""

    lowest: float
    step: float  # in hertz
    amplitudes: Reals  # of the newest frame
    peaks: Reals  # the highest in any of the frames

    def after(self, earlier: "Levels | None") -> "Levels":
        return self._replace(peaks=np.maximum(self.peaks, earlier.peaks)) if earlier else self

    def to_dict(self) -> Answer:
        rounded = {"amplitudes": _rounded(self.amplitudes), "peaks": _rounded(self.peaks)}
        return self._asdict() | rounded


def _rounded(levels: Reals) -> Any:
    """To four digits, which is a hundredth of a decibel. In single precision they print as four."""
    levels = levels.clip(1e-37, 1e37)
    unit = 10 ** (np.floor(np.log10(levels)) - 3)
    return (np.rint(levels / unit) * unit).astype(np.float32)


class News(NamedTuple):
    latest: Answer  # the last frame's row
    trend: Reals  # a row for each name in TREND, and a column for each frame
    levels: Levels | None
    warnings: dict[str, Caveat]  # by their codes
    bad_frames: int


class Figures:
    def __init__(self, stream: Stream, rate: float, band: tuple[float, float] | None) -> None:
        self._stream, self._rate, self._band = stream, rate, band

    @cached_property
    def _window(self) -> Reals:
        return _window(self._stream.frame)

    def _levels(self, piece: Piece, is_good: list[bool]) -> Levels:
        frames = sliding_window_view(piece.samples, self._stream.frame)[:: self._stream.hop]
        bins = _bins(frames[is_good], self._window, self._rate, _FEWEST_BINS)
        first, end = 0, bins.levels.shape[1]
        if self._band:
            low, high = np.clip((np.array(self._band) - bins.lowest) / bins.step, 0, end - 1)
            first, end = int(low), int(np.ceil(high)) + 1
        width = -(-(end - first) // _MOST_CELLS)
        amplitudes, peaks = (
            np.maximum.reduceat(levels[first:end], np.arange(0, end - first, width))
            for levels in (bins.levels[-1], bins.levels.max(axis=0))
        )
        lowest = bins.lowest + (first + (width - 1) / 2) * bins.step
        return Levels(lowest, width * bins.step, amplitudes, peaks)

    def _trend(self, results: list[Any], spectra: list[Any]) -> Reals:
        """Of each frame's first tone, which is its strongest or its fundamental."""
        most = max(1, *(len(each.frequencies) for each in spectra))
        frequencies, amplitudes = np.full((2, len(spectra), most), np.nan)
        for place, each in enumerate(spectra):
            frequencies[place, : len(each.frequencies)] = each.frequencies
            amplitudes[place, : len(each.frequencies)] = each.amplitudes
        times = np.array([(each.start_time, each.wall_time) for each in spectra]).T
        if hasattr(results[0], "thd_db"):
            thd = np.array([found.thd_db for found in results], float)
        else:
            cut = self._stream.frame, self._stream.hop, self._rate
            thd = Tracks(times[0], frequencies, amplitudes, amplitudes * np.nan, *cut).thd_db
        return np.array([*times, frequencies[:, 0], amplitudes[:, 0], thd])

    def news(self, piece: Piece, results: list[Any], is_watched: bool) -> News:
        """Only the spectrum costs much, so it is left out while no one watches."""
        spectra = [spectra_in(found)[0] for found in results]
        is_good = [BAD_SAMPLES not in each.warnings for each in spectra]
        latest = self._stream.row(piece, len(results) - 1, results[-1], trace=False)
        for tone, levels in zip(latest["tones"], levels_of(spectra[-1]), strict=True):
            tone |= levels | tone
        return News(
            latest,
            self._trend(results, spectra),
            self._levels(piece, is_good) if is_watched and any(is_good) else None,
            {told.code: told for each in spectra for told in each.warnings},
            is_good.count(False),
        )
