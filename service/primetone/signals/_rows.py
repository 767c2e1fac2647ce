"""Rows of consecutive or strided samples, for the steps that need every one."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Cut(NamedTuple):
    """The row `values[first::step][:length]` for each of `firsts`."""

    values: Any
    firsts: Sequence[int]
    length: int
    step: int = 1

    @property
    def pitch(self) -> int:
        """From one row to the next, if they touch or overlap at equal intervals; or else 0."""
        firsts = self.firsts
        is_close = isinstance(firsts, range) and len(firsts) > 1 and firsts.step <= self.length
        return firsts[1] - firsts[0] if is_close and self.step == 1 else 0
