"""Computes away from the event loop: merges requests that share a plan, and starts long ones."""

import asyncio
import itertools
import threading
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from time import perf_counter, sleep
from typing import Any

from ... import BackendError, StoppedError
from ...backends._choose import choose_backend, gpus_for, work_on
from .._log import log
from .._metrics import Metrics
from .._problems import Problem, client_left, out_of_time
from .._settings import Settings
from ._turns import SLICE_SECONDS, Allowance, Crew, Room, Slices, Turns
from ._work import Work, outcomes_of

_STREAMS = 2  # long jobs at a time on a GPU, so that one's copies overlap the other's kernels
# Jobs under this share of max_memory have room of their own, and never wait for a large one.
_MODEST_SHARE = 1 / 16
_LEAST_MEMORY = 2**23  # counted for any long job, for its thread and that thread's scratch
# Threads that are kept when idle, and those that do quick work at once, are not counted in a room.
# Each may hold 40 MiB of scratch, so their number follows max_memory.
_MEMORY_FOR_A_THREAD, _FEWEST_THREADS = 2**28, 3
_LAST_SECONDS = 5.0  # for work that was given up to reach its next launch, at shutdown

_Departure = Callable[[], Awaitable[Any]]  # returns once the client has left


class _Job:
    __slots__ = (
        "arrival",
        "deadline",
        "future",
        "gone",
        "loading",
        "prepare",
        "started",
        "watcher",
    )

    def __init__(
        self,
        prepare: Callable[[], Work],
        loading: int,
        gone: _Departure | None,
        arrival: int,
        deadline: float,
    ) -> None:
        self.deadline = deadline
        self.prepare, self.loading, self.gone, self.arrival = prepare, loading, gone, arrival
        self.future: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self.started = False
        self.watcher: asyncio.Task[None] | None = None


_Batch = list[tuple[_Job, Work]]
_Outcomes = list[tuple[_Job, Any]]


def _settle(outcomes: _Outcomes) -> None:
    for job, outcome in outcomes:
        if not job.future.done():
            job.future.set_result(outcome)


class _Device:
    """The CPU, or one GPU."""

    def __init__(self, backend: str, settle: Callable[[], None], width: int, threads: int) -> None:
        self.backend, self.crew, self.turns = backend, Crew(settle, threads), Turns(width)
        self.long_jobs: set[int] = set()
        self.shift = 0  # of the thread that takes quick work here
        self.busy_since: dict[int, float] = {}  # by shift


class Engine:
    """Quick work passes through one queue. Long work has threads of its own, which take turns.

    A thread whose quick work proves long is relieved by another. With "auto", quick work stays on
    the CPU.
    """

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings, self.metrics = settings, metrics
        choice = choose_backend(settings.backend, settings.threads)
        name = "cuda" if choice.least_name == "cuda" else "auto"
        self._threads = threads = max(_FEWEST_THREADS, settings.max_memory // _MEMORY_FOR_A_THREAD)
        gpus = [
            _Device(name, partial(self._bind, n), _STREAMS, threads)
            for n in range(gpus_for(choice))
        ]
        self._quick = gpus if name == "cuda" else [_Device("cpu", lambda: None, 1, threads)]
        self._long = gpus or self._quick
        self.backend = "cuda" if gpus else "cpu"
        self.fault: str | None = None
        self._queue: SimpleQueue[Callable[[_Device], _Outcomes] | None] = SimpleQueue()
        self._filling: dict[Hashable, _Batch] = {}  # batches that have not begun
        self._lock = threading.Lock()
        self._rooms = Room(settings.max_memory), Room(settings.max_memory // 4)
        self.inputs = Allowance(settings.max_memory // 2)  # parsed JSON, and the frames of sockets
        self._busy: set[int] = set()
        self._open: dict[_Job, int] = {}  # with the sweep that each came after
        self._arrivals, self._sweeps, self._sweeping = itertools.count(), 0, False
        metrics.working.set_function(self._busy.__len__)

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        for device in self._quick:
            self._relieve(device)
        for device in self._long:
            device.crew.run(lambda: None)  # so that a GPU that fails its self-test shows at once

    def stop(self) -> None:
        for _ in self._quick:
            self._queue.put(None)
        for device in (*self._quick, *self._long):
            device.crew.dismiss()
        deadline = perf_counter() + _LAST_SECONDS
        while self._busy and perf_counter() < deadline:
            sleep(SLICE_SECONDS)

    async def run(
        self,
        prepare: Callable[[], Work],
        loading: int = 0,
        gone: _Departure | None = None,
        deadline: float | None = None,
    ) -> Any:
        """The answer to what `prepare` describes. If that is long work itself, `loading` is the
        memory that it may take. `deadline` is on the clock `perf_counter`."""
        if self.fault:
            raise BackendError(self.fault)
        deadline = deadline or perf_counter() + self.settings.max_seconds
        job = _Job(prepare, loading, gone, next(self._arrivals), deadline)
        self._open[job] = self._sweeps
        if not self._sweeping:
            self._sweep()
        if loading:
            self._start_long(partial(self._prepare, job), [job], loading)
        else:
            self._queue.put(partial(self._prepare, job))
        try:
            outcome = await job.future
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
        finally:
            del self._open[job]
            if job.watcher:
                job.watcher.cancel()
            job = outcome = None  # type: ignore[assignment]  # an error holds this frame

    def _sweep(self) -> None:
        """Sees to whatever outlasts a whole slice. A timer for each job would cost more."""
        for job, sweep in self._open.items():
            if sweep < self._sweeps and not job.watcher:
                job.watcher = asyncio.create_task(self._watch(job))
        for device in self._quick:
            now = perf_counter()
            is_overdue = now - device.busy_since.get(device.shift, now) > SLICE_SECONDS
            if is_overdue and len(device.busy_since) < self._threads:
                self._relieve(device)
        self._sweeps, self._sweeping = self._sweeps + 1, bool(self._open)
        if self._sweeping:
            self._loop.call_later(min(SLICE_SECONDS, self.settings.max_seconds), self._sweep)

    async def _watch(self, job: _Job) -> None:
        seconds = job.deadline - perf_counter()
        try:
            await asyncio.wait_for(job.gone() if job.gone else asyncio.Event().wait(), seconds)
            problem = client_left()
        except TimeoutError:
            problem = out_of_time(self.settings.max_seconds, job.started)
        self.metrics.dropped.inc()
        _settle([(job, problem)])

    def _bind(self, gpu: int) -> None:
        try:
            work_on(gpu)
        except Exception as error:
            self._fail(error)

    def _relieve(self, device: _Device) -> None:
        """Puts a new thread on the queue. The one before it ends with the task that it has."""
        with suppress(RuntimeError):  # no thread can be started now; the next sweep tries again
            device.crew.run(partial(self._serve, device, device.shift + 1))
            device.shift += 1

    def _serve(self, device: _Device, shift: int) -> None:
        while device.shift <= shift and (task := self._queue.get()):
            device.busy_since[shift] = perf_counter()
            self._busy.add(threading.get_ident())
            self._answer(task(device))
            self._busy.discard(threading.get_ident())
            del task, device.busy_since[shift]

    def _start_long(self, task: Callable[..., _Outcomes], jobs: list[_Job], memory: int) -> bool:
        device, memory = min(self._long, key=lambda d: len(d.long_jobs)), max(memory, _LEAST_MEMORY)
        room, first = self._rooms[memory <= _MODEST_SHARE * self.settings.max_memory], jobs[0]

        def run() -> Callable[[], None]:
            self._busy.add(threading.get_ident())
            with room.held(memory, first.arrival, lambda: all(job.future.done() for job in jobs)):
                (slices := Slices(device.turns)).give_way()
                outcomes = task(device, slices)
                slices.end()
            device.long_jobs.discard(id(task))
            self._busy.discard(threading.get_ident())
            return partial(self._answer, outcomes)

        device.long_jobs.add(id(task))
        try:
            device.crew.run(run)
        except RuntimeError:  # there is no memory for a thread's stack
            device.long_jobs.discard(id(task))
            self._answer([(job, MemoryError()) for job in jobs])
            return False
        return True

    def _prepare(self, job: _Job, *_: object) -> _Outcomes:
        """A new batch goes to the end of the queue, so whatever is waiting can join it."""
        if job.future.done():
            return []
        try:
            work = job.prepare()
        except Exception as error:
            return [(job, error)]
        is_long = work.heavy or bool(job.loading)
        kind = work.kind, is_long
        most = 1 if is_long and self.backend == "cpu" else self.settings.max_batch
        with self._lock:
            if 0 < len(batch := self._filling.get(kind, [])) < most:
                batch.append((job, work))
                return []
            batch = self._filling[kind] = [(job, work)]
        compute = partial(self._compute, kind, batch)
        if not is_long:
            self._queue.put(compute)
        elif not self._start_long(compute, [job], max(work.memory, job.loading)):
            return [(other, MemoryError()) for other, _ in self._close(kind, batch)]
        return []

    def _close(self, kind: Hashable, batch: _Batch) -> _Batch:
        """Those of its jobs that are still wanted. No other can join it from now on."""
        with self._lock:
            if self._filling.get(kind) is batch:
                del self._filling[kind]
        return [pair for pair in batch if not pair[0].future.done()]

    def _compute(
        self, kind: Hashable, batch: _Batch, device: _Device, taken: Slices | None = None
    ) -> _Outcomes:
        if not (batch := self._close(kind, batch)):
            return []
        jobs, slices = [job for job, _ in batch], taken or Slices(device.turns)
        self.metrics.batches.observe(len(jobs))
        for job in jobs:
            job.started = True

        if is_elsewhere := batch[0][1].is_elsewhere:
            slices.end()

        def stop(number: int) -> bool:
            if not is_elsewhere:
                slices.between_launches()
            return jobs[min(number, len(jobs) - 1)].future.done()

        how = {"stop": stop, "backend": device.backend, "workers": self.settings.threads}
        outcomes = outcomes_of([work for _, work in batch], **how)
        slices.end()
        return list(zip(jobs, outcomes, strict=True))

    def _answer(self, outcomes: _Outcomes) -> None:
        if not outcomes:
            return
        for _, outcome in outcomes:
            if isinstance(outcome, BackendError):
                self._fail(outcome)
            elif isinstance(outcome, ValueError | MemoryError | Problem | StoppedError):
                # A traceback would keep the request's samples until the next garbage collection.
                outcome.__traceback__ = outcome.__context__ = outcome.__cause__ = None
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(_settle, outcomes)

    def _fail(self, error: Exception) -> None:
        self.fault = str(error)
        log("device_failed", message=self.fault)
