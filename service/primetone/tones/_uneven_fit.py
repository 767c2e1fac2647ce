"""Least squares at a record's true instants, by the kernels of gpu_kernels/tones/instants.cu.

Frequencies are in bins of the even record that spans the instants, and phases are at its middle.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends._base import Backend, Buffer

Reals = NDArray[np.float64]

_TILE = 1024  # as in the kernels
_TURN_NANOSECONDS = 2
# The normal equations are summed over this many of the instants, or 64 for each line. They only
# steer the steps, which the sums over all instants decide, and give the covariance to about 1%.
_SOME = 8192
_CROWD = 3  # times the usual density of instants; a denser stretch counts for no more
_MOST_STEPS = 12
_LONGEST_STEP = 0.25  # bins
_SETTLED = 0.01  # of the noise's variance; a step that gains less is not taken
_RIDGE = 1e-10


@dataclass(frozen=True)
class Lines:
    """The first is DC."""

    at: Reals
    sizes: NDArray[np.complex128]

    def __getitem__(self, chosen: Any) -> "Lines":
        return Lines(self.at[chosen], self.sizes[chosen])


class Sums(NamedTuple):
    squares: float  # of the residual
    plain: NDArray[np.complex128]  # of the residual against each line
    timed: NDArray[np.complex128]  # and against each line times the time


def _weights(places: Reals) -> Reals:
    """Equal, which attains the Cramer-Rao bound, but where a simulator crowds its steps."""
    cells = (places * (len(places) / (2 * places[-1]))).astype(np.intp)
    counts = np.bincount(cells)
    usual = max(float(np.median(counts[counts > 0])), 2)
    return np.minimum(_CROWD * usual / np.maximum(counts, 1), 1)[cells]


class UnevenRecord:
    def __init__(self, backend: Backend, samples: NDArray[Any], places: Reals, length: int) -> None:
        """`places` rise from 0 to `length` - 1, and `samples` are doubles of about 1 at most."""
        self.backend, self.length, self.real = backend, length, samples.dtype.kind != "c"
        self._places, self._weights = places, _weights(places)
        self.weight = float(self._weights.sum())
        self.effective = self.weight**2 / float(self._weights @ self._weights)
        self._given = backend.upload(places, self._weights, samples.view(float))
        self._left = backend.empty(len(places), "c16")

    def _table(self, lines: Lines) -> Buffer:
        waves = np.zeros((len(lines.at), 4))
        waves[:, 0], waves[:, 1], waves[:, 2] = lines.sizes.real, lines.sizes.imag, lines.at
        head = struct.pack("=4q", len(self._places), self.length, len(waves), self.real)
        return self.backend.upload(np.frombuffer(head + waves.tobytes()))[0]

    def sums(self, lines: Lines) -> Sums:
        backend, count, tiles = self.backend, len(lines.at), -(-len(self._places) // _TILE)
        sums = backend.empty(tiles * (2 + 4 * count), "f8")
        cost = 2 * count * len(self._places) * _TURN_NANOSECONDS
        backend.launch(
            "fit_instants", tiles, cost, self._table(lines), *self._given, self._left, sums
        )
        totals = backend.download(sums).reshape(tiles, -1).sum(axis=0).view(complex)
        return Sums(totals[0].real, totals[1::2], totals[2::2])

    def residual(self, lines: Lines) -> NDArray[np.complex128]:
        self.sums(lines)
        return self.backend.download(self._left) / self._weights

    def evened(self, lines: Lines) -> Buffer:
        """The lines at even instants, with what they leave of the samples spread over those."""
        backend, table, count = self.backend, self._table(lines), len(self._places)
        self.sums(lines)
        moved, tiles = backend.empty(count, "f8"), -(-count // _TILE)
        given = table, self._given[0], self._left, moved, self.length / self.weight
        backend.launch("lift_residual", tiles, count * _TURN_NANOSECONDS, *given)
        even = backend.empty(self.length, "f8" if self.real else "c16")
        cost = (16 * count + len(lines.at) * self.length) * _TURN_NANOSECONDS
        spread = table, moved, self._left, backend.as_parts(even)
        backend.launch("spread_residual", -(-self.length // _TILE), cost, *spread)
        return even

    def _some(self, lines: int) -> tuple[Reals, Reals]:
        """Times and weights. One instant is drawn from each equal run, the same every time."""
        count, some = len(self._places), max(_SOME, 64 * lines)
        chosen: Any = slice(None)
        if count > 2 * some:
            offsets = np.random.default_rng(0).random(some)
            chosen = ((np.arange(some) + offsets) * (count / some)).astype(np.intp)
        weights = self._weights[chosen]
        return (self._places[chosen] - (self.length - 1) / 2) / self.length, weights

    def likeness(self, at: Reals) -> Reals:
        """How much of each line shows at each other's frequency, at these instants."""
        times, weights = self._some(len(at))
        waves = np.exp(2j * np.pi * np.outer(times, at))
        weighted = waves.T * (weights / weights.sum())
        return np.maximum(abs(weighted @ waves.conj()), abs(weighted @ waves) * self.real)

    def _normal(self, lines: Lines) -> tuple[Reals, Reals, Reals]:
        """The inverse of the normal matrix; and the slopes and weights that it was summed from.

        The unknowns are all real parts, all imaginary parts, and all frequencies.
        """
        times, weights = self._some(len(lines.at))
        waves = np.exp(2j * np.pi * np.outer(times, lines.at))
        turning = 2j * np.pi * times[:, None] * waves * np.append(0, lines.sizes[1:])
        slopes = np.hstack([waves, 1j * waves, turning])
        weights = np.tile(weights * (self.weight / weights.sum()), 2 - self.real)
        slopes = slopes.real.copy() if self.real else np.vstack([slopes.real, slopes.imag])
        normal = (slopes.T * weights) @ slopes
        scale = np.sqrt(normal.diagonal())
        scale = np.divide(1, scale, np.zeros(len(scale)), where=scale > 0)
        scales = np.outer(scale, scale)
        inverse = np.linalg.inv(normal * scales + _RIDGE * np.eye(len(scale))) * scales
        return inverse, slopes, weights

    def refit(self, lines: Lines) -> tuple[Lines, float]:
        """By Gauss-Newton. Gives the sum of squares that is left too."""
        sums, share, step = self.sums(lines), 1.0, np.zeros(0)
        for _ in range(_MOST_STEPS):
            if share == 1:
                turning = (2j * np.pi * lines.sizes).conj() * sums.timed
                pull = np.concatenate([sums.plain.real, sums.plain.imag, turning.real])
                step = self._normal(lines)[0] @ pull
                if step @ pull <= _SETTLED * sums.squares / self.weight + 1e-24 * self.weight:
                    break
            real, imaginary, moves = share * step.reshape(3, -1)
            moves = np.clip(moves, -_LONGEST_STEP, _LONGEST_STEP)
            tried = Lines(lines.at + moves, lines.sizes + real + 1j * imaginary)
            if (after := self.sums(tried)).squares < sums.squares:
                lines, sums, share = tried, after, 1.0
            elif (share := share / 4) < 0.05:
                break
        return lines, sums.squares

    def deviations(self, lines: Lines) -> list[Reals]:
        """Of frequency, amplitude and the phase at the first instant, under noise of power 1."""
        inverse, slopes, weights = self._normal(lines)
        gains = inverse @ (slopes.T * weights)
        # Each of the instants that were drawn stands for several, whose noise averages out.
        drawn = len(weights) / (2 - self.real) / len(self._places)
        real, imaginary, at = gains.reshape(3, len(lines.at), -1) * np.sqrt(drawn / (2 - self.real))
        sizes = np.where(lines.sizes == 0, 1, lines.sizes)[:, None]
        turned = (real + 1j * imaginary) / sizes
        phase = turned.imag - np.pi * (self.length - 1) / self.length * at
        rows = at, turned.real * abs(sizes), phase
        return [np.linalg.norm(row, axis=1) for row in rows]
