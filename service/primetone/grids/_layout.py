"""A set of grids, and where their samples and bins lie in one buffer."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ._grid import Grid
from ._interpolation import DIRECT, Kernel, polynomials

TILE = 256
SMALL_SPAN = 2**19
_MOST_KEPT_STARTS = 2**18  # some hundreds of layouts are kept
UNSHIFTED = ((1, 0),)


class Layout:
    """One grid of length `split * modulus` for every modulus and every `(split, shift)` pattern.

    A grid is held as `split` rows of `modulus` values, once for each sub-band. `table` describes
    this to the kernels; see gpu_kernels/common/layout.cuh.
    """

    def __init__(
        self,
        bandwidth: int,
        moduli: Sequence[int],
        patterns: Sequence[tuple[int, int]] = UNSHIFTED,
        kernel: Kernel = DIRECT,
        lowest: int | None = None,
        tapered: bool = False,
    ) -> None:
        self.tapered = tapered  # whether the samples are multiplied by a Hann window
        self.bandwidth = bandwidth
        self.moduli = tuple(moduli)
        self.patterns = tuple(patterns)
        self.kernel = kernel
        self.reused = sum(moduli) < SMALL_SPAN  # the FFT's tables are worth keeping
        self.lowest = -(bandwidth // 2) if lowest is None else lowest
        offsets = [
            (split, phase, shift, grid)
            for grid, (split, shift) in enumerate(patterns)
            for phase in range(split)
        ]
        first_tile = [0, *accumulate(-(-modulus // TILE) for modulus in moduli)]
        self.offsets = len(offsets)
        self.tiles = first_tile[-1]
        self.span = sum(moduli)
        self.points = self.span * self.offsets
        self.bins = self.points * kernel.bands
        self._starts: NDArray[np.int64] | None = None
        self.polynomials = polynomials(kernel.taps)
        head = (bandwidth, self.lowest, kernel.bands, kernel.taps)
        counts = (len(moduli), len(offsets), len(patterns))
        flat = (number for offset in offsets for number in offset)
        self.table = np.array(
            [*head, *counts, *moduli, 0, *accumulate(moduli), *first_tile, *flat], np.int64
        )

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        return tuple(
            Grid(split * modulus, shift, self.bandwidth, self.kernel.taps)
            for modulus in self.moduli
            for split, shift in self.patterns
        )

    @cached_property
    def keys(self) -> tuple[tuple[int, int, int], ...]:
        """The length, shift and taps of each grid."""
        return tuple((grid.length, grid.shift, grid.taps) for grid in self.grids)

    @cached_property
    def reads(self) -> int:
        """Samples taken. Runs of an array that overlap through a small shift count once."""
        taps = self.kernel.taps
        shifts = sorted(shift for _, shift in self.patterns)
        overlap = sum(max(0, taps - (b - a)) for a, b in pairwise(shifts) if a != b)
        return self.points * max(taps, 1) - self.span * overlap

    @property
    def starts(self) -> NDArray[np.int64]:
        """Those of every grid, end to end."""
        if self._starts is not None:
            return self._starts
        starts = np.concatenate([grid.starts for grid in self.grids])
        self._starts = starts if self.points <= _MOST_KEPT_STARTS else None
        return starts

    @cached_property
    def grid_places(self) -> list[int]:
        """Where each grid's runs begin, among all the elements that `starts` stand for."""
        return [0, *accumulate(grid.length * grid.taps for grid in self.grids[:-1])]

    def with_moduli(self, moduli: Sequence[int]) -> "Layout":
        return Layout(self.bandwidth, moduli, self.patterns, self.kernel, self.lowest, self.tapered)


@lru_cache(maxsize=64)
def chunks(layout: Layout, most_bins: int) -> tuple[tuple[int, Layout], ...]:
    """Splits a layout by modulus into parts of about `most_bins`, each with its first's number."""
    if layout.bins <= most_bins:
        return ((0, layout),)
    rows = layout.bins // layout.span
    firsts, held = [0], 0
    for number, modulus in enumerate(layout.moduli):
        if held and held + modulus * rows > most_bins:
            firsts.append(number)
            held = 0
        held += modulus * rows
    bounds = pairwise([*firsts, len(layout.moduli)])
    parts = tuple((first, layout.with_moduli(layout.moduli[first:end])) for first, end in bounds)
    for _, part in parts:
        part.reused = layout.span < SMALL_SPAN
    return parts
