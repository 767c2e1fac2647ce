"""Rows of samples on a device, and the launches that fit lines to them.

gpu_kernels/tones/waves.cuh has the model, and the structures that are laid out here.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._synthesis import Reals
from ..backends._base import Backend, Buffer, Launcher
from ._query import PHASE_ROUNDING
from ._simulated import is_simulated, shares_of_time

CLOSED, TAPERED, LAID, DRAWN = range(4)
SPLINE_TERMS = 6
_TILE, _TILE_TOTALS, _LANES = 1024, 4, 128
_CROWD = 3  # times the usual density of instants; a denser stretch counts for no more
_NONE = np.zeros(1)
_MOST_STEPS = 40
_SETTLED = 0.003  # of one sample's noise; a step that would gain less is not taken
# About what one core takes: for a line at an instant, and for a product in the normal equations.
_WAVE_NANOSECONDS, PRODUCT_NANOSECONDS = 0.3, 0.2


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


_PROGRESS = [*_fields("i8", "record lines held free"), ("", "4i8"), ("is_done", "i8"), ("", "5f8")]
_ROW = _fields("f8", "unit trust squares unweighted peak mean usual lowest settling unused")
_WAVE = [
    *[("exponent", "c16"), ("tie", "2c16"), ("parameter", "2i8"), ("order", "2f8")],
    *_fields("i8", "shape label"),
    *_fields("f8", "of_turning of_decay"),
]
_SIZED = [("size", "c16"), ("energy", "f8"), ("held", "2f8"), ("moved", "2f8")]
_SIZED += _fields("f8", "floor near unused")


class Fitting(NamedTuple):
    """What the fits of one launch share."""

    samples: int
    real: bool
    rows: int
    is_uneven: bool
    is_weighted: bool
    way: int
    capacity: int
    parameters: int
    tones: int
    pieces: int
    parts: int
    most_steps: int
    length: int
    weight: float
    effective: float
    least: float
    settled: float

    @property
    def knots(self) -> int:
        return 2 * self.tones * (self.pieces + SPLINE_TERMS - 1)


class Laid(NamedTuple):
    table: Reals
    fit: np.dtype[Any]  # `Joint` in the kernels
    scratch: int  # words, for each fit


def _scratch_words(head: Fitting) -> int:
    """What `workshop_at` carves up, in its order."""
    knots, most, rows, free = head.knots, head.capacity, head.rows, head.parameters
    matrix = knots * SPLINE_TERMS * 2 * head.tones + (4 * most + rows) * (knots + 4 * most)
    square, sizes = (free + 1) * free, 2 * rows * most
    parts = (
        *(square, rows * (knots + 2 * most), rows * (_TILE_TOTALS + 4 * most)),
        *(matrix, square, 2 * most, sizes, sizes, knots) * 2,
        rows * min(most, _LANES) * (2 * most + free),
    )
    return sum(words + words % 2 for words in parts)


@lru_cache(maxsize=256)
def laid_out(head: Fitting) -> Laid:
    fit = np.dtype(
        [
            *[("progress", _PROGRESS), ("row", _ROW, (head.rows,))],
            *[("wave", _WAVE, (head.capacity,)), ("sized", _SIZED, (head.rows, head.capacity))],
            ("knots", "f8", (head.knots,)),
        ]
    )
    scratch = _scratch_words(head)
    table = struct.pack("=14q5d", *head[:11], fit.itemsize // 8, scratch, *head[11:])
    return Laid(np.frombuffer(table), fit, scratch)


def taper_of(length: int) -> Reals:
    """Hann's window squared, whose leakage falls by 30 dB in an octave. It is nowhere zero."""
    return np.square(np.square(np.sin((np.arange(length) + 0.5) * (np.pi / length))))


def _weights(places: Reals, values: NDArray[Any]) -> Reals:
    """Equal, which attains the Cramer-Rao bound, but where a simulator crowds its steps."""
    if is_simulated(places, values):
        return shares_of_time(places)
    cells = (places * (len(places) / (2 * places[-1]))).astype(np.intp)
    counts = np.bincount(cells)
    usual = max(float(np.median(counts[counts > 0])), 2)
    return np.minimum(_CROWD * usual / np.maximum(counts, 1), 1)[cells]


class Instants:
    """Where the samples lie on an even record of `length`, and what each counts for."""

    def __init__(
        self, count: int, length: int, places: Reals | None = None, weights: Reals | None = None
    ) -> None:
        """Weights at even instants are those of `taper_of`."""
        self.count, self.length, self.places, self.weights = count, length, places, weights
        self.is_tapered = places is None and weights is not None
        self.weight = self.effective = float(count)
        if weights is not None:
            self.weight = float(weights.sum())
            self.effective = self.weight**2 / float(weights @ weights)

    @classmethod
    def uneven(cls, places: Reals, length: int, values: NDArray[Any]) -> "Instants":
        """`places` rise from 0 to `length` - 1."""
        return cls(len(places), length, places, _weights(places, values))

    def turns(self) -> Reals:
        """From 0 to 1 over the even record."""
        return (np.arange(self.count) if self.places is None else self.places) / self.length

    def drawn(self, some: int) -> "Instants":
        """One from each of so many equal runs, the same every time, with the weight of them all."""
        assert self.places is not None
        assert self.weights is not None
        offsets = np.random.default_rng(0).random(some)
        chosen = ((np.arange(some) + offsets) * (self.count / some)).astype(np.intp)
        weights = self.weights[chosen]
        return Instants(
            some, self.length, self.places[chosen], weights * (self.weight / weights.sum())
        )

    def on(self, backend: Backend) -> tuple[Buffer, Buffer]:
        """The places and the weights, with any number for those that there are none of."""
        if self.weights is None:
            return (backend.table(_NONE),) * 2
        places, weights = backend.upload(
            _NONE if self.places is None else self.places, self.weights
        )
        return places, weights


class Waves:
    """`values` holds records of `rows` rows end to end, as `Backend.rows` gives them."""

    def __init__(
        self,
        backend: Backend,
        poll: Callable[[], None],
        values: Buffer,
        instants: Instants,
        precision: float,
        rows: int = 1,
    ) -> None:
        """`precision` is a sample's, relative to the largest."""
        self.backend, self.poll, self.values, self.instants = backend, poll, values, instants
        self.precision, self.rows, self.real = precision, rows, values.dtype.kind != "c"
        self.count, self.length, self.weight = instants.count, instants.length, instants.weight
        self.least = max(precision, PHASE_ROUNDING * self.count) ** 2
        self.placed = instants.on(backend)

    def of(self, values: Buffer, instants: Instants | None = None) -> "Waves":
        """Other samples, by default at the same instants."""
        given = self.backend, self.poll, values, instants or self.instants
        return Waves(*given, self.precision, self.rows)

    def of_rows(self, rows: NDArray[Any]) -> "Waves":
        """Other samples from the host. Even ones may be fewer."""
        count = rows.shape[-1]
        instants = None if count == self.count else Instants(count, count)
        return self.of(self.backend.upload(np.ascontiguousarray(rows).ravel())[0], instants)

    def fitting(self, capacity: int, parameters: int) -> Fitting:
        """At even instants, for lines whose products have a closed form."""
        at = self.instants
        return Fitting(
            *(self.count, self.real, self.rows, at.places is not None, at.weights is not None),
            *(TAPERED if at.is_tapered else CLOSED, capacity, parameters, 0, 0),
            *(-(-self.count // _TILE), _MOST_STEPS, self.length, at.weight, at.effective),
            *(self.least, _SETTLED),
        )


def sum_closed(
    on: Launcher, head: Fitting, fits: Buffer, weights: Buffer, values: Buffer, left: Buffer
) -> Buffer:
    """Writes what the fits' lines leave, and returns the sums for `step_fit`."""
    tiles = left.size // head.samples * head.parts
    sums = on.empty(tiles * (_TILE_TOTALS + 4 * head.capacity), "f8")
    cost = left.size * (head.capacity + 2) * _WAVE_NANOSECONDS
    samples = on.as_parts(values), on.as_parts(left)
    on.launch(
        "sum_waves", tiles, cost, on.table(laid_out(head).table), fits, weights, *samples, sums
    )
    return sums
