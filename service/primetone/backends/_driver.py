"""Runs recoveries, alone or as a batch.

A recovery is a generator. It decides what to measure next, yields that as a step, and is sent the
outcome. Recoveries that yield equal steps go through the device together.
"""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from .._errors import BackendError, PrimetoneError, StoppedError
from .._result import Spectrum
from ..signals._base import Signal
from ._base import Backend, RefusedError
from ._choose import Choice


class Batch(NamedTuple):
    backend: Backend
    signals: Sequence[Signal]
    inputs: Sequence[Any]  # what each recovery gave with the step
    poll: Callable[[], None]  # raises once nobody wants the outcome


class Step(NamedTuple):
    """`function(batch, *arguments)` gives one outcome for each signal."""

    function: Callable[..., Iterable[Any]]
    arguments: tuple[Hashable, ...]
    bins: int  # held for each signal, which bounds the size of a batch
    each: float = 40  # nanoseconds that one core takes for a bin; 0 where a GPU has no advantage
    k: int = 0  # lines that are fitted in each signal


T = TypeVar("T")
Steps = Generator[tuple[Step, Any], Any, T]
Job = tuple[Signal, Steps[Spectrum]]


def _carry_on() -> None:
    return None


def poll_stop(stop: Callable[[int], bool] | None, numbers: Sequence[int]) -> None:
    if stop and all(map(stop, numbers)):
        raise StoppedError("the transform was stopped before it finished")


def attempt(
    backend: Backend, spare: Backend | None, work: Callable[[Backend], T]
) -> tuple[Backend, T]:
    """Where a GPU refuses the work, it frees its caches and tries again; and then `spare` does."""
    for last in (False, True):
        try:
            return backend, work(backend)
        except RefusedError:
            if last and spare is None:
                raise
        backend.free_caches()  # not before the error has let go of its buffers
    assert spare
    return spare, work(spare)


def _take(
    choice: Choice,
    backend: Backend,
    step: Step,
    signals: Sequence[Signal],
    inputs: Sequence[Any],
    poll: Callable[[], None],
) -> tuple[Backend, Iterable[Any]]:
    """A batch has no spare, since its halves may fit."""
    if backend.name == "cpu":
        return backend, step.function(Batch(backend, signals, inputs, poll), *step.arguments)
    return attempt(
        backend,
        choice.spare_for(signals[0]) if len(signals) == 1 else None,
        lambda taker: step.function(Batch(taker, signals, inputs, poll), *step.arguments),
    )


def run_one(
    choice: Choice,
    signal: Signal,
    recovery: Steps[Spectrum],
    poll: Callable[[], None] = _carry_on,
) -> Spectrum:
    """An answer's `backend` is "cuda" if any of its steps was."""
    signals, outcome, name = (signal,), None, choice.least_name
    while True:
        poll()
        try:
            step, given = recovery.send(outcome)
        except StopIteration as end:
            end.value.backend = name
            return end.value
        backend = choice.backend_for(signal, step.bins, step.each, step.k)
        backend, (outcome,) = _take(choice, backend, step, signals, (given,), poll)
        name = name if backend.name == "cpu" else backend.name


def _run_together(
    choice: Choice,
    jobs: Sequence[Job],
    stop: Callable[[int], bool] | None = None,
) -> list[Spectrum | Exception]:
    """Each job's result, or the error that ended it. One job's error does not touch the others."""
    if len(jobs) == 1:
        try:
            return [run_one(choice, *jobs[0], partial(poll_stop, stop, (0,)))]
        except Exception as error:
            return [error]
    results: dict[int, Spectrum | Exception] = {}
    outcomes: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    inputs: dict[int, Any] = {}
    names = [choice.least_name] * len(jobs)

    def take(backend: Backend, step: Step, numbers: Sequence[int]) -> None:
        parts = [numbers]
        while parts:
            part = parts.pop()
            signals, given = [jobs[n][0] for n in part], [inputs[n] for n in part]
            try:
                poll = partial(poll_stop, stop, part)
                taker, taken = _take(choice, backend, step, signals, given, poll)
                outcomes.update(zip(part, taken, strict=True))
                for number in part if taker.name != "cpu" else ():
                    names[number] = taker.name
            except Exception as error:
                if len(part) == 1 or isinstance(error, BackendError):
                    results.update(dict.fromkeys(part, error))
                else:  # out of memory, or one bad signal
                    parts += [part[len(part) // 2 :], part[: len(part) // 2]]

    while outcomes:
        waiting: dict[tuple[Step, Hashable], list[int]] = {}
        for number in list(outcomes):
            signal, recovery = jobs[number]
            try:
                outcome = outcomes.pop(number)
                if stop:
                    poll_stop(stop, (number,))
                step, inputs[number] = recovery.send(outcome)
            except StopIteration as end:
                end.value.backend = names[number]
                results[number] = end.value
            except Exception as error:
                results[number] = error
            else:
                waiting.setdefault((step, signal._traits), []).append(number)
        for (step, _), numbers in waiting.items():
            try:
                signal, count = jobs[numbers[0]][0], len(numbers)
                backend = choice.backend_for(signal, count * step.bins, step.each, step.k, count)
            except PrimetoneError as error:
                results.update(dict.fromkeys(numbers, error))
                continue
            most = max(1, backend.chunk_bins // step.bins)
            for first in range(0, len(numbers), most):
                take(backend, step, numbers[first : first + most])
    return [results[number] for number in range(len(jobs))]


def run_all(
    choice: Choice,
    inputs: Iterable[Any],
    start: Callable[[Any], Job],
    stop: Callable[[int], bool] | None,
    return_errors: bool,
) -> list[Any]:
    """Runs a job for each input, as a batch. An error is raised, or takes its result's place."""
    results: list[Any] = []
    jobs, places = [], []
    for place, given in enumerate(inputs):
        try:
            jobs.append(start(given))
            places.append(place)
            results.append(None)
        except PrimetoneError as error:
            results.append(error)
    done = _run_together(choice, jobs, stop and (lambda number: stop(places[number])))
    for place, result in zip(places, done, strict=True):
        results[place] = result
    for result in () if return_errors else results:
        if isinstance(result, Exception):
            raise result
    return results
