"""Takes the cheapest proof of a fit: counting, a scan, or the general certificate."""

import math

from ..._caveats import Caveat, warn_caller
from ...backends._driver import Steps
from ...signals._array import Array
from ...signals._sampler import Sampler
from ..plan._cost import scan_cost
from ..plan._counting_grids import likely_length
from ..plan._peel_stages import Stage
from ._budget import Tally
from ._certify import Proof, certified, fit_to_certify, grids_for
from ._check_residual import Verdict
from ._compare import judged_by_scan
from ._count import counted, counting_for

_SCAN_MARGIN = 2  # of the bound over the noise that peeling saw
# Spare room is warned of from so many samples, if they are so many times those that are needed.
_MANY_SAMPLES, _MANY_TIMES = 2**20, 10
_COUNTING_ROWS = 3  # shifts that counting usually reads


def _cost_of_scan(tally: Tally, stage: Stage) -> float:
    """Infinite where a scan is not allowed, or its bound, the noise in an element, is too wide."""
    settings, fit, length = tally.settings, tally.fit, tally.settings.bandwidth
    is_free = settings.method == "auto" and settings.adaptive and isinstance(tally.signal, Array)
    noise = fit.noise_level(stage) / math.sqrt(stage.layout.kernel.noise_gain)
    is_fine = fit.quiet and _SCAN_MARGIN * noise < tally.widest_bound()
    return (
        scan_cost(length, fit.count) if is_free and is_fine and tally.affords(length) else math.inf
    )


def _warn_of_room(tally: Tally, proof: Proof) -> None:
    """Samples of an array cost only time, but an instrument's user may rather stop."""
    count, sparsity, points = tally.fit.count, tally.settings.sparsity, proof.shape.points
    needed = _COUNTING_ROWS * max(likely_length(count, False), proof.shape.first)
    if (
        points < max(_MANY_SAMPLES, _MANY_TIMES * needed)
        or not (0 < count < sparsity and tally.settings.adaptive)
        or tally.signal._traits.interpolated
        or tally.warnings
    ):
        return
    caveat = Caveat(
        "spare_room",
        f"{count:,} tones were found and sparsity is {sparsity:,}. Ruling out the rest takes about "
        f"{points / 1e6:,.1f} million samples. If k and sparsity were {count:,}, that would save "
        f"about {(points - needed) / points:.1%} of them.",
    )
    tally.warnings = (caveat,)
    if isinstance(tally.signal, Sampler):
        warn_caller(caveat, RuntimeWarning)


def proved(tally: Tally, stage: Stage, least_noise: float) -> Steps[tuple[Verdict, float] | None]:
    """A verdict, and the noise that its grids allowed for. None where dense is the better way."""
    counting = counting_for(tally, stage) if tally.settings.adaptive else None
    if counting and not counting.room and (answer := (yield from counted(tally, stage, counting))):
        return Verdict(answer), 0.0
    fit, tail = fit_to_certify(tally)
    noise = max(least_noise, math.hypot(tally.fit.noise_level(stage), tail))
    general, scan = grids_for(tally, fit, noise), _cost_of_scan(tally, stage)
    most = min(general.cost, scan)
    if counting and (room := counting.room) and room.cost < most and tally.is_worth(room.cost):
        _warn_of_room(tally, room)
        if answer := (yield from counted(tally, stage, counting, most)):
            return Verdict(answer), 0.0
    if scan < general.cost and tally.is_worth(scan):
        answer = yield from judged_by_scan(tally)
        if answer.status == "certified":
            return Verdict(answer), 0.0
    if not tally.is_worth(general.cost):
        return None
    _warn_of_room(tally, general)
    if not tally.affords(general.shape.points, 64 * general.shape.first * general.kernel.bands):
        reason = "the certificate needs more samples than max_samples allows; raise it"
        return Verdict(tally.doubt(reason)), noise
    return (yield from certified(tally, fit, general)), noise
