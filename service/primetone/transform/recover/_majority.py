"""The paper's method: Algorithm 2's aliased FFTs, and Algorithm 1 on their bins."""

from collections.abc import Iterable, Iterator, Sequence

from ..._result import Spectrum
from ...backends._base import Backend, Buffer
from ...backends._driver import Batch, Step, Steps
from ...grids._layout import Layout, chunks
from ..plan._majority_grids import Election
from ._budget import Tally
from ._certify import certified, grids_for
from ._check_residual import Residual, bin_precision, certify, check, residual_on
from ._tone_list import Report, report_words, unpack

# A chunk's first modulus and layout, then on the device: its table, its bins, the plan's table.
Measured = tuple[int, Layout, Buffer, Buffer, Buffer]


def elect(
    backend: Backend,
    vote: Election,
    measured: Iterable[Measured],
    count: int,
    precision: float,
    sketch: bool = False,
) -> list[Report]:
    """Algorithm 1, for `count` signals at once."""
    plan, launch, empty = vote.kept, backend.launch, backend.empty
    bands, width = plan.kernel.bands, vote.sparsity + 1
    voters = len(plan.moduli) * bands
    places = voters * width
    seats = places // vote.quorum
    kept, strength, claims = (empty(count * plan.bins, dtype) for dtype in ("c16", "f8", "i8"))
    chosen, elected = empty(count * places, "i8"), empty(count * seats, "i8")

    # Each modulus takes its strongest bins, and names their frequencies by Chinese remaindering.
    for first, chunk, chunk_table, bins, table in measured:
        items, work = count * len(chunk.moduli) * bands, count * chunk.span * bands
        given, choice = (chunk_table, table, bins), (claims, chosen, first, width)
        launch("select_bins", items, 15 * work, *given, kept, strength, *choice)
        work = items * width * chunk.offsets * 200
        launch("identify_bins", items, work, *given, *choice, int(sketch))
    # Frequencies that a quorum names are elected.
    work = count * places * voters * 2
    launch("count_votes", count * voters, work, table, claims, chosen, width, vote.quorum)
    launch("list_elected", count, count * places, chosen, elected, places, seats)
    return _estimate(backend, vote, table, kept, strength, elected, seats, count, precision)


def _estimate(
    backend: Backend,
    vote: Election,
    table: Buffer,
    kept: Buffer,
    scratch: Buffer,
    elected: Buffer,
    seats: int,
    count: int,
    precision: float,
) -> list[Report]:
    """Gives each elected frequency the median of its bins, keeps the strongest, and measures what
    they leave."""
    launch, empty, grids = backend.launch, backend.empty, len(vote.kept.moduli)
    capacity, items = vote.sparsity + vote.sparsity % 2, count * seats
    estimates, work = empty(items, "c16"), empty(items * (2 * grids + 3), "f8")
    reports = empty(count * report_words(capacity, grids), "f8")
    launch("take_medians", items, items * grids * 60, table, kept, elected, estimates, work, seats)
    launch(
        *("rank_tones", count, items * 100, elected, estimates, reports, work),
        *(seats, vote.sparsity, capacity, grids, vote.kept.bandwidth),
        4 * precision / vote.kept.kernel.edge,
    )
    launch(
        *("measure_residual", count * grids, 4 * count * vote.kept.bins),
        *(table, kept, scratch, reports, capacity, 0, grids, precision),
    )
    return unpack(backend.download(reports), count, capacity)


def _measured(batch: Batch, vote: Election) -> Iterator[Measured]:
    for first, chunk in chunks(vote.layout, batch.backend.chunk_bins):
        batch.poll()
        chunk_table, bins = batch.backend.measure(chunk, batch.signals)
        yield first, chunk, chunk_table, bins, batch.backend.table(vote.kept.table)


def _elect_signals(batch: Batch, vote: Election, precision: float) -> list[Report]:
    return elect(batch.backend, vote, _measured(batch, vote), len(batch.signals), precision)


def majority(tally: Tally) -> Steps[Spectrum]:
    """`method="majority"` and `method="randomized"`."""
    vote, held_out = tally.outline.vote, tally.outline.check
    assert vote
    tally.charge(vote.layout)
    arguments = (vote, bin_precision(tally, vote.layout))
    tally.fit = fit = yield Step(_elect_signals, arguments, vote.layout.bins), None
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


def _join_peaks(batch: Batch, vote: Election, precision: float) -> list[Report]:
    backend, count = batch.backend, len(batch.signals)
    table, bins = backend.measure(vote.layout, batch.signals)
    elected, scratch = backend.empty(count, "i8"), backend.empty(count * vote.layout.bins, "f8")
    backend.launch("join_peaks", count, 3 * count * vote.layout.bins, table, bins, elected)
    return _estimate(backend, vote, table, bins, scratch, elected, 1, count, precision)


def single_tone(tally: Tally, lengths: Sequence[int]) -> Steps[Spectrum]:
    """The paper's introduction: one tone, from the strongest bin of each of a few coprime grids."""
    vote = Election(Layout(tally.settings.bandwidth, lengths), 1, len(lengths))
    tally.charge(vote.layout)
    arguments = (vote, bin_precision(tally, vote.layout))
    tally.fit = fit = yield Step(_join_peaks, arguments, vote.layout.bins), None
    return certify(tally, fit, Residual.of(tally, vote.kept, fit)).answer
