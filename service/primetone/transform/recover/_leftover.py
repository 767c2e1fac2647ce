"""What a right fit is expected to leave on grids that have not been read yet."""

import math
from dataclasses import dataclass

from ...grids._interpolation import Kernel
from ..plan._counting_grids import deviations_for
from ..plan._peel_stages import Stage
from ._budget import Tally

_LARGEST_BIN = 3.8  # deviations, among some thousands of bins of noise
_FIT_DEVIATIONS = 4  # of the worst coefficient
_SHARING = 3  # tones whose errors may meet in one bin


@dataclass(slots=True)
class Leftover:
    """Levels are those of a tone at a sub-band's edge."""

    noise: float  # in the bin of a grid of length 1
    error: float  # that the fit's own errors leave in a bin
    rounding: float  # and leakage

    def levels(self, length: int) -> tuple[float, float]:
        """On a grid of this length: the largest bin, and the floor, over which it is no noise."""
        noise = self.noise / math.sqrt(length)
        peak = math.hypot(_LARGEST_BIN * noise, self.error) + self.rounding
        loudest = deviations_for(length) * noise if noise else 0.0
        return peak, (loudest if loudest > peak else peak) + self.rounding

    def floor(self, length: int) -> float:
        return self.levels(length)[1]


def leftover_on(tally: Tally, stage: Stage, kernel: Kernel) -> Leftover:
    """From the stage that gave the fit, for white noise."""
    fit, layout, edge = tally.fit, stage.layout, kernel.edge
    noise = 0.0
    if fit.noise > 1.5 * fit.rounding:
        noise = fit.noise_level(stage) * math.sqrt(kernel.noise_gain / layout.kernel.noise_gain)
    if stage.clean:
        error = _SHARING * fit.peak / (1 if kernel is layout.kernel else edge)
    else:
        fitted = layout.offsets * (len(layout.moduli) - 1)
        error = _FIT_DEVIATIONS * fit.noise / math.sqrt(fitted) / edge
    rounding = (kernel.leak + tally.signal._traits.precision) * fit.total
    return Leftover(noise / edge, error, rounding / edge)
