"""Frames from every sample: a batch of them goes to the device as the rows of one matrix."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

from .._errors import InputError, whole
from ..backends._base import Backend, Buffer, RefusedError
from ..backends._choose import Choice
from ..backends._cpu import CpuBackend
from ..backends._driver import attempt, poll_stop
from ..captures._capture import Capture
from ..signals._array import Array
from ..signals._lazy import part_of
from ..signals._rows import Cut
from ._engine import NANOSECONDS
from ._query import Asked
from ._settings import asked_at

Outcome = tuple[str, range, Any]  # the back end's name, where the frames start, and what was found

_BATCH_SAMPLES, _MOST_FRAMES = 2**20, 1024  # in one batch
_CACHED_SAMPLES, _CACHED_FRAMES = 2**17, 128  # in one whose bins and scratch stay in a core's cache
_MOST_THREADS = 16  # that take batches of their own; more would only wait for Python's lock


def frame_starts(length: int, frame: int, hop: int | None) -> range:
    if length < frame:
        raise InputError(f"frame is {frame:,} samples, but the record has only {length:,}")
    return range(0, length - frame + 1, frame if hop is None else whole("hop", hop, 1, 2**53))


def frame_of(record: Capture, start: int, frame: int) -> Capture:
    rows = slice(start, start + frame)
    times = None if record.times is None else record.times[rows]
    return replace(record, samples=part_of(record.samples, rows), times=times)


def start_time_of(record: Capture, start: int, frame: int) -> float:
    began, rate = record._start, record.sample_rate
    if record.times is None:
        return (start + round(began * rate) if began else start) / rate
    return float(record.times[start : start + frame].min()) + (began or 0)


def frames_in_a_batch(frame: int) -> int:
    return max(1, min(_BATCH_SAMPLES // frame, _MOST_FRAMES))


def in_batches(starts: range, most: int) -> Iterator[range]:
    return (starts[first : first + most] for first in range(0, len(starts), most))


class DenseFrames:
    """`find` takes the arguments of `tones_in_rows`, and gives the outcome of a batch."""

    def __init__(
        self, choice: Choice, record: Capture, frame: int, asked: Asked, find: Callable[..., Any]
    ) -> None:
        self._choice, self._record, self._frame, self._find = choice, record, frame, find
        self._signal = Array(record.samples)
        self._asked = asked_at(asked, record.sample_rate, self._signal._traits.real)
        self._ahead: dict[tuple[Backend, range], Buffer] = {}

    def _rows(self, backend: Backend, starts: range) -> Buffer:
        return backend.rows([Cut(self._record.samples, starts, self._frame)])

    def _run(
        self, starts: range, following: range, poll: Callable[[], None], backend: Backend
    ) -> Any:
        def upload_following() -> None:
            poll()
            if following and backend.name != "cpu" and not self._ahead:
                with suppress(RefusedError):
                    self._ahead[backend, following] = self._rows(backend, following)

        values, self._ahead = self._ahead.get((backend, starts)), {}
        values = self._rows(backend, starts) if values is None else values
        precision = self._signal._traits.precision
        return self._find(backend, values, self._frame, precision, self._asked, upload_following)

    def _batch(
        self, backend: Backend, starts: range, following: range, poll: Callable[[], None]
    ) -> list[Outcome]:
        """In halves, if a GPU has no room for it. A GPU is sent the `following` while it works."""
        poll()
        spare = self._choice.spare_for(self._signal) if len(starts) == 1 else None
        try:
            backend, found = attempt(backend, spare, partial(self._run, starts, following, poll))
        except RefusedError:
            if len(starts) == 1:
                raise
        else:
            return [(backend.name, starts, found)]
        halves = starts[: len(starts) // 2], starts[len(starts) // 2 :]
        return [each for half in halves for each in self._batch(backend, half, range(0), poll)]

    def _by_threads(
        self, workers: int, batches: Iterator[range], poll: Callable[[range], None]
    ) -> Iterator[Outcome]:
        """Each thread takes whole batches, so none waits for another between launches, and one's
        Python runs beside the others' kernels. A few batches are done ahead of the caller."""
        from concurrent.futures import ThreadPoolExecutor  # slow to import

        threads = min(workers, _MOST_THREADS)
        backend, ahead = CpuBackend(workers // threads), deque[tuple[range, Any]]()
        pool = ThreadPoolExecutor(threads, "primetone-frames")
        try:
            for batch in chain(batches, [range(0)] * 2 * threads):
                if batch:
                    ahead.append(
                        (batch, pool.submit(self._run, batch, range(0), lambda: None, backend))
                    )
                if ahead and (not batch or len(ahead) > 2 * threads):
                    poll(ahead[0][0])
                    done, future = ahead.popleft()
                    yield backend.name, done, future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def batches(self, starts: range, stop: Callable[[int], bool] | None) -> Iterator[Outcome]:
        """All go to one back end, since a GPU may repay the job where it would not one batch."""

        def poll(batch: range) -> None:
            poll_stop(stop, range(len(batch)))

        count, most = len(starts), frames_in_a_batch(self._frame)
        job = count * self._frame, NANOSECONDS, self._asked.k, count, max(-(-count // most), 1)
        backend = self._choice.backend_for(self._signal, *job)
        cached = min(_CACHED_SAMPLES // self._frame, _CACHED_FRAMES)
        if isinstance(backend, CpuBackend) and cached and count > 2 * cached * backend.workers:
            most = cached
            if backend.workers > 1:
                yield from self._by_threads(backend.workers, in_batches(starts, most), poll)
                return
        for batch, following in pairwise(chain(in_batches(starts, most), [range(0)])):
            yield from self._batch(backend, batch, following, partial(poll, batch))
