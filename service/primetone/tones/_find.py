"""Tones between bins, in hertz: of a record, of a batch of records, or frame by frame."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, Unpack

from .._errors import InputError, flag
from .._result import Spectrum
from ..backends._choose import choose_backend
from ..backends._driver import Job, run_all, run_one
from ..backends._foreign import as_rows
from ..captures._capture import Capture
from ..grids._grid import Grid
from ..signals._array import Array
from ..signals._streams import Streams
from ..transform.plan._settings import DEFAULT_MEMORY, DEFAULT_SAMPLES
from ._engine import tones_in_rows
from ._frames import (
    DenseFrames,
    frame_of,
    frame_starts,
    frames_in_a_batch,
    in_batches,
    start_time_of,
)
from ._inputs import Length, Reading, Source, as_capture, framing
from ._routes import recover_tones
from ._settings import asked_at, checked_tone_settings, first_tone_stage
from ._span import Span
from ._spectra import describe
from ._uneven import at_instants
from .joint._plans import JointPlan

_LONG_FRAMES = 64  # in one batch, on the sub-linear route


class TonePlan:
    """`find_tones` for records of one length: the grids that it reads first, and batches.

    The arguments are those of `find_tones`, and the limits those of `Plan`.
    """

    def __init__(
        self,
        length: int,
        k: int,
        *,
        method: str = "auto",
        min_amplitude: float | None = None,
        max_samples: int = DEFAULT_SAMPLES,
        max_memory: int = DEFAULT_MEMORY,
        band: tuple[float, float] | None = None,
        dynamic_range: float | None = None,
        damped: bool = False,
    ) -> None:
        self._tones = checked_tone_settings(
            length, k, method, min_amplitude, band, dynamic_range, max_samples, max_memory
        )
        self._joint = JointPlan(self._tones, True) if flag("damped", damped) else None
        self._stage = None if self._joint else first_tone_stage(self._tones)
        self._length = self._tones.settings.bandwidth

    @property
    def method(self) -> str:
        """The route that a run starts on: "dense" or "peel"."""
        return "peel" if self._stage else "dense"

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        length = self._length
        return self._stage.layout.grids if self._stage else (Grid(length, 0, length),)

    def run_many(
        self,
        records: Iterable[Any],
        *,
        sample_rate: float | None = None,
        backend: str = "auto",
        workers: int | None = None,
        stop: Callable[[int], bool] | None = None,
        return_errors: bool = False,
    ) -> list[Any]:
        """As `Plan.run_many`. A record is an array or `Streams` of its runs, or their `Capture`."""
        given = list(as_rows(records))
        if self._joint:
            how: dict[str, Any] = {"backend": backend, "workers": workers, "stop": stop}
            capture = partial(as_capture, sample_rate=sample_rate, center_frequency=None)
            return self._joint.run_many(given, return_errors=return_errors, capture=capture, **how)

        def start(place: int) -> Job:
            record = given[place] = as_capture(given[place], sample_rate, None)
            return self._job(record)

        results = run_all(
            choose_backend(backend, workers), range(len(given)), start, stop, return_errors
        )
        for result, record in zip(results, given, strict=True):
            if isinstance(result, Spectrum):
                describe(result, record)
                result.start_time = record._start
        return results

    def _job(self, record: Capture) -> Job:
        signal = record.samples if isinstance(record.samples, Streams) else Array(record.samples)
        if record.times is not None and isinstance(signal, Array):
            return signal, at_instants(self._tones, signal, record.times, record.sample_rate)
        asked = asked_at(self._tones.asked, record.sample_rate, signal._traits.real)
        return signal, recover_tones(self._tones, self._stage, asked, signal)

    def _run(self, record: Capture, backend: str, workers: int | None) -> Spectrum:
        """For one record, which `as_capture` has checked."""
        if self._joint:
            return self.run_many([record], backend=backend, workers=workers)[0]
        found = run_one(choose_backend(backend, workers), *self._job(record))
        describe(found, record)
        found.start_time = record._start
        return found

    def frames(
        self,
        x: Any,
        hop: int | None = None,
        *,
        first: int = 0,
        count: int | None = None,
        backend: str = "auto",
        workers: int | None = None,
        stop: Callable[[int], bool] | None = None,
        span: Span | None = None,
    ) -> Iterator[Spectrum]:
        """`track_tones` with this plan's length as the frame, a batch at a time.

        `first` and `count` pick some of the frames, by their number in the `span`.
        """
        record, frame = as_capture(x, None, None, span=span), self._length
        how: dict[str, Any] = {"backend": backend, "workers": workers, "stop": stop}
        if self._joint:
            yield from self._joint.frames(record, hop, first=first, count=count, **how)
            return
        starts = frame_starts(len(record.samples), frame, hop)[first:][:count]
        for batch, found in self._batches(record, starts, **how):
            for spectrum, start in zip(found, batch, strict=True):
                if isinstance(spectrum, Exception):
                    raise spectrum
                describe(spectrum, record)
                spectrum.start_time = start_time_of(record, start, frame)
                yield spectrum

    def _batches(
        self, record: Capture, starts: range, **how: Any
    ) -> Iterator[tuple[range, list[Any]]]:
        """Where some frames start, and a `Spectrum` or an error for each."""
        if self._stage or record.times is not None:
            most = _LONG_FRAMES if self._stage else frames_in_a_batch(self._length)
            for batch in in_batches(starts, most):
                parts = [replace(frame_of(record, at, self._length), warnings=()) for at in batch]
                yield batch, self.run_many(parts, **how)
            return
        choice = choose_backend(how["backend"], how["workers"])
        dense = DenseFrames(choice, record, self._length, self._tones.asked, tones_in_rows)
        for name, batch, found in dense.batches(starts, how["stop"]):
            for spectrum in found:
                if isinstance(spectrum, Spectrum):
                    spectrum.backend = name
            yield batch, found


@lru_cache(maxsize=256, typed=True)
def _cached_plan(length: int, k: int, *options: Any) -> TonePlan:
    names = "method", "min_amplitude", "band", "dynamic_range", "damped"
    return TonePlan(length, k, **dict(zip(names, options, strict=True)))


def plan_for(*given: Any) -> TonePlan:
    """Given the length, `k`, `method`, `min_amplitude`, `band`, `dynamic_range` and `damped`."""
    try:
        return _cached_plan(*given)
    except TypeError:  # a value that cannot be hashed, such as a band that is a list
        return _cached_plan.__wrapped__(*given)


def find_tones(
    x: Any,
    k: int = 5,
    *,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    min_amplitude: float | None = None,
    method: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    band: tuple[float, float] | None = None,
    dynamic_range: float | None = None,
    times: Any = None,
    damped: bool = False,
    span: Span | None = None,
    **reading: Unpack[Reading],
) -> Spectrum:
    """The `k` strongest tones of a record, at any frequency: `x ~ sum of c * exp(2*pi*i*f*t)`.

    A real record gives positive frequencies with `x ~ sum of Re(c * exp(2*pi*i*f*t))`, so `abs(c)`
    is the peak of a cosine. Time is zero at the first sample. DC is `offset`, and is no tone.

    Args:
        x: A one-dimensional array, memmap or GPU array; a `Capture`; the path of a file; or a
            Series, DataFrame or DataArray, whose index of times gives the rate or the instants.
        k: How many tones to return at most.
        sample_rate: In hertz; by default a capture's own, or 1.
        center_frequency: In hertz, for `absolute_frequencies`.
        min_amplitude: The weakest tone that must still be found. A long record with fewer than
            `k` tones is read until its floor is this low; without it, as far as the limits allow.
        method: "auto", "dense", or "peel" for the sub-linear route.
        backend, workers: As for `sfft`.
        band: `(low, high)` in hertz, as in `frequencies`. Only tones in it count towards `k`.
        dynamic_range: In decibels. Tones further under the strongest need not be found, so a long
            record is read no deeper than that.
        times: In seconds, one for each sample, where they are not evenly spaced. Tones are then
            sought up to half of `sample_rate`, which by default is that of the usual step.
        damped: Fit a decay for each line, as for a ring-down: `x ~ sum of c * exp((2*pi*i*f - rate)
            * t)`. The number of modes is found, and so is an `onset` after the first sample.
        span: `(start, end)` in seconds from the first sample; either may be None. The answer is
            that for the samples in `[start, end)` alone, and time is zero at its `start_time`.
        reading: For a path or a table, the options of `read_capture`, such as `channel`.

    >>> x = 3 * numpy.cos(2 * numpy.pi * 50.25 * numpy.arange(1000) / 1000)
    >>> t = primetone.find_tones(x, k=5, sample_rate=1000)
    >>> t.frequencies.round(6), t.amplitudes.round(6)
    (array([50.25]), array([3.]))
    """
    record = as_capture(x, sample_rate, center_frequency, times, span, **reading)
    if isinstance(record.samples, Streams):
        raise InputError("streams do not state their record's length; give them to a TonePlan")
    plan = plan_for(len(record.samples), k, method, min_amplitude, band, dynamic_range, damped)
    found = plan._run(record, backend, workers)
    found._source = Source(x, (sample_rate, center_frequency, times, span), reading)
    return found


def track_tones(
    x: Any,
    k: int = 5,
    *,
    frame: Length,
    hop: Length | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    min_amplitude: float | None = None,
    method: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    band: tuple[float, float] | None = None,
    dynamic_range: float | None = None,
    times: Any = None,
    damped: bool = False,
    span: Span | None = None,
    **reading: Unpack[Reading],
) -> list[Spectrum]:
    """`find_tones` on frames of `frame` samples, one every `hop` (by default, end to end).

    Either may be a time, such as "100ms". A last, partial frame is left out. Each result has its
    `start_time`, to which its phases refer. `find_tracks` gives arrays instead, and is quicker.
    With `span`, the frames begin at its start, and their times still count from the record's.
    """
    record = as_capture(x, sample_rate, center_frequency, times, span, **reading)
    length, step = framing(frame, hop, record.sample_rate)
    plan = plan_for(length, k, method, min_amplitude, band, dynamic_range, damped)
    return list(plan.frames(record, step, backend=backend, workers=workers))
