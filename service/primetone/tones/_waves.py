"""Rows of samples on a device, and their sums against lines: gpu_kernels/tones/waves.cu.

A line is `size * exp((2*pi*i*at - decay) * t)`, where t goes from 0 to 1 over the even record.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends._base import Backend, Buffer
from ._simulated import is_simulated, shares_of_time

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

TILE = 1024  # as in the kernels
TURN_NANOSECONDS = 2
# Normal equations at uneven instants are summed over this many, or 64 for each line. They only
# steer the steps, which the sums over all instants decide, and give the covariance to about 1%.
_SOME = 8192
_CROWD = 3  # times the usual density of instants; a denser stretch counts for no more


def _weights(places: Reals) -> Reals:
    """Equal, which attains the Cramer-Rao bound, but where a simulator crowds its steps."""
    cells = (places * (len(places) / (2 * places[-1]))).astype(np.intp)
    counts = np.bincount(cells)
    usual = max(float(np.median(counts[counts > 0])), 2)
    return np.minimum(_CROWD * usual / np.maximum(counts, 1), 1)[cells]


def taper_of(length: int) -> Reals:
    """Hann's window squared, whose leakage falls by 30 dB in an octave. It is nowhere zero."""
    return np.sin((np.arange(length) + 0.5) * (np.pi / length)) ** 4


class Waves:
    def __init__(
        self,
        backend: Backend,
        rows: NDArray[Any],
        places: Reals | None = None,
        length: int | None = None,
        origin: float = 0.0,
        is_tapered: bool = False,
    ) -> None:
        """`rows` are doubles of about 1 at most. Uneven `places` rise from 0 to `length` - 1, and
        time is zero at the place `origin`. Even samples may be weighted by `taper_of`."""
        places = np.arange(rows.shape[1], dtype=float) if is_tapered else places
        self.backend, self.places, self._origin = backend, places, origin
        self.is_tapered = is_tapered
        self.rows, self.count = rows.shape
        self.length, self.real = length or self.count, rows.dtype.kind != "c"
        self.weights = np.ones(1) if places is None else _weights(places)
        if is_tapered:
            self.weights = taper_of(self.count)
        elif places is not None and is_simulated(places, rows[0]):
            self.weights = shares_of_time(places)
        self.weight = self.effective = float(self.count)
        if places is not None:
            self.weight = float(self.weights.sum())
            self.effective = self.weight**2 / float(self.weights @ self.weights)
        instants = self.weights if places is None else places
        self.given = backend.upload(instants, self.weights, rows.ravel().view(float))
        self.left = backend.empty(rows.size, "c16")

    def table(self, at: Reals, decay: Reals | float, sizes: Complexes) -> Buffer:
        waves = np.empty((self.rows, len(at), 2), complex)
        waves[:, :, 0], waves[:, :, 1] = sizes, at + 1j * decay
        head = struct.pack("=4q2d", self.count, self.length, len(at), self.real, self._origin, 0)
        return self.backend.upload(np.frombuffer(head + waves.tobytes()))[0]

    def sums(
        self, at: Reals, decay: Reals | float, sizes: Complexes
    ) -> tuple[Reals, Complexes, Complexes]:
        """For each row: the squares of what these lines leave, its sums against each line, and its
        sums against each line times the time."""
        backend, tiles = self.backend, self.rows * -(-self.count // TILE)
        sums = backend.empty(tiles * (2 + 4 * len(at)), "f8")
        cost = 2 * len(at) * self.rows * self.count * TURN_NANOSECONDS
        given = *self.given, self.left, sums, int(self.places is not None)
        backend.launch("fit_waves", tiles, cost, self.table(at, decay, sizes), *given)
        by_tile = backend.download(sums).reshape(self.rows, -1, 2 + 4 * len(at))
        totals = by_tile.sum(axis=1).view(complex)
        return totals[:, 0].real, totals[:, 1::2], totals[:, 2::2]

    def residual(self) -> NDArray[Any]:
        """What the last `sums` left of each row, in new memory."""
        left = self.backend.download(self.left).reshape(self.rows, -1)
        return (left.real if self.real else left) / self.weights

    def some(self, lines: int) -> tuple[Reals, Reals]:
        """Times and weights. One instant is drawn from each equal run, the same every time."""
        assert self.places is not None
        count, some = self.count, max(_SOME, 64 * lines)
        chosen: Any = slice(None)
        if count > 2 * some:
            offsets = np.random.default_rng(0).random(some)
            chosen = ((np.arange(some) + offsets) * (count / some)).astype(np.intp)
        return (self.places[chosen] - self._origin) / self.length, self.weights[chosen]
