"""An even record that stands in for samples at uneven instants: gpu_kernels/tones/instants.cu."""

import numpy as np

from .._synthesis import Reals
from ..backends._base import Buffer
from ._fit import Fit, weighted_rest
from ._waves import Instants

_TILE = 1024  # as in the kernels
_LIFT_NANOSECONDS, _SPREAD_NANOSECONDS = 2, 32  # for each sample
_ENOUGH = 8192  # instants, by which lines are compared


def evened(fit: Fit) -> Buffer:
    """The lines at even instants, with what they leave of the samples spread over those."""
    waves = fit.waves
    backend, count, length, parts = waves.backend, waves.count, waves.length, 2 - waves.real
    moved, lifted = backend.empty(count, "f8"), backend.empty(count, "c16")
    left, even = backend.as_parts(fit.left), backend.empty(length, "f8" if waves.real else "c16")
    backend.launch(
        *("lift_residual", -(-count // _TILE), count * _LIFT_NANOSECONDS),
        *(count, parts, waves.placed[0], left, lifted, moved, length / waves.weight),
    )
    backend.launch(
        *("spread_residual", -(-length // _TILE), count * _SPREAD_NANOSECONDS),
        *(count, parts, moved, lifted, length, backend.as_parts(even)),
    )
    opposite = fit.model._replace(sizes=-fit.model.sizes)
    return weighted_rest(waves.of(even, Instants(length, length)), opposite)


def likeness(instants: Instants, real: bool, at: Reals) -> Reals:
    """How much of each line shows at each other's frequency, at these instants."""
    some = instants.drawn(_ENOUGH) if instants.count > 2 * _ENOUGH else instants
    waves = np.exp(2j * np.pi * np.outer(some.turns(), at))
    weighted = waves.T * (np.asarray(some.weights) / some.weight)
    return np.maximum(abs(weighted @ waves.conj()), abs(weighted @ waves) * real)
