"""The sums of a fit whose lines have no closed form: gpu_kernels/tones/columns.cu."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._synthesis import Complexes
from ..backends._base import Buffer
from ._waves import (
    DRAWN,
    LAID,
    PRODUCT_NANOSECONDS,
    SPLINE_TERMS,
    Fitting,
    Instants,
    Waves,
    laid_out,
)

_RESIDUALS, _PRODUCTS = 1, 2
_CHUNK, _ABREAST = 256, 4  # as in the kernel
# Uneven instants steer the steps, and give the covariance to about 1%, from so many or 64 for each
# line. The sums over all instants still decide where the fit ends.
_SOME, _SOME_FOR_A_LINE = 8192, 64
_GROUP_INSTANTS, _MOST_GROUPS, _MOST_PRODUCTS = 2048, 256, 2**22
_MOST_ITEMS = 64  # each has columns of its own
_LINE_NANOSECONDS = 2  # at each instant


def _groups(instants: Instants, count: int, pieces: int) -> NDArray[np.int64]:
    """About so many, none of which crosses from one piece to the next."""
    bounds = np.arange(pieces or 1) * (instants.length / (pieces or 1))
    places = instants.places
    starts = np.ceil(bounds).astype(np.int64) if places is None else np.searchsorted(places, bounds)
    begins = np.union1d(starts, np.arange(count) * instants.count // count)
    piece = np.searchsorted(starts, begins, "right") - 1
    return np.column_stack([begins, np.append(begins[1:], instants.count), piece]).ravel()


class Columns:
    def __init__(
        self, waves: Waves, head: Fitting, lines: int, tied: int, shapes: Sequence[Complexes] = ()
    ) -> None:
        """Of the `lines`, the last `tied` have timed columns. This has a `head` of its own."""
        backend, instants, self._waves = waves.backend, waves.instants, waves
        unknowns = SPLINE_TERMS * 2 * head.tones + 2 * (lines + tied)
        self._width = sum(-(-each // _ABREAST) * _ABREAST for each in (unknowns, head.rows))
        most = min(_MOST_GROUPS, _MOST_PRODUCTS // self._width**2)
        count = max(1, min(instants.count // _GROUP_INSTANTS, most))
        some = max(_SOME, _SOME_FOR_A_LINE * head.capacity)
        is_drawn = not head.tones and not shapes and instants.count > 2 * some
        groups = _groups(instants, count, head.pieces)
        self.head = head._replace(way=DRAWN if is_drawn else LAID, parts=len(groups) // 3)
        given = np.concatenate(shapes) if shapes else np.zeros(1, complex)
        self.groups, self._shapes = backend.upload(groups, given)
        self._passes: list[tuple[Any, ...]] = [
            (_RESIDUALS if is_drawn else _RESIDUALS | _PRODUCTS, self.groups, *waves.placed)
        ]
        if is_drawn:
            drawn = instants.drawn(some)
            self._passes.append(
                (_PRODUCTS, *backend.upload(_groups(drawn, count, 0)), *drawn.on(backend))
            )

    def sum(self, fit: Buffer, left: Buffer, with_products: bool = True) -> Buffer:
        """Writes what the lines leave, and returns each group's products."""
        backend, head, width = self._waves.backend, self.head, self._width
        items = min(head.parts, _MOST_ITEMS)
        sums = backend.empty(head.parts * width**2, "f8")
        scratch = backend.empty(items * width * ((2 - head.real) * _CHUNK + 8), "f8")
        samples = backend.as_parts(self._waves.values), backend.as_parts(left)
        table = backend.table(laid_out(head).table)
        first: Any = _RESIDUALS, *self._passes[0][1:]
        for wanted, groups, places, weights in self._passes if with_products else [first]:
            count = head.samples if wanted & _RESIDUALS else places.size
            products = width * (width if wanted & _PRODUCTS else head.rows) / 4
            cost = count * (head.capacity * _LINE_NANOSECONDS + products * PRODUCT_NANOSECONDS)
            backend.launch_serial(
                *("sum_columns", items, cost, table, fit, groups, places, weights, self._shapes),
                *(*samples, sums, scratch, items, wanted),
            )
        return sums

    def against_lines(self, sums: Buffer) -> Complexes:
        """The first row's residual, where no line has ties."""
        products = self._waves.backend.download(sums).reshape(-1, self._width, self._width)
        return products[:, -_ABREAST, : 2 * self.head.capacity].sum(axis=0).view(complex)
