"""The launches of one stage of peeling."""

from ...backends._base import Buffer
from ...backends._driver import Batch
from ...backends._recording import Recorder
from ...signals._base import Traits
from ..plan._peel_stages import FIXED, Stage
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
) -> tuple[Buffer]:
    """Fits no more than `most` tones, and leaves the residual in `bins`. Returns the reports.

    The bins are given unless they have been measured; and then, to `resume` from, earlier reports.
    """
    layout, words = stage.layout, count * report_words(stage.capacity)
    table, bins = step.table(layout.table), bins or step.given(count * layout.bins, "c16")
    reports, work = step.empty(words, "f8"), step.empty(count * stage.words, "f8")
    sought = stage.precision / (64 if mode == FIXED else 1)
    precision = max(3 * layout.kernel.leak, traits.precision, sought)
    step.launch(
        *("weigh_bins", count * layout.tiles, count * layout.bins),
        *(table, bins, work, stage.words, stage.capacity),
    )
    step.launch(
        *("peel", count, count * (10 * layout.bins + 1000 * k), table, bins),
        *(step.given(words, "f8") if resume else reports, reports, work),
        *(stage.words, stage.capacity, min(most, stage.capacity), k, int(resume), int(traits.real)),
        *(mode, precision, stage.detection, stage.quiet, stage.tolerance),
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
) -> tuple[Buffer]:
    _, bins = step.measure(stage.layout, count)
    return peel_bins(step, count, traits, stage, k, resume, mode, most, bins)


def peel_stage(
    batch: Batch, stage: Stage, k: int, resume: bool, mode: int, most: float
) -> list[Report]:
    backend, signals = batch.backend, batch.signals
    known = backend.upload(pack(batch.inputs, stage.capacity)) if resume else ()
    settings = len(signals), signals[0]._traits, stage, k, resume, mode, most
    (reports,) = backend.replay(_peeling, settings, signals, *known)
    return unpack(backend.download(reports), len(signals), stage.capacity)
