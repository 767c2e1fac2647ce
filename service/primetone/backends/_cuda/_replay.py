"""Replays a script on one thread's stream."""

from collections.abc import Sequence
from typing import Any, Protocol

import cupy
from numpy.typing import NDArray

from .._base import Buffer
from .._bluestein import Padding
from .._recording import Slot
from ._cache import Cache
from ._device import part_of
from ._fft import Plans, run_plan
from ._script import CUFFT, Script, Transform

REPLAY_BYTES, MOST_REPLAYS = 2**27, 64  # that each thread's stagings may hold on to


class Gpu(Protocol):
    def table(self, array: NDArray[Any]) -> Buffer: ...

    def filters(self, padding: Padding) -> Buffer: ...

    def launch(self, kernel: str, items: int, nanoseconds: float, *arguments: object) -> None: ...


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
        self._own = own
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

    def play(self, gpu: Gpu, memories: dict[int, Buffer]) -> None:
        def bound(value: Any) -> Any:
            if type(value) is not Slot:
                return value
            return part_of(memories[value.memory], value.dtype, value.offset, value.size)

        for name, items, nanoseconds, arguments in self._script.calls:
            if name == CUFFT:
                call = Transform(*arguments)
                run_plan(self._plans[call], bound(call.rows), bound(call.out), call.inverse)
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
