"""The launches of one stage of peeling."""

from ...backends._base import Buffer
from ...backends._driver import Batch
from ...backends._recording import Recorder
from ...grids._layout import Layout
from ...signals._base import Traits
from ..plan._cost import tones_cost
from ..plan._peel_stages import FIXED, Stage
from ._check_residual import take_from_bins
from ._tone_list import Report, pack, report_words, unpack


def peel_bins(
    step: Recorder,
    count: int,
    traits: Traits,
    stage: Stage,
    k: int,
    resume: bool,
    mode: int,
    most: float,
    bins: Buffer = None,
    grids: int = 0,
) -> tuple[Buffer]:
    """Fits no more than `most` tones, and leaves the residual in `bins`. Returns the reports.

    The bins are given unless they have been measured; and then, to `resume` from, earlier reports.
    The new ones have room for the levels of so many `grids`.
    """
    layout, capacity = stage.layout, stage.capacity
    table, bins = step.table(layout.table), bins or step.given(count * layout.bins, "c16")
    reports = step.empty(count * report_words(capacity, grids), "f8")
    known = step.given(count * report_words(capacity), "f8") if resume else reports
    work = step.empty(count * stage.words, "f8")
    sought = stage.precision / (64 if mode == FIXED else 1)
    precision = max(3 * layout.kernel.leak, traits.precision, sought)
    step.launch(
        *("weigh_bins", count * layout.tiles, count * layout.bins),
        *(table, bins, work, stage.words, capacity),
    )
    cost = 10 * layout.bins + tones_cost(stage, min(most, capacity))
    step.launch_serial(
        *("peel", count, count * cost, table, bins),
        *(known, reports, work, stage.words, capacity, grids, min(most, capacity), k, int(resume)),
        *(int(traits.real), mode, precision, stage.detection, stage.quiet, stage.tolerance),
    )
    return (reports,)


def _peeling(
    step: Recorder,
    count: int,
    traits: Traits,
    stage: Stage,
    k: int,
    resume: bool,
    mode: int,
    most: float,
    guard: Layout | None,
) -> tuple[Buffer]:
    _, bins = step.measure(stage.layout, count)
    grids = len(guard.moduli) if guard else 0
    (reports,) = peel_bins(step, count, traits, stage, k, resume, mode, most, bins, grids)
    if guard:
        precision = guard.kernel.leak + traits.precision
        _, bins = step.measure(guard, count)
        work = step.empty(bins.size, "f8")
        take_from_bins(step, guard, bins, work, reports, stage.capacity, 0, grids, precision)
    return (reports,)


def peel_stage(
    batch: Batch, stage: Stage, k: int, resume: bool, mode: int, most: float, guard: Layout | None
) -> list[Report]:
    backend, signals, fits, _ = batch
    known = backend.upload(pack(fits, stage.capacity)) if resume else ()
    settings = len(signals), signals[0]._traits, stage, k, resume, mode, most, guard
    (reports,) = backend.replay(_peeling, settings, signals, *known)
    return unpack(backend.download(reports), len(signals), stage.capacity)
