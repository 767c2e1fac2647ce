"""How long work shares a device: threads to run on, turns to take, and room in memory.

Each long job has a thread, and gives way between launches once its slice is over. One that cannot,
inside a long FFT say, stops counting; the operating system then shares the cores.
"""

import asyncio
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from time import perf_counter  # on Windows, `monotonic` ticks every 16 ms

SLICE_SECONDS = 0.025  # hundreds of times what it costs to change threads
_OVERDUE_SECONDS = 4 * SLICE_SECONDS
_YOUNG_SECONDS = 0.5  # of work done; until then a job's client is taken to be waiting on it
_SMALL_SHARE = 1 / 64  # of an allowance; a request for less need not wait behind a larger one
_SPARE_SECONDS = 60.0  # for which an idle thread keeps its scratch memory and FFT plans

# It may return a last step, for when its thread is free again. A client that asks again as soon as
# it has its answer then gets the same thread, whose scratch memory is in place.
Task = Callable[[], Callable[[], None] | None]


class Crew:
    """Starts each task at once, on an idle thread or a new one. `settle` readies a new thread.

    A thread keeps its scratch memory, so only `most_kept` of them outlive their first task.
    """

    def __init__(self, settle: Callable[[], None], most_kept: int) -> None:
        self._settle, self._lock, self._places = settle, threading.Lock(), most_kept
        self._idle: list[SimpleQueue[Task | None]] = []
        self._is_dismissed = False

    def run(self, task: Task) -> None:
        with self._lock:
            if self._idle:
                return self._idle.pop().put(task)
        inbox: SimpleQueue[Task | None] = SimpleQueue()
        inbox.put(task)
        threading.Thread(target=self._work, args=(inbox,), daemon=True).start()

    def dismiss(self) -> None:
        with self._lock:
            self._is_dismissed = True
            while self._idle:
                self._idle.pop().put(None)

    def _work(self, inbox: SimpleQueue[Task | None]) -> None:
        self._settle()
        is_kept = False
        while True:
            try:
                task = inbox.get(timeout=_SPARE_SECONDS)
            except Empty:
                with self._lock:
                    if inbox in self._idle[:-1]:  # the latest stays, so that one is always warm
                        self._places += 1
                        return self._idle.remove(inbox)
                continue
            if task is None:
                return
            last_step = task()
            del task  # it holds a request's samples
            with self._lock:
                if self._places and not is_kept:
                    self._places, is_kept = self._places - 1, True
                self._idle.append(inbox) if is_kept and not self._is_dismissed else inbox.put(None)
            if last_step:
                last_step()
            del last_step


class Turns:
    """`width` jobs run at a time. Young jobs and old ones each have a line, served alternately, so
    that a short job passes any number of long ones, and no number of short ones stops a long."""

    def __init__(self, width: int) -> None:
        self._width, self._changed = width, threading.Condition()
        self._lines: deque[deque[object]] = deque([deque(), deque()])
        self._young, self._old = self._lines
        self._running: dict[object, float] = {}  # with the time when each turn began

    def _has_place(self) -> bool:
        now = perf_counter()
        return sum(now - began < _OVERDUE_SECONDS for began in self._running.values()) < self._width

    def wait(self, job: object, is_young: bool) -> None:
        """Ends the job's turn, if it has one, and returns at the start of its next."""
        with self._changed:
            self._running.pop(job, None)
            (line := self._young if is_young else self._old).append(job)
            self._changed.notify_all()
            while not (
                (is_next := (self._lines[0] or self._lines[1])[0] is job) and self._has_place()
            ):
                self._changed.wait(SLICE_SECONDS if is_next else None)
            line.popleft()
            self._lines.rotate(line is self._lines[0])
            self._running[job] = perf_counter()
            self._changed.notify_all()

    def leave(self, job: object) -> None:
        with self._changed:
            if self._running.pop(job, None):
                self._changed.notify_all()


class Slices:
    """One job's use of the turns. Its first slice is free, unless it begins with `give_way`."""

    __slots__ = ("_began", "_has_turn", "_turns", "_worked")

    def __init__(self, turns: Turns) -> None:
        self._turns, self._began, self._worked = turns, perf_counter(), 0.0
        self._has_turn = False

    def give_way(self) -> None:
        self._worked += perf_counter() - self._began
        self._turns.wait(self, self._worked < _YOUNG_SECONDS)
        self._began, self._has_turn = perf_counter(), True

    def between_launches(self) -> None:
        if perf_counter() - self._began > SLICE_SECONDS:
            self.give_way()

    def end(self) -> None:
        if self._has_turn:
            self._turns.leave(self)


class Room:
    """Bytes that started jobs may plan on together. The earliest request that waits goes first."""

    def __init__(self, size: int) -> None:
        self._size, self._used = size, 0
        self._changed, self._tickets = threading.Condition(), itertools.count()
        self._waiting: set[tuple[int, int]] = set()

    @contextmanager
    def held(self, size: int, arrival: int, is_given_up: Callable[[], bool]) -> Iterator[None]:
        size, ticket = min(size, self._size), (arrival, next(self._tickets))
        with self._changed:
            self._waiting.add(ticket)
            while not is_given_up() and (
                ticket != min(self._waiting) or self._used + size > self._size
            ):
                self._changed.wait(_YOUNG_SECONDS)
            self._waiting.remove(ticket)
            self._used += size
            self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._used -= size
                self._changed.notify_all()


class Allowance:
    """Bytes that requests hold between their jobs. It belongs to the event loop.

    It is apart from `Room`, since those who hold these bytes wait for that.
    """

    def __init__(self, size: int) -> None:
        self.size, self._used = size, 0
        self._line, self._freed = asyncio.Lock(), asyncio.Event()

    def take_if_free(self, size: int) -> bool:
        fits = self._used + size <= self.size
        self._used += size * fits
        return fits

    async def take(self, size: int) -> None:
        if size <= _SMALL_SHARE * self.size and self.take_if_free(size):
            return
        async with self._line:
            while not self.take_if_free(size):
                self._freed.clear()
                await self._freed.wait()

    def give_back(self, size: int) -> None:
        self._used -= size
        self._freed.set()
