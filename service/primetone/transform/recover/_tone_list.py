"""The buffer in which kernels hand back a list of tones; `Report` in report.cuh."""

import math
import struct
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._caveats import Caveat
from ..plan._peel_stages import Stage

_HEADER = 12
_LEVELS = struct.Struct("=11d")
_COUNT, _MAGNITUDES = 0, slice(8, 11)  # places in the header
_COMPLEX, _INTEGER = np.dtype("c16"), np.dtype("i8")
NOT_FINITE = sys.float_info.max  # in place of a peak


def report_words(capacity: int, grids: int = 0) -> int:
    return _HEADER + 4 * capacity + 4 * grids


class Report:
    """Tones, strongest first, and what is left of the signal without them.

    `top`, `least` and `total` are the first of their magnitudes, the last, and the sum.
    `between` is the number, from 1, of the strongest tone that lies between bins, or zero.
    Only peeling sets the levels, which are amplitudes of a tone at a sub-band's edge:
        peak, noise, rounding  the largest bin left, the noise in a bin, and the least noise
        quiet                  whether all that is left is like noise
        decoded                how many bins gave a tone
        kth                    the magnitude of tone k, or zero
    """

    __slots__ = (
        *("words", "_capacity", "_sizes", "count", "between", "top", "least", "total"),
        *("peak", "noise", "quiet", "rounding", "decoded", "kth"),
    )

    def __init__(self, words: Any, capacity: int) -> None:
        self.words, self._capacity = words, capacity
        self._sizes: list[float] | None = None
        (
            count, self.peak, self.noise, self.quiet, self.rounding, self.decoded, self.kth,
            between, self.top, self.least, self.total,
        ) = _LEVELS.unpack_from(words)  # fmt: skip
        self.count, self.between = int(count), int(between)

    def copies(self, count: int) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """The frequencies and the coefficients of the first so many tones, in new arrays."""
        words, count = self.words, count if count < self.count else self.count
        return (
            np.frombuffer(words, _INTEGER, count, 8 * _HEADER + 16 * self._capacity).copy(),
            np.frombuffer(words, _COMPLEX, count, 8 * _HEADER).copy(),
        )

    @property
    def coefficients(self) -> NDArray[np.complex128]:
        return self.words[_HEADER : _HEADER + 2 * self.count].view("c16")

    @property
    def sizes(self) -> list[float]:
        """The coefficients' magnitudes. For a few tones a list is quicker than an array."""
        if self._sizes is None:
            self._sizes = np.abs(self.coefficients).tolist()
        return self._sizes

    def least_of(self, count: int) -> float:
        """The last magnitude among the first so many."""
        return self.least if self.count <= count else self.sizes[count - 1]

    def noise_level(self, stage: Stage) -> float:
        """The RMS value of what the stage has left, had it no structure."""
        return self.noise * stage.layout.kernel.edge * math.sqrt(stage.layout.moduli[-1])

    @property
    def frequencies(self) -> NDArray[np.int64]:
        first = _HEADER + 2 * self._capacity
        return self.words[first : first + self.count].view("i8")

    @property
    def crowded(self) -> NDArray[np.int64]:
        """On how many grids each tone shares its bin with another."""
        first = _HEADER + 3 * self._capacity
        return self.words[first : first + self.count].view("i8")

    @property
    def grids(self) -> NDArray[np.float64]:
        """The residual's largest bin, its noise, and the most tones in a bin, for each grid."""
        return self.words[_HEADER + 4 * self._capacity :].reshape(-1, 4)[:, :3]

    def grid_peak(self, number: int) -> float:
        return self.words.item(_HEADER + 4 * (self._capacity + number))

    def warnings(self, returned: int) -> tuple[Caveat, ...]:
        """On the first so many tones."""
        if not 0 < self.between <= returned:
            return ()
        sentence = (
            f"The tone near {self.frequencies[self.between - 1]:,} lies between bins, so its "
            "coefficient is that of the nearest bin and misstates its amplitude and phase; "
            "find_tones measures such a tone."
        )
        return (Caveat("between_bins", sentence),)

    def strongest(self, count: int) -> "Report":
        report = Report(self.words, self._capacity)
        report.count = min(count, self.count)
        report.least, report.total = self.least_of(count), sum(self.sizes[:count])
        return report


def unpack(words: NDArray[np.float64], count: int, capacity: int) -> list[Report]:
    if count == 1:
        return [Report(words, capacity)]
    return [Report(row, capacity) for row in words.reshape(count, -1)]


def pack(reports: Sequence[Report], capacity: int, grids: int = 0) -> NDArray[np.float64]:
    """The reports' tones in a new buffer, for a kernel to go on from."""
    words = np.zeros((len(reports), report_words(capacity, grids)))
    for row, report in zip(words, reports, strict=True):
        row[_COUNT] = count = min(report.count, capacity)
        row[_MAGNITUDES] = report.top, report.least, report.total
        row[_HEADER : _HEADER + 2 * count] = report.words[_HEADER : _HEADER + 2 * count]
        row[_HEADER + 2 * capacity :][:count].view("i8")[:] = report.frequencies[:count]
    return words.ravel()


def report_of(frequencies: NDArray[np.int64], coefficients: NDArray[np.complex128]) -> Report:
    words = np.zeros(report_words(len(frequencies)))
    words[_COUNT] = len(frequencies)
    if len(sizes := np.abs(coefficients)):
        words[_MAGNITUDES] = sizes[0], sizes[-1], sizes.sum()
    report = Report(words, len(frequencies))
    report.frequencies[:], report.coefficients[:] = frequencies, coefficients
    return report


NOTHING = Report(np.zeros(_HEADER), 0)
