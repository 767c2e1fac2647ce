"""The route for uneven instants: what is left out before the search, and its answer in hertz."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._errors import InputError, LimitError
from .._result import Spectrum
from .._synthesis import Reals
from ..backends._driver import Batch, Step, Steps
from ..signals._array import Array
from ..signals._base import as_doubles, as_vector, require_finite
from ._aliases import better_alias
from ._engine import clicks_sentence
from ._query import Asked
from ._settings import SHORTEST, ToneSettings, asked_at
from ._simulated import filled
from ._uneven_search import Search, covered_share, measured
from ._wander import wander_warnings
from ._waves import Instants, Waves

MOST_TONES = 200  # the normal equations grow as its square
_LEAST_COVERED = 0.1  # with wider gaps, a line cannot be told from its fringes
_SAMPLE_BYTES = 96
_NANOSECONDS = 300
_CLICK, _MOST_CLICKS = 10, 32  # as in gpu_kernels/tones/clicks.cu
_DRIFT_DEGREE = 3  # of a polynomial, which takes little from a tone of three cycles or more
_WORSE_THAN_NONE = Caveat(
    "unexplained",
    "These lines fit the samples worse than none would. The instants are too bunched for a line "
    "that moves or a baseline that wanders; measure one bunch, with span (--from and --to).",
)


def checked_times(times: Any, length: int) -> Reals:
    """In seconds from the earliest."""
    if getattr(getattr(times, "dtype", None), "kind", "") in ("M", "m"):
        times = (times - times.min()) / np.timedelta64(1, "s")
    times = as_vector("times", times)
    if times.dtype.kind == "c" or len(times) != length:
        raise InputError(f"times must be {length:,} real numbers, one for each sample")
    if not np.isfinite(times).all():
        raise InputError(f"time {np.isfinite(times).argmin():,} is NaN or infinite")
    if (seconds := (times - times.min()).astype(float)).max() == 0:
        raise InputError("the times do not advance")
    return seconds


def even_length(span: float, rate: float) -> int:
    """Of the even record that spans so many seconds."""
    return max(round(span * rate) + 1, SHORTEST)


def even_places(times: Reals, rate: float) -> tuple[Reals, int, float]:
    """Where rising times lie on that record, its length, and the hertz of one of its bins."""
    length = even_length(span := float(times[-1] - times[0]), rate)
    return (times - times[0]) * ((length - 1) / span), length, (length - 1) / span / length


def _place_envelopes(found: Any, **where: float) -> None:
    envelopes = [each and each._replace(**where) for each in found._timeline.envelopes]
    found._timeline = found._timeline._replace(envelopes=envelopes)


def _searched(
    batch: Batch, samples: NDArray[Any], times: Reals, asked: Asked, precision: float
) -> tuple[Spectrum, NDArray[Any]]:
    """The answer, and the residual in units of the largest sample."""
    scale = float(abs(samples.view(float)).max()) or 1.0
    times, values, given = filled(times, samples / scale)
    places, length, hertz = even_places(times, asked.sample_rate)
    (sent,), instants = batch.backend.upload(values), Instants.uneven(places, length, values)
    search = Search(
        Waves(batch.backend, batch.poll, sent, instants, precision), covered_share(times)
    )
    band = asked.band and (asked.band[0] / hertz, asked.band[1] / hertz)
    least = asked.min_amplitude and asked.min_amplitude / scale
    fit, judged = search.run(Asked(asked.k, length, band, least, asked.dynamic_range))
    found = measured(search, fit, judged)
    for name in ("frequencies", "frequency_uncertainties", "widths"):
        setattr(found, name, getattr(found, name) * hertz)
    for name in ("coefficients", "amplitude_uncertainties", "offset", "floor"):
        setattr(found, name, getattr(found, name) * scale)
    _place_envelopes(found, rate=length * hertz)
    found.sample_rate, found.samples_read = asked.sample_rate, len(samples)
    return found, fit.residual()[0, given]


def _clicks(residual: NDArray[Any]) -> NDArray[np.intp]:
    """A few samples that hold most of what is left."""
    sizes = np.abs(residual)
    (loud,) = (sizes > _CLICK * sizes.mean()).nonzero()
    bury = 2 * (sizes[loud] @ sizes[loud]) > sizes @ sizes and sizes.max() > 1e-6
    return loud if bury and len(loud) <= min(_MOST_CLICKS, len(sizes) / 50) else loud[:0]


def at_true_instants(
    batch: Batch, values: Any, rows: Any, times: Reals, asked: Asked, precision: float
) -> Spectrum:
    """The tones of `values[rows]`. At uneven instants a click or a drift spreads over all
    frequencies, so both are taken out."""
    samples = as_doubles(require_finite(np.asarray(values))[rows])
    whole, instants = samples, times - times[0]
    first = times[0]
    found, residual = _searched(batch, samples, times, asked, precision)
    warnings: tuple[Caveat, ...] = ()
    if len(clicks := _clicks(residual)):
        warnings = (clicks_sentence(set(np.arange(len(values))[rows][clicks].tolist())),)
        samples, times = np.delete(samples, clicks), np.delete(times, clicks)
        found, residual = _searched(batch, samples, times, asked, precision)
    if drifting := [each for each in found.warnings if each.code == "drift"]:
        scale = abs(samples.view(float)).max()
        drift = scale * np.polynomial.Legendre.fit(times, residual, _DRIFT_DEGREE)(times)
        samples, warnings = samples - drift, (*warnings, *drifting)
        found, _ = _searched(batch, samples, times, asked, precision)
    found.coefficients *= np.exp(2j * np.pi * found.frequencies * (first - times[0]))
    _place_envelopes(found, start=times[0] - first)
    fitted, scale = found._at(instants), abs(whole).max() or 1
    left = (whole - (fitted if whole.dtype.kind == "c" else fitted.real)) / scale
    found.explained = (
        float(1 - left.var() / (whole / scale).var()) if len(found.frequencies) else 0.0
    )
    if found.explained < 0:
        warnings += (_WORSE_THAN_NONE,)
    else:
        warnings += wander_warnings(found, instants, whole, left, scale)
    found.warnings = tuple(dict.fromkeys(warnings + found.warnings))
    return found


def _find(batch: Batch, asked: Asked) -> list[Spectrum]:
    signals: Any = batch.signals
    return [
        at_true_instants(batch, signal.values, rows, times, asked, signal._traits.precision)
        for signal, (times, rows) in zip(signals, batch.inputs, strict=True)
    ]


def is_mostly_gaps(times: Reals | None) -> bool:
    return (
        times is not None and bool(np.ptp(times)) and covered_share(np.sort(times)) < _LEAST_COVERED
    )


def _usable(times: Reals) -> slice:
    """Of rising times: all, unless they are mostly gaps; and then the most that are not."""
    first, end = 0, len(times)
    while times[end - 1] > times[first] and covered_share(times[first:end]) < _LEAST_COVERED:
        cut = first + 1 + int(np.diff(times[first:end]).argmax())
        first, end = (first, cut) if cut - first >= end - cut else (cut, end)
    if end - first < SHORTEST or times[end - 1] == times[first]:
        raise InputError(f"the times have no run of {SHORTEST} instants without a wide gap")
    return slice(first, end)


def at_instants(tones: ToneSettings, signal: Array, times: Reals, rate: float) -> Steps[Spectrum]:
    """`times` are in seconds from the earliest. Tones are sought up to half the `rate`."""
    settings, count = tones.settings, len(times)
    signal._check(settings.bandwidth)
    if signal._traits.device is not None or settings.method == "peel":
        raise InputError(
            'uneven instants need every sample on the host; use method="auto" and a host array'
        )
    if settings.k > MOST_TONES:
        raise LimitError(
            f"k is {settings.k:,}, and at uneven instants it may be {MOST_TONES} at most"
        )
    order: Any = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else None
    given, times = times, times if order is None else times[order]
    part = _usable(times)
    times = times[part]
    size = max(float(times[-1] - times[0]) * rate, count)
    settings.require("a fit at uneven instants", size, _SAMPLE_BYTES * size, "use frames")
    step = Step(_find, (asked_at(tones.asked, rate, signal._traits.real),), int(size), _NANOSECONDS)
    rows = part if order is None else order[part]
    found = yield step, (times, rows)
    found.warnings += better_alias(np.asarray(signal.values)[rows], times, rate)
    found._timeline = found._timeline._replace(length=count, times=given - times[0])
    if len(times) < count:
        found.warnings += (
            Caveat(
                "mostly_gaps",
                f"The record is mostly gaps, so only the {len(times):,} samples from "
                f"{times[0]:.9g} s on were fitted, and the phases are those of that time.",
            ),
        )
    return found
