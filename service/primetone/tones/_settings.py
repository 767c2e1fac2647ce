"""The routes of `find_tones`, and the stages in which the sub-linear one grows."""

from functools import lru_cache
from typing import Any, NamedTuple

from .._errors import InputError, finite, one_of, shown, whole
from ..grids._interpolation import FLAT, Kernel
from ..grids._primes import primes_from
from ..transform.plan._cost import dense_cost, dense_memory, stage_cost
from ..transform.plan._peel_stages import FAINT_RATIO, Stage, rounded_size
from ..transform.plan._settings import DEFAULT_MEMORY, DEFAULT_SAMPLES, Settings, checked_settings
from ._query import Asked

SHORTEST = 16
FIRST_PRECISION = 2e-4  # so that side lobes end a few bins from their tone
LARGEST_PRIME = 2**17
_SHORT = 2**20  # up to here the dense route is quick, and more accurate
_SHORTEST_PEELED = 2**16


class ToneSettings(NamedTuple):
    settings: Settings
    asked: Asked  # at a sample rate of 1, until a record gives its own

    @property
    def dense_fits(self) -> bool:
        length = self.settings.bandwidth
        return self.settings.allows(length, min(dense_memory(length), 64 * length))


def _checked_band(band: Any) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band must be a pair (low, high) in hertz, not {shown(band)}") from None
    low = finite("the band's low end", low)
    return low, finite("the band's high end", high, above=low)


@lru_cache(maxsize=256)
def asked_at(asked: Asked, sample_rate: float, real: bool) -> Asked:
    """The question for a record of this rate. Raises if the record cannot hold the band."""
    if asked.band:
        (low, high), top = asked.band, sample_rate / 2
        if low > top or high < (0 if real else -top):
            raise InputError(
                f"the band {low:.12g} to {high:.12g} Hz lies outside the record's, "
                f"{0 if real else -top:.12g} to {top:.12g} Hz; check the sample rate, and give the "
                "band without the centre frequency"
            )
    return Asked(asked.k, sample_rate, *asked[2:])


def checked_tone_settings(
    length: object,
    k: object,
    method: object,
    min_amplitude: object,
    band: object = None,
    dynamic_range: object = None,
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
        Asked(
            count,
            1.0,
            None if band is None else _checked_band(band),
            None if min_amplitude is None else finite("min_amplitude", min_amplitude, above=0),
            None if dynamic_range is None else finite("dynamic_range", dynamic_range, above=0),
        ),
    )


@lru_cache(maxsize=128)
def tapered_stage(length: int, size: int, kernel: Kernel, precision: float) -> Stage:
    """`precision` stops at what is lost by windowing the instants in place of the elements."""
    primes = primes_from(size, 3)
    return Stage(length, size // 2, primes, FAINT_RATIO, kernel, max(precision, 8 / length))


@lru_cache(maxsize=256)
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
