"""The grids that a plan fixes beforehand, and what each is for."""

from functools import lru_cache
from typing import NamedTuple

from ...backends._device_memory import device_memory, staging_memory
from ...grids._grid import Grid
from ...grids._interpolation import DIRECT, SHARP
from ...grids._layout import Layout
from ._certificate_grids import Shape, certificate_layout, certificate_shape
from ._cost import chosen_method, dense_memory
from ._divisor_stage import divisor_stage, guard_for
from ._majority_grids import Election, election, held_out
from ._peel_stages import Stage, first_stage
from ._settings import Settings

_CHUNK_BYTES = 24 * 2**18  # for each CPU thread


class Outline(NamedTuple):
    """Unless the plan is adaptive, all that a run needs if it meets no noise and no bad luck."""

    bandwidth: int
    method: str
    interpolated: bool
    stage: Stage | None = None  # the first of peeling
    vote: Election | None = None
    check: Layout | None = None  # unshifted grids that take no part in the fit
    certificate: Shape | None = None

    @property
    def layouts(self) -> list[Layout]:
        if self.method == "dense":
            return [Layout(self.bandwidth, (self.bandwidth,))]
        layouts = [part.layout for part in (self.stage, self.vote) if part]
        layouts += [self.check] if self.check else []
        if self.certificate:
            kernel = SHARP if self.interpolated else DIRECT
            layouts.append(certificate_layout(self.bandwidth, self.certificate, kernel))
        return layouts

    @property
    def grids(self) -> tuple[Grid, ...]:
        return tuple(dict.fromkeys(grid for layout in self.layouts for grid in layout.grids))

    @property
    def memory(self) -> int:
        first = self.stage or self.vote
        if first is None:
            return dense_memory(self.bandwidth) + staging_memory(16 * self.bandwidth)
        layouts = self.layouts
        on_cpu = min(_CHUNK_BYTES, 24 * max(layout.bins for layout in layouts))
        return first.memory + max(on_cpu, sum(map(device_memory, layouts)))


def outline_of(method: str, settings: Settings, interpolated: bool) -> Outline:
    """Plans that are not adaptive keep these grids for good: streams are matched against them."""
    bandwidth, sparsity = settings.bandwidth, settings.sparsity
    outline = Outline(bandwidth, method, interpolated)
    if method == "dense":
        return outline
    if method == "peel":
        if settings.adaptive and interpolated and (stage := divisor_stage(bandwidth, sparsity)):
            return outline._replace(stage=stage, check=guard_for(stage))
        outline = outline._replace(stage=first_stage(bandwidth, sparsity, interpolated))
    else:
        vote = election(settings._replace(method=method), interpolated)
        outline = outline._replace(vote=vote, check=None if settings.certify else held_out(vote))
    if settings.certify and (
        method == "randomized" or (method == "peel" and not settings.adaptive)
    ):
        return outline._replace(certificate=certificate_shape(bandwidth, sparsity))
    return outline


@lru_cache(maxsize=256)
def outline_for(settings: Settings, interpolated: bool) -> Outline:
    """Raises if the method that a run starts with is beyond the limits."""
    return outline_of(chosen_method(settings, interpolated), settings, interpolated)
