"""Rows of consecutive or strided samples, for the steps that need every one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

WIDEN_TILE = 4096  # as in gpu_kernels/common/storage.cu
_PIECE = 2**19  # elements of a long row that are decoded, or cross the bus, at a time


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

    @property
    def is_one_run(self) -> bool:
        return len(self.firsts) == 1 or self.pitch == self.length


class Span(NamedTuple):
    """`samples` hold `rows` rows that begin `pitch` apart."""

    samples: Any
    rows: int
    length: int
    pitch: int
    destination: int  # among the elements of all rows


def spans_of(cuts: Iterable[Cut]) -> Iterator[Span]:
    """A sample that several rows share is in one span."""
    done = 0
    for cut in cuts:
        values, firsts, length, step = cut
        if pitch := cut.pitch:
            yield Span(values[firsts[0] : firsts[-1] + length], len(firsts), length, pitch, done)
        for row, first in enumerate(() if pitch else firsts):
            for begin in range(0, length, _PIECE):
                count = min(_PIECE, length - begin)
                piece = values[first + begin * step : first + (begin + count) * step : step]
                yield Span(piece, 1, count, count, done + row * length + begin)
        done += len(firsts) * length
