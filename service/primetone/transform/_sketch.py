"""The paper's Algorithm 1 on a plain vector."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._result import Spectrum
from ..backends._base import Backend
from ..backends._choose import choose_backend
from ..backends._driver import attempt
from ..signals._base import DOUBLE_PRECISION, as_vector
from ..signals._tone_sum import Tones
from .plan._fixed_grids import Outline
from .plan._majority_grids import election
from .plan._settings import checked_settings
from .recover._budget import Tally
from .recover._check_residual import Residual, certify
from .recover._majority import elect_counters
from .recover._tone_list import Report

_COUNTER_NANOSECONDS = 5


class Sketch:
    """A small linear summary of a vector of `size` entries, from which its largest come back.

    >>> sketch = primetone.Sketch(10**12, k=2)
    >>> sketch.update([5, 10**11, 5], [1.0, -7.0, 2.0])
    >>> found = sketch.largest()
    >>> found.frequencies, found.coefficients.real
    (array([100000000000,            5]), array([-7.,  3.]))
    """

    def __init__(self, size: int, k: int, *, sparsity: int | None = None) -> None:
        self._settings = checked_settings(size, k, "majority", sparsity=sparsity, max_samples=2**28)
        self._vote = election(self._settings, False, True)
        self._lengths = np.array([grid.length for grid in self._vote.layout.grids])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._counters = np.zeros(self._vote.layout.bins, complex)

    @property
    def counters(self) -> int:
        """How many complex numbers the sketch holds."""
        return len(self._counters)

    def update(self, index: ArrayLike, value: ArrayLike = 1) -> None:
        """Adds each value to the entry at its index. Either may be one number or an array."""
        if np.size(index) == 0:
            return
        indices = as_vector("index", np.atleast_1d(index))
        values = as_vector("value", np.atleast_1d(value)).astype(complex)
        size = self._settings.bandwidth
        if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= size:
            raise InputError(f"an index must be an integer from 0 to {size - 1:,}")
        if len(values) not in (1, len(indices)) or not np.isfinite(values).all():
            raise InputError("give one finite value, or one for each index")
        values = np.broadcast_to(values, indices.shape)
        step = max(1, 2**20 // len(self._lengths))
        for first in range(0, len(indices), step):
            places = (
                indices[first : first + step, None].astype(np.int64) % self._lengths + self._starts
            )
            np.add.at(
                self._counters,
                places.ravel(),
                np.repeat(values[first : first + step], places.shape[1]),
            )

    def largest(self, *, backend: str = "auto", workers: int | None = None) -> Spectrum:
        """The largest entries: their indices as `frequencies`, their values as `coefficients`."""
        choice, vote, signal = choose_backend(backend, workers), self._vote, Tones([], [])

        def work(device: Backend) -> Report:
            return elect_counters(device, vote, self._counters, DOUBLE_PRECISION)

        outline = Outline(self._settings.bandwidth, "majority", False, vote=vote)
        tally = Tally(self._settings, signal, outline)
        tally.charge(vote.layout)
        device = choice.backend_for(signal, len(self._counters), _COUNTER_NANOSECONDS)
        device, tally.fit = attempt(device, choice.spare_for(signal), work)
        answer = certify(tally, tally.fit, Residual.of(tally, vote.kept, tally.fit)).answer
        answer.backend = device.name
        return answer
