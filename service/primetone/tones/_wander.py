"""Whether lines at bunched instants stand out from a baseline that wanders.

Gaps spread a slow baseline over many frequencies, where the search takes it for lines. So each line
is weighed again, against a random walk in white noise. docs/maths.md has the method.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._caveats import Caveat
from .._result import Spectrum
from .._synthesis import Reals, sum_of_lines
from ._query import rarity_of
from ._simulated import is_simulated

# Instants are bunched if steps of so many median steps make up this share of the record. Random
# instants have a hundredth of it in such steps.
_GAP, _BUNCHED = 10, 0.2
# A residual wanders if its steps have under this share of the power that white noise's would.
_SMOOTH = 0.8
_RATIOS = 10.0 ** np.arange(-2, 5)  # of the white noise's power to the walk's in a median step
_MOST_TOLD = 3


def _may_mislead(times: Reals, residual: NDArray[Any]) -> bool:
    if np.diff(residual).var() >= 2 * _SMOOTH * residual.var():
        return False
    usual = np.median(steps := np.diff(times))
    return bool(usual > 0 and steps[steps > _GAP * usual].sum() > _BUNCHED * steps.sum())


def _in_doubt(
    times: Reals, samples: NDArray[Any], residual: NDArray[Any], lines: Iterator[NDArray[Any]]
) -> list[bool]:
    """Lines that only make up a baseline need each other. So each must raise the likelihood with
    no help but that of the stronger ones that did."""
    from scipy.linalg import cho_solve_banded, cholesky_banded  # slow to import

    steps, left = np.diff(times), np.diff(residual)
    steps /= np.median(steps)

    def tried(ratio: float) -> tuple[float, float, Reals]:
        """The steps from each sample to the next have a tridiagonal covariance."""
        factor = cholesky_banded([np.full(len(steps), -ratio), steps + 2 * ratio])
        power = np.vdot(left, cho_solve_banded((factor, False), left)).real / len(left)
        return np.log(power) + 2 * np.log(factor[1]).mean(), power, factor

    _, power, factor = min(map(tried, _RATIOS), key=lambda each: each[0])
    parts, rest, doubts = 1 + (residual.dtype.kind == "c"), np.diff(samples), []
    for line in map(np.diff, lines):
        weighed = cho_solve_banded((factor, False), line)
        gain = np.vdot(weighed, 2 * rest - line).real * parts / (2 * power)
        doubts.append(is_doubted := gain < rarity_of(len(times)))
        rest = rest if is_doubted else rest - line
    return doubts


def _lines(found: Spectrum, times: Reals, is_real: bool) -> Iterator[NDArray[Any]]:
    envelopes = found._timeline.envelopes if found._timeline else ()
    for n in range(len(found.frequencies)):
        one = np.s_[n : n + 1]
        exponent, always = 2j * np.pi * found.frequencies[one], np.array([-np.inf])
        wave = sum_of_lines(times, exponent, found.coefficients[one], always, envelopes[one])
        yield wave.real if is_real else wave


def wander_warnings(
    found: Spectrum, times: Reals, samples: NDArray[Any], residual: NDArray[Any], scale: float
) -> tuple[Caveat, ...]:
    """`times` rise from that of the phases, and `residual` is in units of `scale`."""
    if not len(found.frequencies) or not _may_mislead(times, residual):
        return ()
    if is_simulated(times, samples):  # its long steps are no gaps
        return ()
    lines = (line / scale for line in _lines(found, times, samples.dtype.kind != "c"))
    if not len(doubted := found.frequencies[_in_doubt(times, samples / scale, residual, lines)]):
        return ()
    named = ", ".join(f"{hertz:.6g}" for hertz in doubted[:_MOST_TOLD])
    more = f" and {len(doubted) - _MOST_TOLD} more" * (len(doubted) > _MOST_TOLD)
    sentence = (
        f"The samples come in bunches, and the baseline wanders. That alone could give the lines "
        f"at {named} Hz{more}; measure one bunch, with span (--from and --to)."
    )
    return (Caveat("unexplained", sentence),)
