"""How much of the power at each frequency counts: a band, and the curves of IEC 61672-1."""

from typing import NamedTuple

import numpy as np

from .._waves import Reals

WEIGHTINGS = ("A", "C")
_POLES = 20.598997, 107.65265, 737.86223, 12194.217  # hertz
_REFERENCE = 1000.0  # hertz, where each curve is 0 dB


def _curve(weighting: str, frequencies: Reals) -> Reals:
    squares = frequencies**2
    low, second, third, high = (squares + pole**2 for pole in _POLES)
    of_c = (squares / (low * high)) ** 2
    return of_c * squares**2 / (second * third) if weighting == "A" else of_c


class Filter(NamedTuple):
    band: tuple[float, float] | None
    weighting: str | None

    def passes(self, frequencies: Reals) -> np.typing.NDArray[np.bool_]:
        low, high = self.band or (-np.inf, np.inf)
        return (frequencies >= low) & (frequencies <= high)

    def gains(self, frequencies: Reals) -> Reals:
        """Of power."""
        gains = self.passes(frequencies).astype(float)
        if self.weighting:
            gains *= _curve(self.weighting, frequencies)
            gains /= _curve(self.weighting, np.array([_REFERENCE]))
        return gains
