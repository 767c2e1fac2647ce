"""cuFFT, through plans of our own. CuPy's functions copy views, and keep plans of any size."""

from typing import Any

from cupy.cuda import cufft

from .._base import Buffer
from .._device_memory import MOST_PLANS, PLAN_BYTES
from .._recording import Slot
from ._cache import Cache


class Plans(Cache):
    """For one stream, since a plan has one work area."""

    def __init__(self) -> None:
        super().__init__(PLAN_BYTES, MOST_PLANS)

    def plan_for(self, rows: Slot, length: int) -> Any:
        """For each run of `length` values. Real rows give half their bins."""
        kind = cufft.CUFFT_Z2Z if rows.dtype.kind == "c" else cufft.CUFFT_D2Z
        key = length, kind, rows.size // length
        if (plan := self.get(key)) is None:
            plan = cufft.Plan1d(*key)
            self.put(key, plan, plan.work_area.mem.size)
        return plan


def run_plan(plan: Any, rows: Buffer, out: Buffer, inverse: bool) -> None:
    """The bins are not scaled."""
    plan.fft(rows, out, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)
