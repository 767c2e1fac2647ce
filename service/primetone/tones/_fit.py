"""The one least-squares fit of lines in time, whose steps are gpu_kernels/tones/joint.cu.

Distortion, damped modes, channels and uneven instants differ only in the models that they give it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._synthesis import Complexes, Reals
from ..backends._base import Buffer, Launcher
from ._columns import Columns
from ._waves import PRODUCT_NANOSECONDS, SPLINE_TERMS, Fitting, Waves, laid_out, sum_closed

_FOLLOWING_STEPS = 16
_FOLLOWED = 1e-3  # of all that is left; splines take no step that would gain less


Shape = Callable[[Reals], Complexes]  # a line's envelope, at times from 0 to 1


class Model(NamedTuple):
    """The first line is DC. Each of a line's `ties` is a parameter that moves its exponent."""

    exponents: Complexes  # 2*pi*i*at - decay
    sizes: Complexes  # a row for each channel
    ties: Complexes  # a row of at most two for each line
    orders: Reals | None = None  # for each line, how many times it takes each followed tone's phase
    knots: Reals | None = None  # a row for each tone's phase in radians, then for its level less 1
    shapes: Sequence[Shape | None] = ()  # for each line, or for none

    @property
    def at(self) -> Reals:
        return self.exponents.imag / (2 * np.pi)

    @property
    def tied(self) -> int:
        """How many lines there are from the first that has ties."""
        lines = self.ties.nonzero()[0]
        return len(self.ties) - int(lines[0]) if len(lines) else 0

    def only(self, lines: Any) -> "Model":
        orders = None if self.orders is None else self.orders[lines]
        shapes = self.shapes and [self.shapes[n] for n in np.arange(len(self.shapes))[lines]]
        own = self.exponents[lines], self.sizes[:, lines], self.ties[lines]
        return Model(*own, orders, self.knots, shapes)

    def held(self) -> "Model":
        """With only the sizes free."""
        return self._replace(ties=0 * self.ties)


def free(count: int, decays: bool) -> Complexes:
    """The ties of DC and of lines that move on their own."""
    return np.outer(np.arange(count) > 0, [1j, 1] if decays else [1j])


def steady(at: Reals, sizes: Complexes, shapes: Sequence[Shape | None] = ()) -> Model:
    """Of lines that do not decay. The first, at 0, is DC."""
    return Model(
        np.asarray(2j * np.pi * at, complex),
        np.atleast_2d(sizes),
        free(len(at), False),
        shapes=shapes,
    )


def step(
    on: Launcher, head: Fitting, fits: Buffer, groups: Buffer, sums: Buffer, scratch: Buffer
) -> None:
    table, _, words = laid_out(head)
    count = scratch.size // words
    cost = (
        count
        * (2 * head.capacity) ** 2
        * (50 + 2 * head.capacity + head.knots)
        * PRODUCT_NANOSECONDS
    )
    on.launch_serial("step_fit", count, cost, on.table(table), fits, groups, sums, scratch)


def spread(on: Launcher, head: Fitting, fits: Buffer, scratch: Buffer) -> None:
    table, _, words = laid_out(head)
    rows = scratch.size // words * head.rows
    cost = rows * (2 * head.capacity) ** 2 * (50 + 2 * head.capacity) * PRODUCT_NANOSECONDS
    on.launch_serial("spread_fit", rows, cost, on.table(table), fits, scratch)


def states(waves: Waves, head: Fitting, fits: Buffer) -> NDArray[Any]:
    """The kernels' `Joint` of each fit, on the host."""
    return np.frombuffer(waves.backend.download(fits), laid_out(head).fit)


def settle(
    waves: Waves, head: Fitting, fits: Buffer, advance: Callable[[], object]
) -> NDArray[Any]:
    """Advances the fits until all are done, and gives them as they then are."""
    while True:
        waves.poll()
        advance()
        seen = states(waves, head, fits)
        if all(seen["progress"]["is_done"].tolist()):
            return seen


def _joint(head: Fitting, model: Model, units: Any, trust: Any) -> Reals:
    """As the kernels take it."""
    fit, (lines, slots) = np.zeros(1, laid_out(head).fit), model.ties.nonzero()
    progress, row, wave, sized, knots = (fit[name][0] for name in fit.dtype.names or ())
    progress["lines"], progress["free"] = head.capacity, head.parameters
    progress["held"] = head.capacity - model.tied
    row["unit"], row["trust"] = units, trust
    sized["size"], wave["exponent"] = model.sizes, model.exponents
    wave["tie"][lines, slots] = model.ties[lines, slots]
    wave["parameter"][lines, slots] = range(len(lines))
    if model.knots is not None:
        wave["order"][:, : head.tones], knots[:] = model.orders, model.knots.T.ravel()
    if shaped := [line for line, shape in enumerate(model.shapes) if shape]:
        wave["shape"][shaped] = range(1, len(shaped) + 1)
    return fit.view(float)


class _Posed:
    """A model on the device. Its sizes are in those of `units` times the samples."""

    def __init__(self, waves: Waves, model: Model, units: Any, trust: Any) -> None:
        self.waves, count, self.columns = waves, len(model.exponents), None
        head = waves.fitting(count, int(np.count_nonzero(model.ties)))
        if model.knots is not None:
            head = head._replace(
                tones=len(model.knots) // 2,
                pieces=model.knots.shape[1] - (SPLINE_TERMS - 1),
                most_steps=_FOLLOWING_STEPS,
                settled=_FOLLOWED * waves.weight,
            )
        shapes = [shape(waves.instants.turns()) for shape in model.shapes if shape]
        if head.is_uneven or head.tones or shapes:
            self.columns = Columns(waves, head, count, model.tied, shapes)
        self.head = self.columns.head if self.columns else head
        (self.fit,) = waves.backend.upload(_joint(self.head, model, units, trust))
        self.left = waves.backend.empty(waves.rows * waves.count, "f8" if waves.real else "c16")

    def sum(self, with_products: bool = True) -> Buffer:
        waves = self.waves
        if self.columns:
            return self.columns.sum(self.fit, self.left, with_products)
        return sum_closed(
            waves.backend, self.head, self.fit, waves.placed[1], waves.values, self.left
        )


def _unweighted(waves: Waves, left: Buffer) -> NDArray[Any]:
    rows, weights = waves.backend.download(left).reshape(waves.rows, -1), waves.instants.weights
    return rows if weights is None else rows / weights


def weighted_rest(waves: Waves, model: Model, units: Any = 1.0) -> Buffer:
    """What the model leaves as it stands, times the instants' weights."""
    posed = _Posed(waves, model.held(), units, 1)
    posed.sum(with_products=False)
    return posed.left


def rest_of(waves: Waves, model: Model, units: Any = 1.0) -> NDArray[Any]:
    """The same on the host, without weights."""
    return _unweighted(waves, weighted_rest(waves, model, units))


def matches(waves: Waves, model: Model) -> Complexes:
    """At uneven instants, the sums of what the model leaves against each of its lines."""
    posed = _Posed(waves, model.held(), 1, 1)
    assert posed.columns
    return posed.columns.against_lines(posed.sum(with_products=False))


class Deviations(NamedTuple):
    at: Reals
    decay: Reals
    amplitude: Reals  # for each row
    phase: Reals


class Fit:
    """The best model near a start. Sizes and squares are those of `units` times the samples, which
    should be about 1 at most. `trust` is one over the power of each row's noise, in any unit."""

    def __init__(self, waves: Waves, start: Model, trust: Any = 1.0, units: Any = 1.0) -> None:
        posed, backend = _Posed(waves, start, units, trust), waves.backend
        self.waves, self.head, self.buffer, self.left = waves, posed.head, posed.fit, posed.left
        self._scratch = backend.empty(laid_out(posed.head).scratch, "f8")
        groups = posed.columns.groups if posed.columns else no_groups(backend)
        (found,) = settle(
            *(waves, self.head, self.buffer),
            lambda: step(backend, self.head, self.buffer, groups, posed.sum(), self._scratch),
        )
        self.units, self.trust, self.squares = (
            found["row"][name] for name in ("unit", "trust", "squares")
        )
        self.cost = float(self.trust @ self.squares)
        self.model = start._replace(
            exponents=found["wave"]["exponent"].copy(),
            sizes=found["sized"]["size"].copy(),
            knots=None if start.knots is None else found["knots"].reshape(-1, len(start.knots)).T,
        )

    def state(self) -> Any:
        return states(self.waves, self.head, self.buffer)[0]

    def residual(self) -> NDArray[Any]:
        """In the samples' own unit."""
        return _unweighted(self.waves, self.left)

    @cached_property
    def _spread(self) -> Any:
        spread(self.waves.backend, self.head, self.buffer, self._scratch)
        return self.state()

    def energies(self) -> Reals:
        """The squares of each line alone, for each row."""
        return self._spread["sized"]["energy"]

    def swings(self, chosen: NDArray[np.bool_]) -> Reals:
        """The squares of these lines together about their mean, for each row."""
        backend, rows = self.waves.backend, self.waves.rows
        swings, table = backend.empty(rows, "f8"), backend.table(laid_out(self.head).table)
        given = self.buffer, self._scratch, *backend.upload(chosen.astype(np.int64))
        backend.launch("weigh_lines", rows, 0, table, *given, swings)
        return backend.download(swings)

    def own_energies(self) -> Reals:
        """The part of those that no other line could stand in for."""
        along = np.maximum(self._spread["sized"]["held"][..., 0], 1e-300)
        return np.minimum(abs(self.model.sizes) ** 2 / along, self.energies())

    @property
    def _part_of_noise(self) -> float:
        """What a sample's noise of unit power gives each real number that is fitted."""
        return self.head.weight / self.head.effective / (2 - self.head.real)

    def held_variances(self) -> Reals:
        """Of either part of each size, in noise of unit power, if the exponents were known."""
        return self._spread["sized"]["held"][0].mean(axis=1) * self._part_of_noise

    def deviations(self, powers: Any) -> Deviations:
        """`powers` is that of each row's noise in a sample, at the density near each line."""
        wave = self._spread["wave"]
        sized = self._spread["sized"]
        parts = powers * self._part_of_noise
        # The rows that know a line best decide its frequency, and so the noise that counts.
        amplitudes, trust = np.maximum(abs(self.model.sizes), 1e-150), self.trust[:, None]
        known = amplitudes**2 * trust + 1e-300
        shared = (known * parts * trust).sum(axis=0) / known.sum(axis=0)
        along, across = (
            np.sqrt(sized["held"][..., way] * parts + sized["moved"][..., way] * shared)
            for way in (0, 1)
        )
        at = np.sqrt(wave["of_turning"] * shared) / (2 * np.pi)
        decay = np.sqrt(wave["of_decay"] * shared)
        return Deviations(at, decay, along, np.minimum(across / amplitudes, np.pi))


_NO_GROUPS = np.zeros(1, np.int64)


def no_groups(on: Launcher) -> Buffer:
    return on.table(_NO_GROUPS)
