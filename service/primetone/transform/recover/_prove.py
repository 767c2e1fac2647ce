"""Takes the cheapest proof of a fit: counting, a scan, or the general certificate."""

import math

from ...backends._driver import Steps
from ...signals._array import Array
from ..plan._cost import scan_cost
from ..plan._peel_stages import Stage
from ._budget import Tally
from ._certify import certified, fit_to_certify, grids_for
from ._check_residual import Verdict
from ._compare import judged_by_scan
from ._count import counted, counting_for
from ._room import warn_of_room

_SCAN_MARGIN = 2  # of the bound over the noise that peeling saw


def _cost_of_scan(tally: Tally, stage: Stage) -> float:
    """Infinite where a scan is not allowed, or its bound, the noise in an element, is too wide."""
    settings, fit, length = tally.settings, tally.fit, tally.settings.bandwidth
    is_free = settings.method == "auto" and settings.adaptive and isinstance(tally.signal, Array)
    noise = fit.noise_level(stage) / math.sqrt(stage.layout.kernel.noise_gain)
    is_fine = fit.quiet and _SCAN_MARGIN * noise < tally.widest_bound()
    return (
        scan_cost(length, fit.count) if is_free and is_fine and tally.affords(length) else math.inf
    )


def proved(tally: Tally, stage: Stage, least_noise: float) -> Steps[tuple[Verdict, float] | None]:
    """A verdict, and the noise that its grids allowed for. None where dense is the better way."""
    counting = counting_for(tally, stage) if tally.settings.adaptive else None
    if counting and not counting.room and (answer := (yield from counted(tally, stage, counting))):
        return Verdict(answer), 0.0
    fit, tail = fit_to_certify(tally)
    noise = max(least_noise, math.hypot(tally.fit.noise_level(stage), tail))
    general, scan = grids_for(tally, fit, noise), _cost_of_scan(tally, stage)
    most = min(general.cost, scan)
    room = counting.room.cost if counting and counting.room else math.inf
    is_tried = room < most and tally.is_worth(room)
    if counting and is_tried and (answer := (yield from counted(tally, stage, counting, most))):
        return Verdict(answer), 0.0
    if scan < general.cost and tally.is_worth(scan):
        answer = yield from judged_by_scan(tally)
        if answer.status == "certified":
            return Verdict(answer), 0.0
    if not tally.is_worth(general.cost):
        return None
    warn_of_room(tally, general)
    if not tally.affords(general.shape.points, 64 * general.shape.first * general.kernel.bands):
        reason = "the certificate needs more samples than max_samples allows; raise it"
        return Verdict(tally.doubt(reason)), noise
    return (yield from certified(tally, fit, general)), noise
