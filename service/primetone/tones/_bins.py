"""The spectrum of a record as the line finder sees it: all of its bins, or those around tones."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._window import FLAT, HANN, Window

Indices = NDArray[np.int64]
Values = NDArray[np.complex128]


class Bins(ABC):
    window: Window

    def __init__(self, length: int, real: bool) -> None:
        self.length, self.real = length, real

    @abstractmethod
    def _stored(self, indices: Indices) -> Values:
        """Bins by their place in the FFT: below the length or, if real, up to half of it."""

    def _plain(self, indices: Indices) -> Values:
        indices = indices % self.length
        if not self.real:
            return self._stored(indices)
        mirrored = 2 * indices > self.length
        values = self._stored(np.where(mirrored, self.length - indices, indices))
        return np.where(mirrored, values.conj(), values)

    def _windowed(self, indices: Indices) -> Values:
        return self._plain(indices)

    def take(self, indices: Indices) -> Values:
        """Windowed bins at any integers, with their phases at the middle of the record."""
        return self._windowed(indices) * (1 - 2 * (indices & 1))

    def known(self, indices: Indices) -> NDArray[np.bool_]:
        return np.ones(indices.shape, bool)


class AllBins(Bins):
    """The FFT of the unwindowed record, through any window."""

    def __init__(self, values: Values, length: int, real: bool, window: Window = FLAT) -> None:
        super().__init__(length, real)
        self.values, self.window = values, window

    def _stored(self, indices: Indices) -> Values:
        return self.values[indices]

    def _windowed(self, indices: Indices) -> Values:
        return self._plain(indices[..., None] + self.window.offsets) @ self.window.taps

    def unwindowed(self) -> "AllBins":
        return AllBins(self.values, self.length, self.real)

    def powers(self) -> NDArray[np.float64]:
        """Of every stored bin, worked out in pieces that stay in the cache."""
        taps, count = self.window.taps, len(self.values)
        side, powers = len(taps) // 2, np.empty(count)
        for first in range(0, count, 2**13):
            end = min(first + 2**13, count)
            if side <= first and end + side <= count:
                run = self.values[first - side : end + side]
            else:
                run = self._plain(np.arange(first - side, end + side))
            real, imaginary = (np.correlate(part, taps) for part in (run.real, run.imag))
            powers[first:end] = real * real + imaginary * imaginary
        return powers


class SomeBins(Bins):
    """Bins of the record under a Hann window, as peeling gives them. The rest count as zero."""

    window = HANN

    def __init__(self, indices: Indices, values: Values, length: int, real: bool) -> None:
        super().__init__(length, real)
        order = np.argsort(indices % length)
        self.indices = np.append(indices[order] % length, length)
        self.values = np.append(values[order], 0)

    def _stored(self, indices: Indices) -> Values:
        places = np.searchsorted(self.indices, indices)
        return np.where(self.indices[places] == indices, self.values[places], 0)

    def known(self, indices: Indices) -> NDArray[Any]:
        return self._plain(indices) != 0
