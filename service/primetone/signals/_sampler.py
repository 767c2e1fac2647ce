"""A function that samples a grid on request."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from ..grids._grid import Grid
from ..grids._layout import Layout
from ._base import Feed, Signal, Traits, as_vector


class Sampler(Signal):
    _traits = Traits("streams")

    def __init__(self, function: Callable[[Grid], ArrayLike]) -> None:
        self._function = function

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        return "sample_streams", (), [self._sample(grid) for grid in layout.grids]

    def _sample(self, grid: Grid) -> NDArray[Any]:
        values = as_vector("the sampler's answer", self._function(grid))
        if len(values) != grid.length:
            raise InputError(
                f"the sampler returned {len(values):,} values for a grid of length "
                f"{grid.length:,}; it must return one for each instant"
            )
        return values.astype(np.complex128)  # a copy, since a sampler may reuse its buffer
