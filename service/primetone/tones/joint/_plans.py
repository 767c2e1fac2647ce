"""The joint fits as plans: batches and frames, within the limits."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError, LimitError
from ..._result import Spectrum
from ...backends._base import Backend, Buffer
from ...backends._choose import choose_backend
from ...backends._driver import Batch, Job, Step, Steps, run_all
from ...captures._capture import Capture, Channels, changed, rows_of
from ...signals._array import Array
from ...signals._streams import Streams
from .._frames import DenseFrames, frame_of, frame_starts, start_time_of
from .._query import Asked
from .._settings import ToneSettings, asked_at
from .._spectra import describe
from .._uneven import MOST_TONES, is_mostly_gaps
from .._waves import Instants, Waves
from ._analyser import distortions_of
from ._channels import steady_channels
from ._record import Record
from ._ring_down import MOST_MODES, ring_down
from ._source import Wanted

_SAMPLE_BYTES, _DAMPED_SAMPLE_BYTES = 128, 192  # the samples, the residual and its FFTs
_NANOSECONDS = 25  # for each sample of a steady record


class ByChannel(list[Spectrum]):
    """A `Spectrum` for each channel of a file."""

    def __init__(self, spectra: Iterable[Spectrum], names: Iterable[str]) -> None:
        super().__init__(spectra)
        self._names = list(names)

    def to_dict(self) -> dict[str, Any]:
        """The first channel's answer, with all in `by_channel`."""
        answers = [s.to_dict() | {"channel": n} for s, n in zip(self, self._names, strict=True)]
        return answers[0] | {"by_channel": answers}


def spectra_in(found: Any) -> list[Spectrum]:
    return found if isinstance(found, list) else [getattr(found, "spectrum", found)]


class JointPlan:
    """With `wanted` it measures distortion. Otherwise a record may be `Channels`."""

    method = "dense"

    def __init__(self, tones: ToneSettings, damped: bool, wanted: Wanted | None = None) -> None:
        self._tones, self._damped, self._wanted = tones, damped, wanted
        self.length, most = tones.settings.bandwidth, MOST_MODES if damped else MOST_TONES
        self.sample_bytes = _DAMPED_SAMPLE_BYTES if damped else _SAMPLE_BYTES
        if tones.settings.method == "peel":
            raise InputError('damped modes and channels need every sample; use method="auto"')
        if tones.asked.k > most:
            what = "damped modes" if damped else "several channels"
            raise LimitError(f"k is {tones.asked.k:,}, and for {what} it may be {most} at most")

    def _measure(self, batch: Batch, capture: Capture, is_frame: bool) -> Any:
        record = Record.of(batch, rows_of(capture))
        asked = asked_at(self._tones.asked, record.rate, record.real)
        if self._wanted:
            if isinstance(found := distortions_of(record, self._wanted, is_frame)[0], Exception):
                raise found
            return found
        if not isinstance(capture, Channels):
            return ring_down(record, asked, False)[0]
        spectra = ring_down(record, asked, True) if self._damped else steady_channels(record, asked)
        return ByChannel(spectra, (row.channel for row in capture.rows))

    def _measure_all(self, batch: Batch) -> list[Any]:
        results = [self._measure(batch, *given) for given in batch.inputs]
        for found, (capture, _) in zip(results, batch.inputs, strict=True):
            for spectrum, row in zip(spectra_in(found), rows_of(capture), strict=True):
                describe(spectrum, row)
                spectrum.backend = batch.backend.name
                if row._start is not None:
                    spectrum.start_time = row._start + (spectrum.onset or 0)
        return results

    def job(self, capture: Capture, is_frame: bool = False) -> Job:
        if isinstance(capture.samples, Streams):
            raise InputError("damped modes, channels and distortion need every sample, not streams")
        if is_mostly_gaps(capture.times):
            raise InputError(
                "the record is mostly gaps; measure one part, as partial (--partial) does"
            )
        signal, size = Array(capture.samples), self.length * len(rows_of(capture))
        signal._check(self.length)
        if capture.times is not None:
            size = max(size, int(min(float(np.ptp(capture.times)) * capture.sample_rate, 2.0**60)))
        self._require(size)
        return signal, self._steps(capture, size, is_frame)

    def _require(self, size: int) -> None:
        cure = "use frame (--frame)"
        self._tones.settings.require("a fit of every sample", size, self.sample_bytes * size, cure)

    def _steps(self, capture: Capture, size: int, is_frame: bool) -> Steps[Any]:
        return (yield Step(self._measure_all, (), size, _NANOSECONDS), (capture, is_frame))

    def run_many(
        self,
        records: Iterable[Capture],
        *,
        backend: str = "auto",
        workers: int | None = None,
        stop: Callable[[int], bool] | None = None,
        return_errors: bool = False,
        capture: Callable[[Any], Capture] = lambda record: record,
        are_frames: bool = False,
    ) -> list[Any]:
        """As `TonePlan.run_many`. `capture` checks a record, which may then fail on its own."""
        choice = choose_backend(backend, workers)
        return run_all(
            choice, records, lambda x: self.job(capture(x), are_frames), stop, return_errors
        )

    def frames(
        self,
        record: Capture,
        hop: int | None = None,
        *,
        first: int = 0,
        count: int | None = None,
        **how: Any,
    ) -> Iterator[Any]:
        starts = frame_starts(len(record.samples), self.length, hop)[first:][:count]
        is_batched = (
            self._wanted and record.times is None and not isinstance(record.samples, Streams)
        )
        found = (self._together if is_batched else self._in_turn)(record, starts, **how)
        for start, each in zip(starts, found, strict=True):
            began = start_time_of(record, start, self.length)
            if isinstance(each, InputError):
                raise type(each)(f"in the frame at {began:.6g} s: {each}") from None
            if isinstance(each, Exception):
                raise each
            for spectrum in spectra_in(each):
                spectrum.start_time = began + (spectrum.onset or 0)
            yield each

    def _in_turn(self, record: Capture, starts: range, **how: Any) -> Iterator[Any]:
        for start in starts:
            part = changed(record, partial(frame_of, start=start, frame=self.length))
            yield from self.run_many([part], are_frames=True, return_errors=True, **how)

    def _distortions(
        self,
        backend: Backend,
        values: Buffer,
        length: int,
        precision: float,
        asked: Asked,
        poll: Callable[[], None],
    ) -> list[Any]:
        assert self._wanted
        waves = Waves(backend, poll, values, Instants(length, length), precision)
        return distortions_of(Record(waves, asked.sample_rate), self._wanted, True)

    def _together(
        self,
        record: Capture,
        starts: range,
        backend: str = "auto",
        workers: int | None = None,
        stop: Callable[[int], bool] | None = None,
    ) -> Iterator[Any]:
        self._require(self.length)
        choice = choose_backend(backend, workers)
        dense = DenseFrames(choice, record, self.length, self._tones.asked, self._distortions)
        for name, _, batch in dense.batches(starts, stop):
            for found in batch:
                if not isinstance(found, Exception):
                    describe(found.spectrum, record)
                    found.backend = found.spectrum.backend = name
                yield found
