"""Replays a script on one thread's stream: at first launch by launch, and then as a graph."""

import gc
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import cupy
from numpy.typing import NDArray

from .._base import Buffer
from .._bluestein import Padding
from .._recording import Slot
from ._cache import Cache
from ._device import part_of
from ._fft import Plans, run_plan
from ._script import CUFFT, ON_HOST, Script, Transform

REPLAY_BYTES, MOST_REPLAYS = 2**27, 64  # that each thread's stagings may hold on to
_MOST_GRAPHS = 8  # of one script. A pool that is asked for the same again has few places to give.


def _may_capture() -> bool:
    """While any stream is captured, CUDA refuses every thread that waits for the whole device."""
    return threading.active_count() == 1


class Gpu(Protocol):
    def table(self, array: NDArray[Any]) -> Buffer: ...

    def filters(self, padding: Padding) -> Buffer: ...

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None: ...

    def launch_on_host(
        self, kernel: str, items: int, nanoseconds: float, *arguments: Any
    ) -> None: ...


class Staging:
    """A script with its tables, plans and scratch memory, none of which moves while this lives."""

    def __init__(self, gpu: Gpu, plans: Plans, script: Script) -> None:
        self._script = script
        own = {memory: gpu.table(array) for memory, array in script.tables.items()}
        own |= {memory: gpu.filters(padding) for memory, padding in script.filters.items()}
        self.tables = list(own.values())
        for slot in script.scratch(script.returned):
            if slot.memory not in own:
                own[slot.memory] = cupy.empty(slot.size, slot.dtype)
        transforms = (Transform(*call.arguments) for call in script.calls if call.name == CUFFT)
        self._plans = {each: plans.plan_for(each.rows, each.length) for each in transforms}
        self._own, self._moving = own, [slot.memory for slot in (*script.inputs, *script.returned)]
        # A graph has addresses built in, so it serves where the other buffers lie as they did.
        self._graphs: dict[tuple[int, ...], Any] = {}
        self._is_capturable = all(call.name != ON_HOST for call in script.calls)
        areas = {id(plan): plan.work_area.mem.size for plan in self._plans.values()}
        self.nbytes = sum(buffer.nbytes for buffer in own.values()) + sum(areas.values())

    def memories(self, given: Sequence[Buffer]) -> dict[int, Buffer]:
        """All the script's memory for one replay, by its number."""
        memories = self._own.copy()
        for slot in self._script.returned:
            memories[slot.memory] = cupy.empty(slot.size, slot.dtype)
        for slot, buffer in zip(self._script.inputs, given, strict=True):
            if buffer.nbytes < slot.nbytes:
                raise ValueError(f"expected {slot.nbytes} bytes, got {buffer.nbytes}")
            memories[slot.memory] = buffer
        return memories

    def play(self, gpu: Gpu, stream: Any, memories: dict[int, Buffer]) -> None:
        places = tuple([memories[memory].data.ptr for memory in self._moving])
        has_come, graph = places in self._graphs, self._graphs.pop(places, None)
        if graph is None and has_come and self._is_capturable and _may_capture():
            graph = self._captured(gpu, stream, memories)
        self._graphs[places] = graph
        if len(self._graphs) > _MOST_GRAPHS:
            del self._graphs[next(iter(self._graphs))]
        if graph is None:
            self._launch_all(gpu, memories)
        else:
            graph.launch(stream)

    def _captured(self, gpu: Gpu, stream: Any, memories: dict[int, Buffer]) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # freeing a plan or an array would wait for the device
        try:
            stream.begin_capture()
            self._launch_all(gpu, memories)
            return stream.end_capture()
        except BaseException:
            with suppress(Exception):
                stream.end_capture()
            raise
        finally:
            if was_collecting:
                gc.enable()

    def _launch_all(self, gpu: Gpu, memories: dict[int, Buffer]) -> None:
        def bound(value: Any) -> Any:
            if type(value) is not Slot:
                return value
            return part_of(memories[value.memory], value.dtype, value.offset, value.size)

        for name, items, nanoseconds, arguments in self._script.calls:
            if name == CUFFT:
                call = Transform(*arguments)
                run_plan(self._plans[call], bound(call.rows), bound(call.out), call.inverse)
            elif name == ON_HOST:
                gpu.launch_on_host(arguments[0], items, nanoseconds, *map(bound, arguments[1:]))
            else:
                gpu.launch(name, items, nanoseconds, *map(bound, arguments))


class Stagings(Cache):
    """For one thread. A script keeps its staging once it has come twice, and if that is small."""

    def __init__(self) -> None:
        super().__init__(REPLAY_BYTES, MOST_REPLAYS)
        self._seen = Cache(MOST_REPLAYS, MOST_REPLAYS)

    def take(self, gpu: Gpu, plans: Plans, script: Script) -> Staging:
        """For the caller alone, since a sampler may itself replay this script."""
        return self.pop(script) or Staging(gpu, plans, script)

    def give_back(self, script: Script, staging: Staging) -> None:
        if self._seen.get(script):
            self.put(script, staging, staging.nbytes)
        self._seen.put(script, True, 0)
