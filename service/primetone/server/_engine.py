"""The workers that compute, away from the event loop, and merge requests that share a plan."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from .. import BackendError, StoppedError
from ..backends._choose import choose_backend, gpus_for, work_on
from ._log import log
from ._metrics import Metrics
from ._problems import Problem
from ._settings import Settings

_UNWATCHED_SECONDS = 0.05  # most jobs are done before it would pay to watch their client

_Departure = Callable[[], Awaitable[Any]]  # returns once the client has left


class Work(NamedTuple):
    """A checked request. Those with the same `plan` and `options` run as one batch."""

    plan: Any  # has `run_many`
    signal: Any
    finish: Callable[[Any], Any]  # turns the plan's result into the answer
    heavy: bool = False
    options: tuple[tuple[str, Hashable], ...] = ()


class Alone:
    """In place of a plan, for work that cannot be merged. Its signal is a function."""

    @staticmethod
    def run_many(signals: list[Any], *, return_errors: bool, **options: Any) -> list[Any]:
        return [signals[0](**options)]


class _Job:
    __slots__ = ("future", "gone", "prepare", "started", "watcher", "work")

    def __init__(
        self, prepare: Callable[[], Work], gone: _Departure | None, future: asyncio.Future[Any]
    ) -> None:
        self.prepare, self.gone, self.future, self.started = prepare, gone, future, False
        self.work: Work | None = None
        self.watcher: asyncio.Task[None] | None = None


def _settle(outcomes: list[tuple[_Job, Any]]) -> None:
    for job, outcome in outcomes:
        if not job.future.done():
            job.future.set_result(outcome)


class _Lane(NamedTuple):
    queue: SimpleQueue[_Job | None]
    backend: str
    gpu: int | None
    most: int  # jobs in a batch


class Engine:
    """Quick requests have workers of their own, and so never wait for a long one.

    Each GPU has two workers, whose streams overlap. With "auto", quick requests stay on the CPU.
    """

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings, self.metrics = settings, metrics
        choice = choose_backend(settings.backend, settings.threads)
        gpus, most = range(gpus_for(choice)), settings.max_batch
        self.backend = "cuda" if gpus else "cpu"
        self.fault: str | None = None
        self._quick: SimpleQueue[_Job | None] = SimpleQueue()
        self._long: SimpleQueue[_Job | None] = SimpleQueue()
        if choice.least_name == "cuda":
            queues = self._quick, self._long
            self._lanes = [_Lane(queue, "cuda", gpu, most) for queue in queues for gpu in gpus]
        else:
            long = [_Lane(self._long, "auto", gpu, most) for gpu in (*gpus, *gpus)]
            long = long or [_Lane(self._long, "cpu", None, 1)]
            self._lanes = [_Lane(self._quick, "cpu", None, most), *long]
        self._busy: set[int] = set()
        self._unwatched: dict[_Job, int] = {}  # with the sweep that each came after
        self._sweeps, self._sweeping = 0, False
        metrics.working.set_function(self._busy.__len__)

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._threads = [
            threading.Thread(target=self._serve, args=(lane,), daemon=True) for lane in self._lanes
        ]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        for lane in self._lanes:
            lane.queue.put(None)
        for thread in self._threads:
            thread.join(5)

    async def run(
        self, prepare: Callable[[], Work], large: bool = False, gone: _Departure | None = None
    ) -> Any:
        """The answer to what `prepare` describes."""
        if self.fault:
            raise BackendError(self.fault)
        job = _Job(prepare, gone, self._loop.create_future())
        self._unwatched[job] = self._sweeps
        if not self._sweeping:
            self._sweep()
        (self._long if large else self._quick).put(job)
        try:
            outcome = await job.future
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
        finally:
            self._unwatched.pop(job, None)
            if job.watcher:
                job.watcher.cancel()
            job = outcome = None  # type: ignore[assignment]  # an error holds this frame

    def _sweep(self) -> None:
        """Watches the jobs that outlast a whole interval. A timer for each would cost more."""
        for job in [job for job, sweep in self._unwatched.items() if sweep < self._sweeps]:
            del self._unwatched[job]
            job.watcher = asyncio.create_task(self._watch(job))
        self._sweeps, self._sweeping = self._sweeps + 1, bool(self._unwatched)
        if self._sweeping:
            self._loop.call_later(min(_UNWATCHED_SECONDS, self.settings.max_seconds), self._sweep)

    async def _watch(self, job: _Job) -> None:
        seconds = self.settings.max_seconds
        try:
            await asyncio.wait_for(job.gone() if job.gone else asyncio.Event().wait(), seconds)
            problem = Problem(400, "left", "the client has left")
        except TimeoutError:
            told = f"no answer within this server's limit of {seconds:g} s (PRIMETONE_MAX_SECONDS)"
            problem = Problem(503, "time" if job.started else "busy", told)
        self.metrics.dropped.inc()
        _settle([(job, problem)])

    def _serve(self, lane: _Lane) -> None:
        try:
            if lane.gpu is not None:
                work_on(lane.gpu)
        except Exception as error:
            self._fail(error)
        while self._take(lane):
            pass

    def _take(self, lane: _Lane) -> bool:
        """Computes whatever is waiting, so a lone job starts at once. False when told to stop."""
        queue = lane.queue
        jobs = [queue.get()]
        with suppress(Empty):
            while len(jobs) < lane.most and jobs[-1] and not queue.empty():
                jobs.append(queue.get_nowait())
        self._busy.add(threading.get_ident())
        batches: dict[Hashable, list[tuple[_Job, Work]]] = defaultdict(list)
        for job in filter(None, jobs):
            if job.future.done():
                continue
            try:
                job.work = work = job.work or job.prepare()
            except Exception as error:
                self._answer([(job, error)])
                continue
            if work.heavy and queue is not self._long:
                self._long.put(job)
            else:
                batches[job if work.plan is Alone else (id(work.plan), work.options)].append(
                    (job, work)
                )
        for batch in batches.values():
            self._answer(self._compute(batch, lane.backend))
        self._busy.discard(threading.get_ident())
        return jobs[-1] is not None

    def _compute(self, batch: list[tuple[_Job, Work]], backend: str) -> list[tuple[_Job, Any]]:
        first = batch[0][1]
        self.metrics.batches.observe(len(batch))
        for job, _ in batch:
            job.started = True
        try:
            results = first.plan.run_many(
                [work.signal for _, work in batch],
                stop=lambda number: batch[min(number, len(batch) - 1)][0].future.done(),
                return_errors=True,
                backend=backend,
                workers=self.settings.threads,
                **dict(first.options),
            )
        except Exception as error:
            results = [error] * len(batch)
        outcomes = []
        for (job, work), result in zip(batch, results, strict=True):
            if isinstance(result, BackendError):
                self._fail(result)
            try:
                outcomes.append(
                    (job, result if isinstance(result, Exception) else work.finish(result))
                )
            except Exception as error:
                outcomes.append((job, error))
        return outcomes

    def _answer(self, outcomes: list[tuple[_Job, Any]]) -> None:
        for job, outcome in outcomes:
            job.work = None
            if isinstance(outcome, ValueError | MemoryError | Problem | StoppedError):
                # A traceback would keep the request's samples until the next garbage collection.
                outcome.__traceback__ = outcome.__context__ = outcome.__cause__ = None
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(_settle, outcomes)

    def _fail(self, error: Exception) -> None:
        self.fault = str(error)
        log("device_failed", message=self.fault)
