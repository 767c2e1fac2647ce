"""Where in a record a ring-down begins and ends."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._synthesis import Complexes, Reals
from .._fit import Fit
from .._settings import SHORTEST

_LOUD = 0.25  # of the highest power, which a ring-down reaches at once
_QUIET, _STILL = 4, 100  # times less power before an onset than after it
_FALSE_JUMPS = 0.01  # records of noise in which the highest sample is taken for a jump
_EARLIER = 12  # times the noise's power, by which an onset must beat a start at the first sample
_PIECE = 2**14  # samples that are carried backwards at once
_BLOCKS = 128  # in which a further strike is looked for
_STRIKE = 9  # times the most power in the half of the ring-down before it
_WEAKEST_STRIKE = 1e-2  # of the first one's power
_FINE_BLOCKS = 512  # in which the end of a drive is looked for
_FALL = 0.7, 0.5, 0.15  # of the highest power: still at the top, surely falling, and well down
_HELD = 0.35  # of the time from the top to well down; a decay is at the top for 0.23 of it
_MISFIT = 4  # times the noise's power, which a sample of the ring-down seldom leaves
STEADY_DECAY = 0.23  # 1.5 dB between the first and the last quarter, as for any tone


def _power(rows: NDArray[Any], levels: NDArray[Any]) -> Reals:
    """At each instant, over all rows."""
    return (abs(rows - levels[:, None]) ** 2).sum(axis=0)


def first_loud(rows: NDArray[Any]) -> int:
    """A sample soon after the onset, if a quiet stretch comes before; or else 0. Before a step
    that stretch lies far from the mean, but is then very still."""
    for level, quiet in ((rows.mean(axis=1), _QUIET), (rows[:, :4].mean(axis=1), _STILL)):
        power = _power(rows, level)
        loud = int((power >= _LOUD * power.max()).argmax())
        if (2 if quiet == _QUIET else SHORTEST) < loud <= len(power) - SHORTEST:
            after = power[loud : loud + max(SHORTEST, min(loud, len(power) // 16))].mean()
            if quiet * rows[:, : loud - loud // 4].var(axis=1).sum() < after:
                return loud
    return 0


def end_of(rows: NDArray[Any], start: int) -> int:
    """Just before a further strike, or the record's end. Beats swell too slowly to count."""
    count = rows.shape[1]
    width = max(SHORTEST, (count - start) // _BLOCKS)
    power = _power(rows[:, start:], rows[:, start:].mean(axis=1))
    blocks = power[: (count - start) // width * width].reshape(-1, width)
    levels = blocks.mean(axis=1)
    for block in np.flatnonzero(levels[6:] > _STRIKE * levels[4:-2]) + 6:
        before = levels[(block - 1) // 2 : block - 1].max()
        if levels[block] > max(_STRIKE * before, _WEAKEST_STRIKE * levels[:block].max()):
            return start + int(block - 1) * width
    return count


def _misfits(rows: NDArray[Any], fit: Fit, sizes: Complexes, start: int) -> Reals:
    """At each sample before `start`, of the modes carried backwards with each set of sizes."""
    model, length = fit.model, fit.waves.length
    misfits = np.empty((len(sizes), start))
    for first in range(0, start, _PIECE):
        places = np.arange(first, min(first + _PIECE, start))
        exponents = model.exponents[:, None] * ((places - start) / length)
        fitted = sizes @ np.exp(np.minimum(exponents.real, 50) + 1j * exponents.imag)
        left = rows[:, places] - (fitted.real if fit.waves.real else fitted)
        misfits[:, places] = fit.trust @ abs(left) ** 2
    return misfits


def onset_of(rows: NDArray[Any], fit: Fit, start: int) -> tuple[int, float]:
    """From where on the modes, carried backwards, fit better than what may come before them: DC,
    that with the steady tones, or a level of its own. Then the misfit of what comes before."""
    model, length = fit.model, fit.waves.length
    is_steady = abs(model.exponents.real) < STEADY_DECAY
    sizes = np.stack(
        [
            model.sizes * (model.exponents == 0),
            model.sizes * is_steady,
            0 * model.sizes,
            model.sizes,
        ]
    )
    sizes[2, :, 0] = rows[:, : start // 2 + 1].mean(axis=1)
    misfits = _misfits(rows, fit, sizes, start)
    before = np.append(0, misfits[:-1].cumsum(axis=1).min(axis=0))
    costs = before + np.append(misfits[-1, ::-1].cumsum()[::-1], 0)
    onset = int(costs.argmin()) if costs[0] - costs.min() > _EARLIER * fit.cost / length else 0
    return onset, float(before[onset])


def _levels(rows: NDArray[Any]) -> tuple[Reals, int]:
    """The envelope's power in each block, and a block's length."""
    bins = np.fft.fft(rows - rows.mean(axis=1, keepdims=True))
    if rows.dtype.kind != "c":
        bins[:, rows.shape[1] // 2 + 1 :] = 0
    power, width = (abs(np.fft.ifft(bins)) ** 2).sum(axis=0), max(4, rows.shape[1] // _FINE_BLOCKS)
    return power[: len(power) // width * width].reshape(-1, width).mean(axis=1), width


def after_drive(rows: NDArray[Any]) -> int:
    """A sample soon after the level last falls from its top, if it stayed there longer than a decay
    would; or else 0."""
    levels, width = _levels(rows)
    top, fallen, low = (np.flatnonzero(levels >= share * levels.max()) for share in _FALL)
    start = int(fallen[-1] + 1) * width
    is_held = len(top) > _HELD * (low[-1] - top[-1])
    return start if is_held and start <= rows.shape[1] - 2 * SHORTEST else 0


def release_of(rows: NDArray[Any], fit: Fit, start: int) -> int:
    """From where on the modes, carried backwards, fit about as well as they do after `start`; or 0
    if the level had already fallen by then, so that what came before was no drive."""
    misfits = _misfits(rows, fit, fit.model.sizes[None], start)[0]
    excess = misfits - _MISFIT * fit.cost / fit.waves.length
    onset = start - int(np.append(0, excess[::-1].cumsum()).argmin())
    levels, width = _levels(rows)
    return onset if onset >= width and levels[onset // width - 1] > _FALL[0] * levels.max() else 0


def hidden_start(residual: NDArray[Any]) -> int:
    """Just after a jump that no mode follows: an onset under a tone that was already there."""
    power = (abs(residual) ** 2).sum(axis=0)
    jump = int(power.argmax())
    is_jump = power[jump] > 2 * np.log(len(power) / _FALSE_JUMPS) * power.mean()
    return jump + 2 + jump // 16 if is_jump and 2 < jump < 0.8 * len(power) - SHORTEST else 0
