"""`--scheduler`: files, and runs of frames, as tasks on a Dask cluster.

A task is a pure function of a path, so the scheduler repeats whatever a lost worker held.
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from .. import InputError, PrimetoneError
from ..captures._capture import needs_extra
from ..present._text import Answer
from ._job import Job

_CONNECT_SECONDS = 10
_TASKS_FOR_EACH_THREAD = 4
_FEWEST_FRAMES = 16


def _frame_count(job: Job, path: str) -> int | PrimetoneError:
    try:
        return job.frame_count(job.read(path))
    except PrimetoneError as error:
        return error


def _part(job: Job, path: str, how: dict[str, Any]) -> Answer | PrimetoneError:
    try:
        return job.answer(job.read(path), **how)
    except PrimetoneError as error:
        return error


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:  # such as a worker without primetone, or a lost scheduler
        return PrimetoneError(f"the cluster failed: {type(error).__name__}: {error}")


def _joined(parts: list[Any]) -> Answer | PrimetoneError:
    for part in parts:
        if isinstance(part, PrimetoneError):
            return part
    for part in parts[1:]:
        parts[0]["frames"] += part["frames"]
    return parts[0]


def cluster_answers(
    address: str, job: Job, files: Sequence[str], how: dict[str, Any]
) -> Iterator[Answer | PrimetoneError]:
    try:
        from distributed import Client
    except ImportError:
        raise needs_extra("--scheduler", "dask") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from None
    paths = [os.path.abspath(file) for file in files]
    how = how | {"workers": how["workers"] or 1}  # the cluster already fills its cores

    def submit(function: Any, path: str, *more: Any) -> Any:
        return client.submit(function, job, path, *more, pure=False)

    with client:
        if job.frame:
            counts = [_outcome(future) for future in [submit(_frame_count, p) for p in paths]]
            total = sum(count for count in counts if isinstance(count, int))
            tasks = _TASKS_FOR_EACH_THREAD * max(1, sum(client.nthreads().values()))
            run = max(_FEWEST_FRAMES, -(-total // tasks))
            futures = [
                [
                    submit(_part, path, how | {"first": n, "count": run})
                    for n in range(0, count, run)
                ]
                if isinstance(count, int)
                else count
                for path, count in zip(paths, counts, strict=True)
            ]
        else:
            futures = [[submit(_part, path, how)] for path in paths]
        futures.reverse()
        while futures:
            parts = futures.pop()
            yield _joined(list(map(_outcome, parts))) if isinstance(parts, list) else parts
