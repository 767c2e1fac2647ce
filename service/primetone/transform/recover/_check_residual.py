"""What is left on unshifted grids once a fit is taken away, and what that proves.

docs/maths.md has the proof of the certificate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import not_finite
from ..._result import Spectrum
from ...backends._base import Buffer
from ...backends._driver import Batch, Step, Steps
from ...backends._recording import Recorder
from ...grids._layout import Layout, chunks
from ...grids._primes import agreements
from ._budget import Tally
from ._tone_list import NOT_FINITE, Report, pack, report_words, unpack

CLEARANCE = 1.5  # a checked tone exceeds the largest bin left by this factor
TAIL_CLEARANCE = 16  # and by this where weaker tones are left, since they add up in other bins
_TONE_NANOSECONDS = 10  # to take one from a grid


def take_from_bins(
    step: Recorder,
    chunk: Layout,
    bins: Buffer,
    work: Buffer,
    reports: Buffer,
    capacity: int,
    first: int,
    grids: int,
    precision: float,
) -> None:
    """Adds to the reports what their tones leave on a chunk's grids, from number `first` on."""
    items = bins.size // chunk.bins * len(chunk.moduli)
    step.launch_serial(
        *("measure_residual", items, 4 * bins.size + items * capacity * _TONE_NANOSECONDS),
        *(step.table(chunk.table), bins, work, reports, capacity, first, grids, precision),
    )


def _taking(
    step: Recorder,
    count: int,
    chunk: Layout,
    capacity: int,
    first: int,
    grids: int,
    precision: float,
) -> tuple[()]:
    reports = step.given(count * report_words(capacity, grids), "f8")
    _, bins = step.measure(chunk, count)
    work = step.empty(bins.size, "f8")
    take_from_bins(step, chunk, bins, work, reports, capacity, first, grids, precision)
    return ()


def _measure(batch: Batch, layout: Layout, capacity: int, precision: float) -> list[Report]:
    backend, count, grids = batch.backend, len(batch.signals), len(layout.moduli)
    (reports,) = backend.upload(pack(batch.inputs, capacity, grids))
    for first, chunk in chunks(layout, backend.chunk_bins):
        batch.poll()
        settings = count, chunk, capacity, first, grids, precision
        backend.replay(_taking, settings, batch.signals, reports)
    return unpack(backend.download(reports), count, capacity)


def bin_precision(tally: Tally, layout: Layout) -> float:
    """The error that rounding and leakage leave in a bin, relative to the tones in it."""
    return layout.kernel.leak + tally.signal._traits.precision


class Residual(NamedTuple):
    """Levels are those of bins; divided by `edge` they bound a tone."""

    bandwidth: int
    edge: float
    moduli: tuple[int, ...]
    peaks: NDArray[np.float64]
    noises: NDArray[np.float64]
    crowded: NDArray[np.int64]
    rounding: float
    fullest: float  # the most fitted tones in one bin

    @staticmethod
    def of(tally: Tally, layout: Layout, report: Report) -> "Residual":
        peaks, noises, tenants = report.grids.T
        if not peaks.max() < NOT_FINITE:
            raise not_finite()
        rounding = bin_precision(tally, layout) * report.total
        return Residual(
            layout.bandwidth,
            layout.kernel.edge,
            layout.moduli,
            peaks,
            noises,
            report.crowded,
            rounding,
            float(tenants.max()),
        )

    def joined(self, more: "Residual") -> "Residual":
        return self._replace(
            moduli=self.moduli + more.moduli,
            peaks=np.concatenate([self.peaks, more.peaks]),
            noises=np.concatenate([self.noises, more.noises]),
            crowded=self.crowded + more.crowded,
            fullest=max(self.fullest, more.fullest),
        )

    def levels(self) -> tuple[float, float, bool]:
        """The largest bin, the floor, and whether the residual is no more than noise."""
        peak = float(self.peaks.max())
        if peak <= self.rounding:
            return peak, self.rounding, True
        roots = np.sqrt(self.moduli)
        # Gaussian noise passes this many deviations, in any bin of any grid, with chance 2e-9.
        deviations = math.sqrt(math.log(4 * sum(self.moduli)) + 20)
        loudest_noise = deviations * float(np.median(self.noises * roots)) / roots
        quiet = bool((self.peaks <= loudest_noise + self.rounding).all())
        return peak, max(peak, float(loudest_noise.max())) + self.rounding, quiet


def residual_on(tally: Tally, layout: Layout, fit: Report) -> Steps[Residual]:
    tally.charge(layout)
    capacity = 2 * -(-max(fit.count, tally.settings.sparsity) // 2)
    arguments = (layout, capacity, bin_precision(tally, layout))
    report = yield Step(_measure, arguments, layout.bins), fit
    return Residual.of(tally, layout, report)


class Verdict(NamedTuple):
    answer: Spectrum
    short_by: int = 0  # more grids that would settle it
    loudest: Sequence[int] = ()  # the moduli that show most of what was missed
    noise: float = 0.0  # in a bin of a grid of length 1, if nothing else is left


def certify(tally: Tally, fit: Report, residual: Residual) -> Verdict:
    """Judges the tally's answer by the residual of `fit`, which holds at least its tones."""
    k, sparsity = tally.settings.k, max(tally.settings.sparsity, fit.count)
    peak, floor, quiet = residual.levels()
    bound = (peak + residual.rounding + floor) / residual.edge
    tones = zip(fit.sizes, residual.crowded.tolist(), strict=True)
    strong = [crowded for size, crowded in tones if size > bound]
    reason = shortfall(tally, len(strong), peak, quiet, bound)
    if reason:
        order = np.argsort(-residual.peaks * np.sqrt(residual.moduli), kind="stable")
        noise = floor * math.sqrt(min(residual.moduli)) if quiet else 0.0
        return Verdict(tally.doubt(reason), 0, [residual.moduli[n] for n in order[:4]], noise)

    most, grids = agreements(residual.moduli, residual.bandwidth), len(residual.moduli)
    in_general = (sparsity + fit.count - 1) * most
    when_lone = max(
        sparsity * most + max(strong, default=0),
        (sparsity + fit.count - len(strong) - 1) * most,
    )
    needed = min(in_general, when_lone) + 1
    if grids < needed:
        reason = (
            f"{grids} grids are too few to certify {sparsity} tones; sample {needed - grids} more"
        )
        return Verdict(tally.doubt(reason), min(2 * (needed - grids) + 2, in_general + 1 - grids))
    if tally.fit.count > k and (tie := tally.tie_at_cut(2 * bound)):
        return Verdict(tally.doubt(tie))
    return Verdict(tally.answer("certified", floor / residual.edge, bound, sparsity))


def _too_shallow(tally: Tally, hidden: float) -> str:
    return (
        f"what is left may hide a tone of {hidden:.3g}, and dynamic_range asks for all over "
        f"{tally.depth:.3g}; lower dynamic_range, or raise sparsity"
    )


def shortfall(tally: Tally, strong: int, peak: float, quiet: bool, bar: float) -> str | None:
    """Why the answer cannot stand, given how many of its tones are above `bar`."""
    k, count = tally.settings.k, tally.fit.count
    if count == 0 and peak > 0:
        return (
            "no tone stands out from the rest of the signal, which is noise or has too many tones; "
            'raise sparsity, or use method="dense"'
        )
    if strong < k and tally.settings.dynamic_range is not None and count:
        hidden = tally.clear_of(bar)[1]
        return None if strong and hidden <= tally.depth else _too_shallow(tally, hidden)
    if strong < min(k, count):
        return (
            f"tone {strong + 1} does not stand clear of what is left, which may hide a tone of "
            f"{bar:.3g}; raise sparsity, or lower k"
        )
    if strong < k and not quiet:
        return f"only {strong} tones were found, and more is left than noise; raise sparsity"
    return None


def check(tally: Tally, residual: Residual) -> Spectrum:
    """Judges the tally's answer on grids that took no part in it."""
    peak, _, quiet = residual.levels()
    bar = CLEARANCE * max(peak, residual.rounding) / residual.edge
    strong = sum(size > bar for size in tally.fit.sizes)
    reason = shortfall(tally, strong, peak, quiet, bar)
    if not reason and not quiet and TAIL_CLEARANCE * peak / residual.edge > tally.depth:
        reason = "more is left than noise, on grids outside the fit; raise sparsity"
    return tally.doubt(reason) if reason else tally.answer("checked", bar / CLEARANCE)
