"""A set of equally spaced instants."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

WIDEST_BAND = 2**53  # the last integer up to which a double holds them all


@dataclass(frozen=True, slots=True)
class Grid:
    """The instants `j/length + shift/bandwidth`, in periods, for `j` in `range(length)`.

    In a plan for an array, `taps` is not zero: each instant then stands for a run of that many
    elements, which begins at its entry of `starts` and wraps round the array's end.
    """

    length: int
    shift: int
    bandwidth: int
    taps: int = 0

    @property
    def times(self) -> NDArray[np.float64]:
        """The instants as floats. They lose phase in a wide band, where `phases` does not."""
        return np.arange(self.length) / self.length + self.shift / self.bandwidth

    def phases(self, frequency: int) -> NDArray[np.float64]:
        """`2*pi*frequency*t` at each instant, reduced in integers and so exact to rounding."""
        frequency = int(frequency)
        ticks = np.arange(self.length) * (frequency % self.length) % self.length
        turns = ticks / self.length + frequency * self.shift % self.bandwidth / self.bandwidth
        return 2 * np.pi * turns

    @property
    def starts(self) -> NDArray[np.int64]:
        """The index at which each run of `taps` array elements begins."""
        j = np.arange(self.length, dtype=np.int64)
        step, rest = divmod(self.bandwidth, self.length)
        before = max(self.taps // 2 - 1, 0)
        return (j * step + j * rest // self.length + (self.shift - before)) % self.bandwidth
