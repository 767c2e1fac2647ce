"""Every grid of a run that meets no noise and no bad luck: the non-adaptive form of a plan."""

from functools import lru_cache
from typing import NamedTuple

from ...grids._grid import Grid
from ...grids._interpolation import DIRECT, SHARP
from ...grids._layout import Layout
from ._certificate_grids import certificate_layout, certificate_shape
from ._cost import chosen_method, dense_memory
from ._majority_grids import election, held_out
from ._peel_stages import first_stage
from ._settings import Settings

_CHUNK_BYTES = 24 * 2**18  # for each CPU thread


class Outline(NamedTuple):
    layouts: tuple[Layout, ...]
    memory: int

    def grids(self) -> tuple[Grid, ...]:
        return tuple(dict.fromkeys(grid for layout in self.layouts for grid in layout.grids))


@lru_cache(maxsize=64)
def outline(settings: Settings, interpolated: bool) -> Outline:
    bandwidth, method = settings.bandwidth, chosen_method(settings, interpolated)
    if method == "dense":
        return Outline((Layout(bandwidth, (bandwidth,)),), dense_memory(bandwidth))
    if method == "peel":
        stage = first_stage(bandwidth, settings.sparsity, interpolated)
        layouts, memory = [stage.layout], stage.memory
    else:
        vote = election(settings, interpolated)
        layouts, memory = [vote.layout], vote.memory
        if not settings.certify:
            layouts.append(held_out(vote))
    if settings.certify and method != "majority":
        shape = certificate_shape(bandwidth, settings.sparsity)
        settings.require("the certificate", shape.points, 0, "set certify=False")
        layouts.append(certificate_layout(bandwidth, shape, SHARP if interpolated else DIRECT))
    return Outline(tuple(layouts), memory + min(_CHUNK_BYTES, 24 * max(x.bins for x in layouts)))
