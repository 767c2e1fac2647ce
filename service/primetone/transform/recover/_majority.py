"""The paper's method: Algorithm 2's aliased FFTs, and Algorithm 1 on their bins."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..._result import Spectrum
from ...backends._base import Backend, Buffer
from ...backends._driver import Batch, Step, Steps
from ...backends._recording import Recorder
from ...grids._layout import Layout, chunks
from ..plan._majority_grids import Election
from ._budget import Tally
from ._certify import certified, grids_for
from ._check_residual import Residual, bin_precision, certify, check, residual_on, take_from_bins
from ._tone_list import Report, report_words, unpack

_VOTE_TILE = 128  # as in gpu_kernels/transform/majority.cu


class _Ballots(NamedTuple):
    """What is kept of each modulus until all have voted."""

    kept: Buffer  # its unshifted bins
    strength: Buffer
    claims: Buffer
    chosen: Buffer


def _ballots(make: Callable[[int, str], Buffer], vote: Election, count: int) -> _Ballots:
    plan = vote.kept
    places = len(plan.moduli) * plan.kernel.bands * (vote.sparsity + 1)
    kept, strength, claims = (make(count * plan.bins, dtype) for dtype in ("c16", "f8", "i8"))
    return _Ballots(kept, strength, claims, make(count * places, "i8"))


def _cast(
    step: Recorder,
    count: int,
    vote: Election,
    first: int,
    chunk: Layout,
    bins: Buffer,
    ballots: _Ballots,
    sketch: bool = False,
) -> None:
    """Each modulus names the frequencies of its strongest bins, by Chinese remaindering."""
    bands, width = chunk.kernel.bands, vote.sparsity + 1
    items, work = count * len(chunk.moduli) * bands, count * chunk.span * bands
    given = step.table(chunk.table), step.table(vote.kept.table), bins
    choice = ballots.claims, ballots.chosen, first, width
    step.launch_serial(
        "select_bins", items, 15 * work, *given, ballots.kept, ballots.strength, *choice
    )
    work = items * width * chunk.offsets * 200
    step.launch_serial("identify_bins", items, work, *given, *choice, int(sketch))


def _count(
    step: Recorder, count: int, vote: Election, ballots: _Ballots, precision: float
) -> tuple[Buffer]:
    """Frequencies that a quorum names are elected."""
    table, width = step.table(vote.kept.table), vote.sparsity + 1
    voters = len(vote.kept.moduli) * vote.kept.kernel.bands
    places = voters * width
    seats = places // vote.quorum
    elected, taken = step.empty(count * seats, "i8"), step.empty(count, "i8")
    step.launch("clear_seats", count, count * seats, elected, taken, seats)
    step.launch(
        *("count_votes", count * voters * -(-width // _VOTE_TILE), count * places * voters * 2),
        *(table, ballots.claims, ballots.chosen, elected, taken, width, vote.quorum, seats),
    )
    return _estimate(step, count, vote, ballots.kept, ballots.strength, elected, precision)


def _estimate(
    step: Recorder,
    count: int,
    vote: Election,
    kept: Buffer,
    scratch: Buffer,
    elected: Buffer,
    precision: float,
) -> tuple[Buffer]:
    """Gives each elected frequency the median of its bins, keeps the strongest, and measures what
    they leave."""
    launch, empty, grids = step.launch, step.empty, len(vote.kept.moduli)
    capacity, items, table = _capacity(vote), elected.size, step.table(vote.kept.table)
    estimates, work = empty(items, "c16"), empty(items * (2 * grids + 3), "f8")
    reports, seats = empty(count * report_words(capacity, grids), "f8"), items // count
    launch("take_medians", items, items * grids * 60, table, kept, elected, estimates, work, seats)
    step.launch_serial(
        *("rank_tones", count, items * 200, elected, estimates, reports, work),
        *(seats, vote.sparsity, capacity, grids, vote.kept.bandwidth),
        4 * precision / vote.kept.kernel.edge,
    )
    take_from_bins(step, vote.kept, kept, scratch, reports, capacity, 0, grids, precision)
    return (reports,)


def _capacity(vote: Election) -> int:
    return vote.sparsity + vote.sparsity % 2


def _casting(step: Recorder, count: int, vote: Election, first: int, chunk: Layout) -> tuple[()]:
    _, bins = step.measure(chunk, count)
    _cast(step, count, vote, first, chunk, bins, _ballots(step.given, vote, count))
    return ()


def _counting(step: Recorder, count: int, vote: Election, precision: float) -> tuple[Buffer]:
    return _count(step, count, vote, _ballots(step.given, vote, count), precision)


def elect(batch: Batch, vote: Election, precision: float) -> list[Report]:
    """Algorithm 1, for all the batch's signals at once."""
    backend, count = batch.backend, len(batch.signals)
    ballots = _ballots(backend.empty, vote, count)
    for first, chunk in chunks(vote.layout, backend.chunk_bins):
        batch.poll()
        backend.replay(_casting, (count, vote, first, chunk), batch.signals, *ballots)
    (reports,) = backend.replay(_counting, (count, vote, precision), (), *ballots)
    return unpack(backend.download(reports), count, _capacity(vote))


def _sketching(step: Recorder, vote: Election, precision: float) -> tuple[Buffer]:
    counters, ballots = step.given(vote.layout.bins, "c16"), _ballots(step.empty, vote, 1)
    _cast(step, 1, vote, 0, vote.layout, counters, ballots, sketch=True)
    return _count(step, 1, vote, ballots, precision)


def elect_counters(backend: Backend, vote: Election, counters: Buffer, precision: float) -> Report:
    """Algorithm 1 on a sketch, whose counters are bins already."""
    (reports,) = backend.replay(_sketching, (vote, precision), (), *backend.upload(counters))
    return Report(backend.download(reports), _capacity(vote))


def majority(tally: Tally) -> Steps[Spectrum]:
    """`method="majority"` and `method="randomized"`."""
    vote, held_out = tally.outline.vote, tally.outline.check
    assert vote
    tally.charge(vote.layout)
    arguments = (vote, bin_precision(tally, vote.layout))
    tally.fit = fit = yield Step(elect, arguments, vote.layout.bins), None
    residual = Residual.of(tally, vote.kept, fit)
    if held_out:
        return check(tally, (yield from residual_on(tally, held_out, fit)))
    verdict = certify(tally, fit, residual)
    if verdict.short_by:  # a seeded few of the moduli prove nothing by themselves
        peak, _, _ = residual.levels()
        noise = 0.0 if peak <= residual.rounding else peak * min(residual.moduli) ** 0.5 / 2
        proof = grids_for(tally, fit, noise)
        if tally.affords(proof.shape.points):
            verdict = yield from certified(tally, fit, proof)
    return verdict.answer


def _joining(step: Recorder, count: int, vote: Election, precision: float) -> tuple[Buffer]:
    table, bins = step.measure(vote.layout, count)
    elected, scratch = step.empty(count, "i8"), step.empty(bins.size, "f8")
    step.launch_serial("join_peaks", count, 3 * bins.size, table, bins, elected)
    return _estimate(step, count, vote, bins, scratch, elected, precision)


def _join_peaks(batch: Batch, vote: Election, precision: float) -> list[Report]:
    backend, count = batch.backend, len(batch.signals)
    (reports,) = backend.replay(_joining, (count, vote, precision), batch.signals)
    return unpack(backend.download(reports), count, _capacity(vote))


def single_tone(tally: Tally, lengths: Sequence[int]) -> Steps[Spectrum]:
    """The paper's introduction: one tone, from the strongest bin of each of a few coprime grids."""
    vote = Election(Layout(tally.settings.bandwidth, lengths), 1, len(lengths))
    tally.charge(vote.layout)
    arguments = (vote, bin_precision(tally, vote.layout))
    tally.fit = fit = yield Step(_join_peaks, arguments, vote.layout.bins), None
    return certify(tally, fit, Residual.of(tally, vote.kept, fit)).answer
