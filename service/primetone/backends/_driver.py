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
from ._base import Backend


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


T = TypeVar("T")
Steps = Generator[tuple[Step, Any], Any, T]
Job = tuple[Signal, Steps[Spectrum]]


def _carry_on() -> None:
    return None


def poll_stop(stop: Callable[[int], bool] | None, numbers: Sequence[int]) -> None:
    if stop and all(map(stop, numbers)):
        raise StoppedError("the transform was stopped before it finished")


def run_one(
    backend: Backend,
    signal: Signal,
    recovery: Steps[Spectrum],
    outcome: Any = None,
    poll: Callable[[], None] = _carry_on,
) -> Spectrum:
    """`outcome` is that of the step which the recovery last yielded, if it has begun."""
    signals = (signal,)
    while True:
        poll()
        try:
            step, given = recovery.send(outcome)
        except StopIteration as end:
            end.value.backend = backend.name
            return end.value
        (outcome,) = step.function(Batch(backend, signals, (given,), poll), *step.arguments)


def _run_together(
    backend: Backend,
    jobs: Sequence[Job],
    stop: Callable[[int], bool] | None = None,
) -> list[Spectrum | Exception]:
    """Each job's result, or the error that ended it. One job's error does not touch the others."""
    if len(jobs) == 1:
        try:
            return [run_one(backend, *jobs[0], None, partial(poll_stop, stop, (0,)))]
        except Exception as error:
            return [error]
    results: dict[int, Spectrum | Exception] = {}
    outcomes: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    inputs: dict[int, Any] = {}

    def take(step: Step, numbers: Sequence[int]) -> None:
        parts = [numbers]
        while parts:
            part = parts.pop()
            signals, given = [jobs[n][0] for n in part], [inputs[n] for n in part]
            try:
                batch = Batch(backend, signals, given, partial(poll_stop, stop, part))
                outcomes.update(zip(part, step.function(batch, *step.arguments), strict=True))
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
                poll_stop(stop, (number,))
                step, inputs[number] = recovery.send(outcome)
            except StopIteration as end:
                end.value.backend = backend.name
                results[number] = end.value
            except Exception as error:
                results[number] = error
            else:
                waiting.setdefault((step, signal._traits), []).append(number)
        for (step, _), numbers in waiting.items():
            most = max(1, backend.chunk_bins // step.bins)
            for first in range(0, len(numbers), most):
                take(step, numbers[first : first + most])
    return [results[number] for number in range(len(jobs))]


def run_all(
    backend: Backend,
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
    done = _run_together(backend, jobs, stop and (lambda number: stop(places[number])))
    for place, result in zip(places, done, strict=True):
        results[place] = result
    for result in () if return_errors else results:
        if isinstance(result, Exception):
            raise result
    return results
