"""The routes of `find_tones`, and the stages in which the sub-linear one grows."""

from functools import lru_cache
from typing import NamedTuple

from .._errors import InputError, finite, one_of, whole
from ..grids._interpolation import FLAT, Kernel
from ..grids._primes import primes_from
from ..transform.plan._cost import dense_cost, dense_memory, stage_cost
from ..transform.plan._peel_stages import FAINT_RATIO, Stage, rounded_size
from ..transform.plan._settings import DEFAULT_MEMORY, DEFAULT_SAMPLES, Settings, checked_settings

SHORTEST = 16
PATCH = 6  # bins on each side of a peak that are fitted
FIRST_PRECISION = 2e-4  # so that side lobes end a few bins from their tone
LARGEST_PRIME = 2**17
_SHORT = 2**20  # up to here the dense route is quick, and more accurate
_SHORTEST_PEELED = 2**16


class ToneSettings(NamedTuple):
    settings: Settings
    min_amplitude: float | None

    @property
    def dense_fits(self) -> bool:
        length = self.settings.bandwidth
        return self.settings.allows(length, min(dense_memory(length), 64 * length))


def checked_tone_settings(
    length: object,
    k: object,
    method: object,
    min_amplitude: object,
    max_samples: object = DEFAULT_SAMPLES,
    max_memory: object = DEFAULT_MEMORY,
) -> ToneSettings:
    length = whole("the number of samples", length, SHORTEST, 2**40)
    one_of("method", method, ("auto", "peel", "dense"))
    if method == "peel" and length < _SHORTEST_PEELED:
        raise InputError(
            f'method="peel" needs {_SHORTEST_PEELED:,} samples, not {length:,}; use "auto"'
        )
    count = min(whole("k", k, 1, 2000), length)
    return ToneSettings(
        checked_settings(
            length, count, method, False, max_samples=max_samples, max_memory=max_memory
        ),
        None if min_amplitude is None else finite("min_amplitude", min_amplitude, above=0),
    )


@lru_cache(maxsize=128)
def tapered_stage(length: int, size: int, kernel: Kernel, precision: float) -> Stage:
    """`precision` stops at what is lost by windowing the instants in place of the elements."""
    primes = primes_from(size, 3)
    return Stage(length, size // 2, primes, FAINT_RATIO, kernel, max(precision, 8 / length))


def first_tone_stage(tones: ToneSettings) -> Stage | None:
    """None for the dense route. Raises if the route is beyond the limits."""
    settings = tones.settings
    length, method = settings.bandwidth, settings.method
    if method == "dense" or (method == "auto" and length <= _SHORT and tones.dense_fits):
        if not tones.dense_fits:
            settings.require('method="dense"', length, 64 * length, 'use method="auto"')
        return None
    stage = tapered_stage(length, rounded_size(12 * settings.k + 240), FLAT, FIRST_PRECISION)
    if dense_is_cheaper(tones, stage):
        return None
    settings.require("peeling", stage.layout.points, stage.memory, "lower k")
    return stage


def dense_is_cheaper(tones: ToneSettings, stage: Stage) -> bool:
    settings = tones.settings
    slow = 2 * stage_cost(stage, 4 * settings.k) > dense_cost(settings.bandwidth, True)
    return settings.method == "auto" and slow and tones.dense_fits
