"""Frames of a stream that may never end, for `stream_tones`, the command line and the socket.

Chunks are added as they come, and taken as pieces of whole frames. A fast stream goes in large
batches however small its chunks are, and a slow one waits for nothing.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._errors import InputError, finite
from .._result import Spectrum
from ..backends._choose import choose_backend
from ..captures._capture import Capture
from ..captures._chunks import Decoder
from ._answers import Answer, AnyPlan, answer_of
from ._find import plan_for
from ._frames import frame_of
from ._inputs import Length, checked_rate, framing
from ._spectra import BAD_SAMPLES
from .joint._plans import spectra_in

_BATCH_SAMPLES, _BATCH_FRAMES = 2**18, 256  # enough to share a batch's fixed cost, and little delay
_LARGEST = 1e150  # beyond it, the square of a sample overflows
_LATE = 1.0  # seconds; about as long as the buffers of a pipe and a sound card last


class Piece(NamedTuple):
    """The samples of some frames in a row."""

    samples: NDArray[Any]
    first: int  # the number of the first frame
    arrivals: list[float]  # when the last sample of each came, in seconds since 1970


class Pace:
    """Tells when frames are taken more slowly than a live source gives them."""

    def __init__(self) -> None:
        self._behind, self._bar = 0.0, _LATE

    def note(self, busy: float, waited: float, covered: float) -> Caveat | None:
        """In seconds: the work on some frames, the wait for their samples, and the time that they
        cover. It warns again whenever the lag has doubled."""
        self._behind = max(0.0, self._behind + busy - waited - covered)
        if self._behind < self._bar:
            self._bar = self._bar if self._behind else _LATE
            return None
        self._bar = 2 * self._behind
        return Caveat(
            "too_slow",
            f"Frames are taken more slowly than the sample rate gives them, and are "
            f"{self._behind:.1f} s behind, so a live source may lose samples. Read the answers "
            "sooner, or raise hop.",
        )


class Stream:
    """`add` and `take` belong to one thread. `results` and `rows` may run in another."""

    def __init__(
        self,
        plan: AnyPlan,
        frame: int,
        hop: int,
        sample_rate: float,
        center_frequency: float | None = None,
        unit: str | None = None,
        skipped: int = 0,
    ) -> None:
        """The first frame begins after the `skipped` samples, which its time still counts."""
        self.plan, self.frame, self.hop = plan, frame, hop
        self._record = Capture(None, sample_rate, center_frequency, unit=unit)
        self._most = max(1, min(_BATCH_SAMPLES // max(frame, hop), _BATCH_FRAMES))
        self._held, self._skip, self._origin = bytearray(), skipped, skipped
        self._type: np.dtype[Any] | None = None
        self._arrivals: list[float] = []
        self.samples = self.frames = 0  # added, and taken

    @property
    def ready(self) -> int:
        """How many frames are whole."""
        return len(self._arrivals)

    @property
    def full(self) -> bool:
        """Whether a whole batch waits. Adding no more until it is taken keeps memory constant."""
        return self.ready >= self._most

    def _widen(self, kind: np.dtype[Any]) -> np.dtype[Any]:
        if self._type is not None and kind != self._type:
            if kind.kind == "c" != self._type.kind:
                raise InputError("the stream began with real samples, so it cannot go on with IQ")
            if (kind := np.result_type(kind, self._type)) != self._type:
                self._held = bytearray(np.frombuffer(self._held, self._type).astype(kind).data)
        self._type = kind
        return kind

    def add(self, samples: NDArray[Any]) -> None:
        """They are copied, so a source may use its buffer again."""
        if not len(samples):
            return
        kind, dropped = self._widen(samples.dtype), min(self._skip, len(samples))
        self._held += np.asarray(samples[dropped:], kind).tobytes()
        self._skip, self.samples = self._skip - dropped, self.samples + len(samples)
        whole = (len(self._held) // kind.itemsize - self.frame) // self.hop + 1
        self._arrivals += [time.time()] * (whole - self.ready)

    def take(self) -> Piece:
        """The next batch, of at least one frame. Call it only while some are `ready`."""
        assert self._type is not None
        count, width = min(self.ready, self._most), self._type.itemsize
        data = self._held[: ((count - 1) * self.hop + self.frame) * width]
        piece = Piece(np.frombuffer(data, self._type), self.frames, self._arrivals[:count])
        self._skip += max(0, count * self.hop - len(self._held) // width)
        del self._held[: count * self.hop * width], self._arrivals[:count]
        self.frames += count
        return piece

    def _are_bad(self, piece: Piece) -> list[bool]:
        samples, count = piece.samples, len(piece.arrivals)
        if samples.dtype.kind not in "fc":
            return [False] * count
        is_good = np.isfinite(samples) & (abs(samples) < np.float64(_LARGEST))
        (places,), starts = (~is_good).nonzero(), self.hop * np.arange(count)
        return (places.searchsorted(starts + self.frame) > places.searchsorted(starts)).tolist()

    def _without_figures(self, record: Capture, how: dict[str, Any]) -> Any:
        """The answer for silence has every field of the plan's other answers, and no tone."""
        silence = replace(record, samples=np.zeros(self.frame, record.samples.dtype))
        (found,) = self.plan.frames(silence, None, **how)
        for spectrum in spectra_in(found):
            spectrum.status, spectrum.reason = "unverified", str(BAD_SAMPLES)
            spectrum.warnings, spectrum.floor, spectrum.explained = (BAD_SAMPLES,), None, None
        return found

    def results(self, piece: Piece, **how: Any) -> list[Any]:
        """What the plan gives for each frame. `how` goes to its `frames`."""
        record, results = replace(self._record, samples=piece.samples), list[Any]()
        for is_bad, run in groupby(self._are_bad(piece)):
            if is_bad:
                results += [self._without_figures(record, how) for _ in run]
            else:
                first, count = len(results), len(list(run))
                results += self.plan.frames(record, self.hop, first=first, count=count, **how)
        for number, (found, arrival) in enumerate(zip(results, piece.arrivals, strict=True)):
            began = (self._origin + (piece.first + number) * self.hop) / record.sample_rate
            for spectrum in spectra_in(found):
                spectrum.start_time, spectrum.wall_time = began + (spectrum.onset or 0), arrival
        return results

    def row(self, piece: Piece, place: int, found: Any, trace: bool) -> Answer:
        """The JSON of one of the piece's results."""
        traced = None
        if trace and BAD_SAMPLES not in found.warnings:
            record = replace(self._record, samples=piece.samples)
            traced = frame_of(record, place * self.hop, self.frame)
        stamp = datetime.fromtimestamp(piece.arrivals[place], UTC).isoformat("T", "milliseconds")
        return answer_of(found, traced) | {"frame": piece.first + place, "wall_time": stamp}

    def rows(self, piece: Piece, trace: bool = False, **how: Any) -> list[Answer]:
        return [self.row(piece, *each, trace) for each in enumerate(self.results(piece, **how))]

    def follow(
        self, chunks: Iterable[NDArray[Any]], **how: Any
    ) -> Iterator[tuple[Piece, list[Any]]]:
        """For a caller that pulls: each batch with its results, before the next chunk is asked
        for. The time that the caller takes over them counts towards `too_slow`."""
        pace, late, waited, since = Pace(), None, 0.0, time.monotonic()
        for chunk in chunks:
            waited, since = waited + time.monotonic() - since, time.monotonic()
            for first in range(0, len(chunk), _BATCH_SAMPLES):
                self.add(chunk[first : first + _BATCH_SAMPLES])
                while self.ready:
                    results = self.results(piece := self.take(), **how)
                    if late:
                        spectra_in(results[0])[0].warnings += (late,)
                    yield piece, results
                    busy, since = time.monotonic() - since, time.monotonic()
                    covered = len(results) * self.hop / self._record.sample_rate
                    late, waited = pace.note(busy, waited, covered), 0.0


def stream_tones(
    chunks: Iterable[Any],
    k: int = 5,
    *,
    frame: Length = 4096,
    hop: Length | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    dtype: str | None = None,
    interleaved: int | None = None,
    channel: int | str | None = None,
    min_amplitude: float | None = None,
    method: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    band: tuple[float, float] | None = None,
    dynamic_range: float | None = None,
    damped: bool = False,
) -> Iterator[Spectrum]:
    """`track_tones` on a stream: a `Spectrum` for each frame, as soon as its last sample has come.

    Memory stays constant. Each result has `start_time`, and `wall_time` as `time.time()` gives it.
    A frame with a sample that is not finite has no tones and a warning, and the stream goes on.

    Args:
        chunks: Arrays of any lengths. A matrix has a column for each channel, as a sound card gives
            it. With `dtype`, they may be bytes, which may end anywhere.
        frame, hop: In samples, or as a time such as "100ms".
        dtype: The sample type of bytes, such as "s16" or "cu8", as for a raw file.
        interleaved: How many channels take turns in vectors or bytes.
        channel: The number, from 0, of the one that is read; or "iq" for the first two together.

    The other arguments are those of `find_tones`.

    >>> x = numpy.cos(2 * numpy.pi * 50 * numpy.arange(2000) / 1000)
    >>> found = primetone.stream_tones(numpy.split(x, 8), frame="1s", sample_rate=1000)
    >>> [(each.start_time, round(each.frequencies.item(), 6)) for each in found]
    [(0.0, 50.0), (1.0, 50.0)]
    """
    rate = 1.0 if sample_rate is None else checked_rate(sample_rate)
    centre = None if center_frequency is None else finite("center_frequency", center_frequency)
    length, step = framing(frame, hop, rate)
    plan = plan_for(length, k, method, min_amplitude, band, dynamic_range, damped)
    choose_backend(backend, workers)  # so that a wrong one is refused before the first chunk
    decoder = Decoder(dtype, interleaved, channel)
    stream = Stream(plan, length, step, rate, centre, decoder.unit)
    batches = stream.follow(map(decoder.samples, chunks), backend=backend, workers=workers)
    return (found for _, results in batches for found in results)
