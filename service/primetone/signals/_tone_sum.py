"""A signal given by its tones."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, finite, whole
from ..grids._grid import WIDEST_BAND
from ..grids._layout import Layout
from ._base import Feed, Signal, Traits, as_vector


class Tones(Signal):
    """The sum of `c * exp(2*pi*i*w*t)` over integer frequencies `w` and coefficients `c`.

    `noise` is the RMS value of added complex Gaussian noise, which `seed` and the instant fix.
    Phases are reduced in integers, so they are exact at any bandwidth.

    >>> primetone.sfft(primetone.Tones([-7, 10**11], [1, 2j]), k=2, bandwidth=2**40).frequencies
    array([100000000000,           -7])
    """

    _traits = Traits("tones")
    _is_formula = True

    def __init__(
        self, frequencies: ArrayLike, coefficients: ArrayLike, *, noise: float = 0.0, seed: int = 0
    ) -> None:
        if np.size(frequencies) != np.size(coefficients):
            raise InputError(
                f"there are {np.size(frequencies):,} frequencies but {np.size(coefficients):,} "
                "coefficients; give one of each for every tone"
            )
        if finite("noise", noise) < 0:
            raise InputError(f"noise is an RMS value and cannot be {noise}")
        rows = np.zeros((np.size(frequencies) + 1, 3))
        rows[0] = len(rows) - 1, noise, whole("seed", seed, 0, WIDEST_BAND)
        if len(rows) > 1:
            rows[1:, 0] = as_vector("frequencies", frequencies).real
            rows[1:, 1:] = (
                as_vector("coefficients", coefficients).astype(complex)[:, None].view(float)
            )
            if not np.isfinite(rows).all():
                raise InputError("a tone's frequency or coefficient is NaN or infinite")
            if np.iscomplexobj(frequencies) or (rows[1:, 0] % 1).any():
                raise InputError("frequencies must be integers: whole cycles in one period")
        self._data = rows.ravel()
        self._ends = (int(rows[1:, 0].min(initial=0)), int(rows[1:, 0].max(initial=0)))
        self._effort = 3.0 * len(rows) + (30 if noise else 0)

    def _check(self, bandwidth: int) -> None:
        low, high = -(bandwidth // 2), (bandwidth - 1) // 2
        for frequency in self._ends:
            if not low <= frequency <= high:
                raise InputError(
                    f"frequency {frequency:,} lies outside the band, {low:,} to {high:,}; "
                    "raise bandwidth"
                )

    def _feed(self, layout: Layout, in_place: bool) -> Feed:
        return "sample_tones", (), (self._data,)
