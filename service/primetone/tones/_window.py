"""Cosine-sum windows. native/line_fit.h has what a tone between bins looks like through them.

Phases here are those at the middle of the record, where a window's transform is real.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Window:
    """`sum(terms[j] * cos(2*pi*j*t))` for t from -1/2 to 1/2, scaled to a mean of 1."""

    def __init__(self, *terms: float) -> None:
        half = np.array(terms[1:]) / (2 * terms[0])
        self.offsets = np.arange(-len(half), len(half) + 1)
        centred = np.concatenate([half[::-1], [1.0], half])
        self.taps = centred * (-1.0) ** self.offsets  # convolve an FFT with these to window it
        self.flat = len(terms) == 1
        self.lobe = len(terms)  # the half-width of the main lobe, in bins
        self.bandwidth = float(centred @ centred)  # equivalent noise bandwidth, in bins
        self.tail = abs(float(self.taps @ self.offsets**2)) / np.pi  # times 1/distance**3
        t = (np.arange(256) + 0.5) / 256 - 0.5
        shape = np.cos(2 * np.pi * np.outer(t, self.offsets)) @ centred
        # Weighting a fit by the window costs this factor in the variance of a frequency.
        self.loss = float((shape * t) @ (shape * t) / (shape @ t**2))
        quarters = shape.reshape(4, -1)
        self.quarter_means = quarters.mean(axis=1)
        self.quarter_noise = 4 * (quarters**2).mean(axis=1) / self.quarter_means**2 / self.bandwidth


FLAT = Window(1.0)
HANN = Window(0.5, 0.5)  # few bins for each tone, which suits peeling
NUTTALL = Window(0.355768, 0.487396, 0.144232, 0.012604)  # side lobes from -93 dB, falling fast
