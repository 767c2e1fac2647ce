"""Least squares for lines that all rows share, each row with sizes of its own.

Sizes are linear, so one pass over the samples gives the best of them exactly. Levenberg-Marquardt
then moves only the frequencies and decays (variable projection).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._waves import Complexes, Reals, Waves
from ._gram import gram

_MOST_STEPS, _TAPERED_STEPS = 40, 2
_SETTLED = 0.003  # of the noise's variance; a step that gains less is not taken
_STALLED = 1e-4  # of all that is left; a step that gains less is the last
_LONGEST_STEP = 2.0  # of an exponent, or half its decay; beyond it a line is far from linear
_FASTEST_GROWTH = 8.0  # as a negative decay
_SHORTEST_LIFE = 0.7  # samples; a line that falls faster is one sample, and has no frequency
_RIDGE = 1e-13
_EMPTY = 1e-13  # of the largest column's power; DC's imaginary part in a real record has less
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e3


class Model(NamedTuple):
    """The first line is DC. Each column of `ties` is a parameter: how it moves each exponent."""

    exponents: Complexes  # 2*pi*i*at - decay
    sizes: Complexes  # a row for each channel
    ties: Complexes

    @property
    def at(self) -> Reals:
        return self.exponents.imag / (2 * np.pi)


def free(count: int, decays: bool) -> Complexes:
    """The ties of lines that move on their own."""
    lines = np.eye(count, count - 1, -1, complex)
    return np.hstack([1j * lines, lines])[:, : None if decays else count - 1]


def inverse(matrix: Reals, damping: float = _RIDGE, empty: float = 1e-200) -> Reals:
    """An unknown that has no effect is held."""
    diagonal = matrix.diagonal()
    scale = (diagonal > empty * diagonal.max(initial=0)) / np.sqrt(np.maximum(diagonal, 1e-300))
    scales = scale[:, None] * scale
    scaled = matrix * scales
    scaled.flat[:: len(scale) + 1] = 1 + damping
    return np.linalg.inv(scaled) * scales


def _parts(values: Complexes) -> Reals:
    return np.ascontiguousarray(values).view(float)


def _each_alone(matrix: Reals, sizes: Complexes) -> Reals:
    """The quadratic form of each line's size with that line's own 2 by 2 block."""
    own, crossed = matrix.diagonal(), matrix.diagonal(1)[::2]
    mixed = 2 * sizes.real * sizes.imag * crossed
    return np.maximum(sizes.real**2 * own[::2] + sizes.imag**2 * own[1::2] + mixed, 0)


class Fit:
    """A model with its best sizes, and what a step from it needs."""

    def __init__(self, waves: Waves, model: Model, trust: Reals) -> None:
        """`trust` is each row's weight: one over the power of its noise, in any unit."""
        self.waves, self.trust = waves, trust
        squares, plain, timed = waves.sums(model.at, -model.exponents.real, model.sizes)
        self._own, crossed, twice = gram(waves, model.exponents)
        self._inverse = inverse(self._own, empty=_EMPTY)
        change = (plain_parts := _parts(plain)) @ self._inverse
        gains = (change * plain_parts).sum(axis=1)
        self.squares = np.maximum(squares - gains, _RIDGE * squares)
        self.cost, self.pending = float(trust @ self.squares), float(trust @ gains)
        self.model = model = model._replace(sizes=model.sizes + change.view(complex))
        self._slopes = _parts(model.ties.T * model.sizes[:, None, :])  # row, parameter, part
        self._shares = crossed @ self._inverse
        weighted = self._slopes * trust[:, None, None]
        apart = twice - self._shares @ crossed
        self._normal = (weighted @ apart @ self._slopes.swapaxes(1, 2)).sum(axis=0)
        self._pull = (weighted @ (_parts(timed) - change @ crossed)[:, :, None]).sum(axis=(0, 2))

    def step(self, damping: float) -> tuple[Model, float]:
        """The next model, and about what it gains."""
        model, step = self.model, inverse(self._normal, damping) @ self._pull
        gain = float(step @ self._pull)
        reach = np.maximum(_LONGEST_STEP, -model.exponents.real / 2)
        step /= max(1.0, (abs(model.ties @ step) / reach).max())
        exponents = model.exponents + model.ties @ step
        exponents.real = exponents.real.clip(-self.waves.length / _SHORTEST_LIFE, _FASTEST_GROWTH)
        sizes = model.sizes - (step @ self._slopes @ self._shares).view(complex)
        return Model(exponents, sizes, model.ties), gain

    def residual(self) -> Any:
        self.waves.sums(self.model.at, -self.model.exponents.real, self.model.sizes)
        return self.waves.residual()

    def energies(self) -> Reals:
        """The squares of each line alone, for each row."""
        return _each_alone(self._own, self.model.sizes)

    def own_energies(self) -> Reals:
        """The part of those that no other line could stand in for."""
        along = np.maximum(_each_alone(self._inverse, self.model.sizes), 1e-300)
        return np.minimum(abs(self.model.sizes) ** 4 / along, self.energies())

    def held_variances(self) -> Reals:
        """Of either part of each size, in noise of unit power, if the exponents were known."""
        waves, parts = self.waves, self._inverse.diagonal().reshape(-1, 2)
        return parts.mean(axis=1) * (waves.weight / waves.effective / (2 - waves.real))

    def deviations(self, powers: Reals) -> "Deviations":
        """`powers` is that of each row's noise in a sample, at the density near each line."""
        model, waves = self.model, self.waves
        parts = powers * (waves.weight / waves.effective / (2 - waves.real))
        # The rows that know a line best decide its frequency, and so the noise that counts.
        known = abs(model.sizes) ** 2 * self.trust[:, None] + 1e-300
        shared = (known * parts * self.trust[:, None]).sum(axis=0) / known.sum(axis=0)
        covariance = inverse(self._normal)

        def variance(slopes: Reals) -> Reals:
            return np.maximum(((slopes @ covariance) * slopes).sum(axis=-1), 0) * shared

        amplitudes = np.maximum(abs(model.sizes), 1e-150)
        along = np.where(model.sizes == 0, 1, model.sizes / amplitudes)
        moved = (self._slopes @ self._shares).view(complex).swapaxes(1, 2) / along[:, :, None]
        radial, across = (_each_alone(self._inverse, way) * parts for way in (along, 1j * along))
        phases = np.sqrt(across + variance(moved.imag)) / amplitudes
        return Deviations(
            np.sqrt(variance(model.ties.imag)) / (2 * np.pi),
            np.sqrt(variance(model.ties.real)),
            np.sqrt(radial + variance(moved.real)),
            np.minimum(phases, np.pi),
        )


class Deviations(NamedTuple):
    at: Reals
    decay: Reals
    amplitude: Reals  # for each row
    phase: Reals


def refit(waves: Waves, model: Model, trust: Reals, least: float, poll: Callable[[], None]) -> Fit:
    """`least` is the power of a sample's rounding error."""
    fit, damping = Fit(waves, model, trust), _RIDGE
    for _ in range(_MOST_STEPS):
        poll()
        noise = fit.cost / (waves.weight * waves.rows) + least * trust.max()
        moved, gain = fit.step(damping)
        # Sizes that were far off leave a cost that is mostly rounding, or at uneven instants error.
        is_rough = fit.pending > (1e6 * fit.cost if waves.places is None else 0) + noise
        if gain <= _SETTLED * noise and not is_rough:
            break
        tried = Fit(waves, fit.model if is_rough else moved, trust)
        if is_rough or tried.cost < fit.cost:
            gained, fit, damping = fit.cost - tried.cost, tried, max(damping / 10, _RIDGE)
            if not is_rough and gained < min(_STALLED * fit.cost, noise / 10):
                break
        elif (damping := max(10 * damping, _FIRST_DAMPING)) > _MOST_DAMPING or gain < noise / 10:
            break
    # A taper is for lines that lie far under the mean noise, by which the steps above end.
    for _ in range(_TAPERED_STEPS * waves.is_tapered):
        fit = Fit(waves, fit.step(_RIDGE)[0], trust)
    return fit
