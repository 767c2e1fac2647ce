"""Rules out tones in the places that `sparsity` leaves spare, beside the counting certificate.

Counting shows that each spare place unsettles one fitted tone at most, and that the fit lacks at
most two true tones for each. Unshifted grids for that many do the rest, as docs/maths.md
proves.
"""

from ..._caveats import Caveat, warn_caller
from ...backends._driver import Steps
from ...grids._interpolation import DIRECT, FLAT
from ...grids._primes import agreements
from ...signals._sampler import Sampler
from ..plan._certificate_grids import certificate_shape
from ..plan._counting_grids import likely_length
from ..plan._peel_stages import Stage
from ._budget import Tally
from ._certify import Proof, cheapest, extended, grids_for, residual_for
from ._check_residual import Residual
from ._leftover import leftover_on

_SHARERS = 3  # fitted tones whose errors are expected to meet in a bin, beyond its even share
# Spare room is warned of from so many samples, if they are so many times those that are needed.
_MANY_SAMPLES, _MANY_TIMES = 2**20, 10
_COUNTING_ROWS = 3  # shifts that counting usually reads


def level_with_room(tally: Tally) -> float:
    """What a bin may err by, since the bound adds up the errors of the tones in one."""
    return min(tally.widest_bound(), tally.fit.least) / (1 + _SHARERS)


def room_grids(tally: Tally, stage: Stage, spare: int, error: float) -> Proof:
    """`error` is what counting is expected to leave of a tone."""
    fit, level = tally.fit, level_with_room(tally)
    uncrowded = grids_for(tally, fit, fit.noise_level(stage), 2 * spare, level)
    # For a few places, short grids that the fit crowds cost less. They rest on counting's errors.
    kernel = FLAT if tally.signal._traits.interpolated else DIRECT
    shape = certificate_shape(tally.settings.bandwidth, 3 * spare - 1, 0, 1)
    error = max(error, 3 * leftover_on(tally, stage, kernel).floor(shape.first))
    if (fit.count / shape.first + _SHARERS) * error / kernel.edge > level:
        return uncrowded
    return cheapest(uncrowded, Proof(shape, kernel))


def _spoilt(residual: Residual, spare: int) -> tuple[int, int]:
    """On how many grids a fitted tone may share its bin with a tone that the fit lacks, or with:
    any other fitted tone; an unsettled one."""
    most = agreements(residual.moduli, residual.bandwidth)
    return 2 * spare * most + int(residual.crowded.max()), (3 * spare - 1) * most


def room_residual(tally: Tally, proof: Proof, spare: int) -> Steps[Residual | None]:
    """What the fit leaves on grids enough; or None if they cannot be had."""
    residual: Residual | None = yield from residual_for(tally, tally.fit, proof)
    while residual and (lacking := min(_spoilt(residual, spare)) + 1 - len(residual.moduli)) > 0:
        residual = yield from extended(tally, tally.fit, proof.kernel, residual, 2 * lacking)
    return residual


def bound_with_room(
    residual: Residual, spare: int, peak: float, floor: float, error: float
) -> float:
    """`peak` is the residual's; `floor` is that of all grids, and `error` is counting's."""
    level, grids = floor + (peak + residual.rounding) / residual.edge, len(residual.moduli)
    if grids <= _spoilt(residual, spare)[0]:
        return max(error, level + residual.fullest * error / residual.edge)
    most = agreements(residual.moduli, residual.bandwidth)
    sharers = len(residual.crowded) * most // (grids - (spare - 1) * most)
    return level * (1 + min(sharers, residual.fullest))


def warn_of_room(tally: Tally, proof: Proof, counting_points: int = 0) -> None:
    """Samples of an array cost only time, but an instrument's user may rather stop."""
    settings, count = tally.settings, max(tally.fit.count, 1)
    if not settings.adaptive or tally.signal._traits.interpolated or tally.warnings:
        return
    points = proof.shape.points + counting_points
    needed = _COUNTING_ROWS * max(likely_length(count, False), proof.shape.first)
    if count >= settings.sparsity or points < max(_MANY_SAMPLES, _MANY_TIMES * needed):
        return
    caveat = Caveat(
        "spare_room",
        f"Ruling out more tones than the {tally.fit.count:,} that were found, up to "
        f"sparsity={settings.sparsity:,}, takes about {points / 1e6:,.1f} million samples. "
        f"Lowering k and sparsity to {count:,} would save about "
        f"{int(100 * (1 - needed / points))}% of them.",
    )
    tally.warnings = (caveat,)
    if isinstance(tally.signal, Sampler):
        warn_caller(caveat, RuntimeWarning)
