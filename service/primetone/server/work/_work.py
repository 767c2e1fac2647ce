"""What a checked request asks of a worker."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

Answer = dict[str, Any]


class Work(NamedTuple):
    """Those with the same `plan` and `options` run as one batch."""

    plan: Any  # has `run_many`
    signal: Any
    finish: Callable[[Any], Any]  # turns the plan's result into the answer
    heavy: bool = False  # whether it is likely to outlast a slice
    memory: int = 0  # the bytes that it plans on
    options: tuple[tuple[str, Hashable], ...] = ()
    is_elsewhere: bool = False  # it only watches another process, so it takes no turns

    @property
    def kind(self) -> Hashable:
        return id(self.signal) if self.plan is Alone else (id(self.plan), self.options)

    def then(self, change: Callable[[Any], Any]) -> "Work":
        """The same work, with a change to its answer."""
        return self._replace(finish=lambda found: change(self.finish(found)))


class Alone:
    """In place of a plan, for work that cannot be merged. Its signal is a function."""

    @staticmethod
    def run_many(signals: list[Any], *, return_errors: bool, **options: Any) -> list[Any]:
        return [signals[0](**options)]


def outcomes_of(works: list[Work], **how: Any) -> list[Any]:
    """The answer or the error of each of some works of one kind. `how` goes to `run_many`."""
    first = works[0]
    try:
        results = first.plan.run_many(
            [work.signal for work in works], return_errors=True, **how, **dict(first.options)
        )
    except Exception as error:
        return [error] * len(works)
    for place, (work, result) in enumerate(zip(works, results, strict=True)):
        try:
            results[place] = result if isinstance(result, Exception) else work.finish(result)
        except Exception as error:
            results[place] = error
    return results
