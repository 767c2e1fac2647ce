"""What can be sent, and the instants at which a sampler is asked for values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Grid:
    """The library's `Grid`: `length` instants, the j-th at `j/length + shift/bandwidth` periods."""

    length: int
    shift: int
    bandwidth: int
    taps: int = 0

    @property
    def times(self) -> NDArray[np.float64]:
        return self.shift / self.bandwidth + np.arange(self.length) / self.length

    def phases(self, frequency: int) -> NDArray[np.float64]:
        """`2*pi*frequency*times`, without the loss of phase that floats have in a wide band."""
        step, first = int(frequency) % self.length, int(frequency) * self.shift % self.bandwidth
        ticks = step * np.arange(self.length, dtype=np.int64) % self.length
        return 2 * np.pi * (ticks / self.length + first / self.bandwidth)

    @property
    def starts(self) -> NDArray[np.int64]:
        """For an array: where the run of `taps` elements around each instant begins."""
        whole, rest = divmod(self.bandwidth, self.length)
        ticks = np.arange(self.length, dtype=np.int64)
        below = whole * ticks + rest * ticks // self.length + self.shift
        return (below - max(0, self.taps // 2 - 1)) % self.bandwidth


@dataclass(frozen=True, eq=False)
class Instants:
    """The samples that `find_tones` asks of a sampler, out of a record of `bandwidth` samples."""

    indices: NDArray[np.int64]
    bandwidth: int

    @property
    def length(self) -> int:
        return len(self.indices)

    @property
    def times(self) -> NDArray[np.float64]:
        """As shares of the record's duration."""
        return self.indices / self.bandwidth


@dataclass(frozen=True, eq=False)
class Tones:
    """A sum of tones for the server to sample, with noise of RMS value `noise`."""

    frequencies: Iterable[int]
    coefficients: Iterable[complex]
    noise: float = 0.0
    seed: int = 0


@dataclass(frozen=True)
class Expression:
    """A formula in `t` for the server to sample."""

    text: str


@dataclass(frozen=True, eq=False)
class Streams:
    """Samples taken beforehand, a stream for each grid, with each grid's shift and taps."""

    streams: Iterable[ArrayLike]
    shifts: Sequence[int] | None = None
    taps: Sequence[int] | None = None


class Adc(NamedTuple):
    """A converter of a bank. Its first sample is taken at `delay` seconds."""

    samples: Any
    sample_rate: float
    delay: float = 0.0
