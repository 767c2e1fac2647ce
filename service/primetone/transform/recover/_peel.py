"""Peeling: stages of growing primes until only noise is left, and then the certificate."""

import math

from ..._errors import LimitError, not_finite
from ..._result import Spectrum
from ...backends._driver import Step, Steps
from ...grids._interpolation import DIRECT, FLAT, SHARP, SHORT_FIRST, Kernel
from ...grids._layout import Layout
from ...grids._primes import primes_from
from ...signals._base import Traits
from ...signals._streams import Streams
from ..plan import _cost
from ..plan._fixed_grids import outline_of
from ..plan._peel_stages import (
    CLEAN_RATIO,
    CROWDED,
    FAINT_RATIO,
    NOISY,
    NOISY_RATIO,
    Stage,
    first_stage,
    largest_size,
    rounded_size,
    stage_from,
)
from ._budget import LARGEST_FALLBACK, Tally
from ._check_residual import CLEARANCE, TAIL_CLEARANCE, shortfall
from ._dense import dense
from ._leftover import leftover_on
from ._majority import majority
from ._peel_step import peel_stage
from ._prove import proved
from ._tone_list import NOT_FINITE, Report

_NEGLIGIBLE = 1e-6  # noise this far under the strongest tone is not searched for more
_CERTIFICATE_ATTEMPTS = 4
# Over the usual cost of finding a tone: that of fitting it again, and that of finding it where
# crowded bins have stalled a stage.
_KNOWN_TONE, _STALLED_TONE = 0.3, 2


def _is_blurred(fit: Report, traits: Traits, certify: bool) -> bool:
    """Whether tones that crowd into few bins have added up the first kernel's leakage.

    A second stage removes that, and is cheap beside a certificate. Without one it is taken only
    where a coefficient, which errs by up to three quarters of the peak, could be 1e-7 out.
    """
    bar = 1e-7 if certify else 1.3e-7
    if fit.peak <= bar * fit.kth or traits.precision > SHARP.leak:
        return False
    return bar * fit.top < fit.peak < 8 * SHARP.leak * fit.total / SHARP.edge


def _is_settled(tally: Tally, stage: Stage) -> bool:
    """Whether a further stage would change nothing that was asked for."""
    fit, signal = tally.fit, tally.signal
    if stage.layout.kernel.taps in (4, 8) and fit.noise <= 1.5 * fit.rounding:
        return False  # the short kernel's leakage is all that is left, and limits the coefficients
    # For streams, a second stage would be a round trip.
    may_blur = stage.layout.kernel is SHARP and not isinstance(signal, Streams)
    if may_blur and _is_blurred(fit, signal._traits, tally.settings.certify):
        return False
    depth = tally.depth
    if not fit.quiet:  # a tail, for the floor or the depth to hold
        return max(fit.kth * tally.settings.certify, depth) > TAIL_CLEARANCE * fit.peak
    if fit.kth > CLEARANCE * fit.peak or depth > CLEARANCE * fit.peak:
        return True
    return not depth and fit.peak <= _NEGLIGIBLE * fit.top


def _kernel_for(tally: Tally, stage: Stage, size: int) -> Kernel:
    """The shortest kernel whose leakage stays under the noise of a bin."""
    if not tally.signal._traits.interpolated:
        return DIRECT
    fit = tally.fit
    noise = fit.noise_level(stage) / math.sqrt(size)
    strongest = max(fit.top, fit.peak * stage.layout.kernel.edge)
    short = (kernel for kernel in SHORT_FIRST if 6 * kernel.leak * strongest < noise)
    return FLAT if fit.noise <= 1.5 * fit.rounding else next(short, FLAT)


def _next_stage(tally: Tally, stage: Stage) -> Stage | None:
    """None once the grids have grown as far as they may."""
    settings, fit = tally.settings, tally.fit
    bandwidth, k, sparsity = settings.bandwidth, settings.k, settings.sparsity
    fresh, largest = max(stage.layout.moduli) + 1, largest_size(bandwidth, sparsity)
    if fresh > largest:
        return None
    noiseless = fit.noise < 1e-4 * fit.peak
    if stage.clean and (
        fit.decoded > 1 + sparsity / 16
        or (noiseless and (fit.decoded or stage.ratio > CLEAN_RATIO))
    ):
        kernel = FLAT if tally.signal._traits.interpolated else DIRECT
        return stage_from(bandwidth, sparsity, max(fresh, 3 * stage.size // 2), CLEAN_RATIO, kernel)
    if stage.clean:
        size, ratio = max(4.0 * sparsity, 64), NOISY_RATIO
    elif sought := max(fit.kth, tally.depth if fit.quiet else 0):
        shortage = min(2 * fit.peak / sought, 4.0) ** 2 if fit.quiet else 2
        size, ratio = stage.size * max(1.3, shortage), stage.ratio
    elif noiseless:
        size, ratio = stage.size, stage.ratio
    else:
        size, ratio = stage.size * (1.9 if 2 * fit.count >= k else 3.9), FAINT_RATIO
    start = max(fresh, min(rounded_size(size), largest))
    return stage_from(bandwidth, sparsity, start, ratio, _kernel_for(tally, stage, start))


def _outlook(tally: Tally, stage: Stage) -> _cost.Outlook:
    fit, settings = tally.fit, tally.settings
    is_whole = tally.looks_sparse and fit.count == settings.sparsity
    # A whole fit needs only refining. Under noise, though, its proof may cost far more than that.
    if is_whole and (stage.clean or not settings.certify):
        return _cost.SETTLING
    may_be_all = fit.quiet and 0 < fit.count < settings.k and not tally.depth
    return _cost.DOUBTFUL if may_be_all or fit.count > settings.sparsity else _cost.PROMISING


def _is_worth(tally: Tally, stage: Stage) -> bool:
    known, k = tally.fit.count, tally.settings.k
    tones = k if not known else _KNOWN_TONE * known
    if 0 < known < k:
        tones += (_STALLED_TONE if stage.clean else 1) * (k - known)
    outlook = _outlook(tally, stage) if known else _cost.PROMISING
    return known < tally.most_tones() and tally.is_worth(_cost.stage_cost(stage, tones), outlook)


def _run_stage(tally: Tally, stage: Stage, guard: Layout | None = None) -> Steps[None]:
    """The fit's `grid_peak` is then that of what it leaves on the guard."""
    tally.charge(stage.layout)
    if guard:
        tally.charge(guard)
    mode = CROWDED if stage.clean else NOISY
    known = tally.fit.count
    arguments = stage, tally.settings.k, known > 0, mode, tally.most_tones(), guard
    tally.fit = yield Step(peel_stage, arguments, stage.layout.bins), tally.fit
    tally.spent += _cost.tones_cost(stage, tally.fit.decoded + _KNOWN_TONE * known)
    if tally.fit.peak >= NOT_FINITE:
        raise not_finite()


def _climb(tally: Tally, stage: Stage) -> Steps[Stage | None]:
    """Peels stage after stage. Returns the last, or None where the dense FFT would be cheaper."""
    while _is_worth(tally, stage):
        yield from _run_stage(tally, stage)
        following = None if _is_settled(tally, stage) else _next_stage(tally, stage)
        if following is None or not tally.affords(following.layout.points, following.memory):
            return stage
        stage = following
    return None


def _from_divisors(tally: Tally, stage: Stage, guard: Layout) -> Steps[Stage | None]:
    """Divisors settle the answer only if they give every tone, and a prime grid agrees."""
    settings = tally.settings
    if not _is_worth(tally, stage):
        return None
    tally.require(stage.layout, guard)
    yield from _run_stage(tally, stage, guard)
    fit = tally.fit
    if not (peak := fit.grid_peak(0)) < NOT_FINITE:
        raise not_finite()
    if fit.count >= settings.sparsity and fit.quiet and _is_settled(tally, stage):
        expected = leftover_on(tally, stage, guard.kernel).floor(guard.moduli[0])
        if peak <= expected * guard.kernel.edge:
            return stage
    is_noise = not fit.decoded and fit.noise > _NEGLIGIBLE * fit.peak > 0
    following = _next_stage(tally, stage) if is_noise and fit.quiet else None
    following = following or first_stage(settings.bandwidth, settings.sparsity, True)
    settings.require("peeling", following.layout.points, following.memory, "lower k or sparsity")
    return (yield from _climb(tally, following))


def _checked(tally: Tally) -> Spectrum:
    fit = tally.fit
    if tally.looks_sparse and fit.kth > CLEARANCE * fit.peak:
        return tally.answer("checked", fit.peak)
    strong = tally.clear_of(fit.peak)[0]
    reason = shortfall(tally, strong, fit.peak, bool(fit.quiet), fit.peak)
    if not reason and not fit.quiet and TAIL_CLEARANCE * fit.peak > tally.depth:
        reason = "more is left than noise, on a grid outside the fit; raise sparsity"
    reason = reason or tally.tie_at_cut(2 * max(fit.peak, fit.rounding))
    return tally.doubt(reason) if reason else tally.answer("checked", fit.peak)


def _stage_on(tally: Tally, stage: Stage, loudest: list[int], clean: bool) -> Stage:
    """A stage on the certificate's moduli that showed most of what was missed."""
    held_out = primes_from(max(*loudest, *stage.layout.moduli) + 1, 1)
    kernel = FLAT if tally.signal._traits.interpolated else DIRECT
    ratio = CLEAN_RATIO if clean else FAINT_RATIO
    settings = tally.settings
    return Stage(
        settings.bandwidth, settings.sparsity, (*sorted(loudest), *held_out), ratio, kernel
    )


def _certified(tally: Tally, stage: Stage) -> Steps[Spectrum | None]:
    """Certifies the fit, peeling on where that fails. None where the dense FFT would be cheaper."""
    noise = 0.0
    for _ in range(_CERTIFICATE_ATTEMPTS):
        if not tally.fit.count and tally.fit.peak:
            return _checked(tally)
        if not (outcome := (yield from proved(tally, stage, noise))):
            return None
        (answer, _, loudest, floor), noise = outcome
        if not loudest:
            break
        if floor:  # only noise is left, but more than peeling saw
            noise = max(1.4 * noise, floor / 5)
            continue
        following = _stage_on(tally, stage, list(loudest), stage.clean)
        if not tally.affords(following.layout.points, following.memory):
            break
        last = yield from _climb(tally, following)
        if last is None:
            return None
        stage = last
    return answer


def _fall_back(tally: Tally, answer: Spectrum) -> Steps[Spectrum]:
    """Tries the cheaper of the two methods that need no luck, if the limits allow one."""
    settings = tally.settings
    if isinstance(tally.signal, Streams):
        return answer
    if tally.may_use_dense():
        return (yield from dense(tally))
    if (tally.fit.quiet and not tally.fit.count) or tally.fit.count > settings.sparsity:
        return answer  # the signal is not as sparse as declared, so the vote would fail as well
    try:
        outline = outline_of("majority", settings, tally.signal._traits.interpolated)
    except LimitError:
        return answer
    points = outline.layouts[0].points
    if points > LARGEST_FALLBACK or not tally.affords(points):
        return answer
    tally.outline, tally.method = outline, outline.method
    voted = yield from majority(tally)
    answer.samples_read = voted.samples_read
    return voted if voted.status == "certified" else answer


def peel(tally: Tally) -> Steps[Spectrum]:
    settings, traits = tally.settings, tally.signal._traits
    automatic = settings.method == "auto"
    first, guard = tally.outline.stage, tally.outline.check
    assert first
    stage = yield from (_from_divisors(tally, first, guard) if guard else _climb(tally, first))
    # Silence wherever an array was read does not rule out a burst elsewhere.
    if stage is None or (
        automatic and traits.interpolated and not tally.fit.count and tally.may_use_dense()
    ):
        return (yield from dense(tally))
    answer = (yield from _certified(tally, stage)) if settings.certify else _checked(tally)
    if answer is None:
        return (yield from dense(tally))
    if answer.status == "unverified" and (settings.certify or automatic):
        return (yield from _fall_back(tally, answer))
    return answer
