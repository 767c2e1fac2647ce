"""Tones far above the Nyquist limit, from a bank of slow converters."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..._errors import InputError, finite, shown, whole
from ..._result import Spectrum
from ...backends._foreign import as_samples
from ...captures._capture import Capture
from .._find import find_tones
from .._inputs import as_capture
from ._rates import MOST_STREAMS, proposed_rates, widest_top
from ._unfold import Stream, unfold

_MOST_TONES = 100


class Adc(NamedTuple):
    """One converter's stream. Sample n is taken at `delay + n / sample_rate` seconds."""

    samples: Any
    sample_rate: float
    delay: float = 0.0


def _band(band: Any, real: bool) -> tuple[float, float]:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band must be a pair (low, high) in hertz, not {shown(band)}") from None
    low = finite("the band's low end", low)
    if real and low < 0:
        raise InputError(
            f"real streams have no negative frequencies; start the band at 0, not {low:g}"
        )
    return low, finite("the band's high end", high, above=low)


def propose_rates(
    band: tuple[float, float], k: int, max_rate: float, *, real: bool = True
) -> list[float]:
    """Rates of at most `max_rate` for `k + 2` converters (32 at most), to find `k` tones in `band`.

    >>> primetone.propose_rates((0, 1e9), k=3, max_rate=10e6)
    [9980000.0, 9820000.0, 9740000.0, 9580000.0, 9340000.0]
    """
    low, high = _band(band, real)
    count = min(whole("k", k, 1, _MOST_TONES) + 2, MOST_STREAMS)
    return proposed_rates(
        2 * high if real else high - low, count, finite("max_rate", max_rate, above=1e-9)
    )


def _as_adc(given: Any) -> Adc:
    """A path or a capture states its own rate, unless it stands in an `Adc`."""
    adc = Adc(*given) if isinstance(given, tuple | list) else None
    if not adc and not isinstance(given, str | os.PathLike | Capture):
        raise InputError("a converter is an Adc(samples, sample_rate), a Capture or a path")
    rate = adc and finite("sample_rate", adc.sample_rate, above=0)
    record = as_capture(adc.samples if adc else given, rate, None)
    if record.times is not None:
        raise InputError("a bank needs evenly spaced samples, and these are not")
    return Adc(record.samples, record.sample_rate, adc.delay if adc else 0.0)


def find_bank_tones(
    adcs: Iterable[Adc | Capture | str | os.PathLike[str]],
    k: int = 5,
    *,
    band: tuple[float, float],
    backend: str = "auto",
    workers: int | None = None,
) -> Spectrum:
    """The `k` strongest tones in `band` of one signal that several converters have sampled.

    The streams are all real or all IQ, and their clocks share one reference. The result is like
    that of `find_tones`, with phases at time zero.
    """
    k = whole("k", k, 1, _MOST_TONES)
    bank = list(map(_as_adc, adcs))
    whole("the number of streams", len(bank), 1, MOST_STREAMS)
    arrays = [as_samples(adc.samples) for adc in bank]
    rates = [adc.sample_rate for adc in bank]
    delays = [finite("delay", adc.delay) for adc in bank]
    real = arrays[0].dtype.kind != "c"
    if any((samples.dtype.kind != "c") != real for samples in arrays):
        raise InputError("some streams are real and some are IQ; a bank's must be all of one kind")
    low, high = _band(band, real)
    top = widest_top(rates, [len(samples) for samples in arrays], low, high, real)
    if top < high:
        raise InputError(
            f"these rates cannot resolve {low:.12g} to {high:.12g} Hz; the widest band that they "
            f"can is {low:.12g} to {top:.12g} Hz. `primetone plan` proposes rates"
        )
    streams = []
    for samples, rate, delay in zip(arrays, rates, delays, strict=True):
        found = find_tones(samples, 2 * k + 4, sample_rate=rate, backend=backend, workers=workers)
        streams.append(Stream(rate, delay, len(samples), found))
    return unfold(streams, k, low, high, real)
