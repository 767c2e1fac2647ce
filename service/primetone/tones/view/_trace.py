"""The spectrum as an analyser shows it: the highest bin in each of a few thousand cells."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._result import Spectrum
from ..._synthesis import Reals
from ...captures._capture import Capture
from ...signals._base import as_doubles
from .._frames import frame_of, start_time_of
from .._uneven import even_length

_EVEN_CELLS, _LOG_CELLS = 2400, 600  # the second are for a log axis
_CLOSE_UPS, _CLOSE_BINS = 16, 32  # the strongest tones keep every bin this near, for a zoom
_FEWEST_BINS = 4096  # a short record is padded to this many, so that its lines are smooth
_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)  # side lobes from -93 dB, which fall fast
_HIDDEN = 0.25  # of the power; a window that leaves less hides a ring-down or a burst at an end
_ROWS, _COLUMNS = 240, 600  # of a waterfall
_PIECE = 2**20  # samples that are transformed at once, in frames
_DEEPEST = 1e-20  # of the highest level, so that none is zero


class _Bins(NamedTuple):
    """Amplitudes, a row for each record, from the lowest frequency up."""

    levels: Reals
    lowest: float
    step: float  # in hertz


def _window(length: int) -> Reals:
    angles = np.arange(0.5, length) * (2 * np.pi / length)
    return np.asarray(
        np.polynomial.chebyshev.chebval(np.cos(angles), _NUTTALL) / _NUTTALL[0], float
    )


def _bins(rows: NDArray[Any], window: Reals | float, rate: float, fewest: int) -> _Bins:
    """A steady tone's level is its amplitude. DC is left out of a real record."""
    import scipy.fft  # slow to import

    length, is_real = rows.shape[1], rows.dtype.kind != "c"
    size = scipy.fft.next_fast_len(max(length, fewest * (1 + is_real)), real=True)
    rows = rows * window
    if is_real:
        rows -= rows.mean(axis=1, keepdims=True) * window
        return _Bins(
            abs(scipy.fft.rfft(rows, size, overwrite_x=True)) * (2 / length), 0, rate / size
        )
    levels = scipy.fft.fftshift(abs(scipy.fft.fft(rows, size, overwrite_x=True)), axes=1)
    return _Bins(levels / length, -(size // 2) * rate / size, rate / size)


def _evened(capture: Capture, length: int, found: Spectrum | None) -> NDArray[Any]:
    """Uneven instants would give each line side lobes. So the fit is taken at even ones, and what
    it leaves of each sample goes to the nearest."""
    samples, times = as_doubles(capture.samples[:]), capture.times
    if times is None:
        return samples
    times, even = times - times.min(), np.arange(length) / capture.sample_rate
    lines, left = np.full(length, samples.mean(), complex), samples - samples.mean()
    if found is not None:
        lines, left = found._at(even), samples - found._at(times)
    places = np.rint(times * capture.sample_rate).astype(np.intp).clip(0, length - 1)
    counts = np.bincount(places, minlength=length)
    np.add.at(lines, places, left * (length / np.count_nonzero(counts)) / counts[places])
    return lines if samples.dtype.kind == "c" else lines.real


def _even_length(capture: Capture) -> int:
    if capture.times is None:
        return len(capture.samples)
    return even_length(float(np.ptp(capture.times)), capture.sample_rate)


def _rounded(levels: Reals) -> Any:
    """To four digits, which is a hundredth of a decibel and keeps the answer short."""
    levels = np.maximum(levels, max(_DEEPEST * levels.max(), 1e-300))
    return (
        np.array([float(f"{level:.4g}") for level in levels.ravel().tolist()])
        .reshape(levels.shape)
        .tolist()
    )


def _cells(bins: _Bins, tones: Reals) -> NDArray[np.intp]:
    count, zero = bins.levels.shape[1], -bins.lowest / bins.step
    near = (tones[:_CLOSE_UPS, None] - bins.lowest) / bins.step + np.arange(
        -_CLOSE_BINS, _CLOSE_BINS + 1
    )
    edges = (
        np.linspace(0, count, _EVEN_CELLS + 1),
        zero + np.geomspace(1, count, _LOG_CELLS),
        near.ravel(),
    )
    return np.unique(np.concatenate(edges).round().clip(0, count)).astype(np.intp)


def trace_of(capture: Capture, found: Spectrum) -> dict[str, Any]:
    samples = _evened(capture, _even_length(capture), found)
    if found.onset is not None:
        samples = samples[round(found.onset * capture.sample_rate) : found.samples_read]
    window, powers = _window(len(samples)), abs(samples - samples.mean())
    powers /= max(powers.max(), 1e-300)
    is_hidden = np.mean((powers * window) ** 2) < _HIDDEN * np.mean(powers**2) * np.mean(window**2)
    is_bare = is_hidden or (found.decay_rates is not None and not np.all(np.asarray(found.steady)))
    bins = _bins(samples[None], 1.0 if is_bare else window, capture.sample_rate, _FEWEST_BINS)
    (levels,), cells = bins.levels, pairwise(_cells(bins, found.frequencies).tolist())
    peaks = np.array([first + levels[first:end].argmax() for first, end in cells])
    return {
        "frequencies": (bins.lowest + peaks * bins.step).tolist(),
        "amplitudes": _rounded(levels[peaks]),
        "window": "none" if is_bare else "nuttall",
        "resolution": capture.sample_rate / len(samples),
    }


def waterfall_of(
    capture: Capture, frame: int, starts: range, poll: Callable[[], None]
) -> dict[str, Any]:
    """Each row holds the peaks of a run of frames, and its time is the start of the first."""
    window, rate, run = _window(frame), capture.sample_rate, -(-len(starts) // _ROWS)
    rows, step = [], max(1, _PIECE // frame)
    for first in range(0, len(starts), run):
        held: Any = 0
        for part in range(first, min(first + run, len(starts)), step):
            poll()
            chosen = starts[part : min(part + step, first + run)]
            samples = [_evened(frame_of(capture, at, frame), frame, None) for at in chosen]
            bins = _bins(np.stack(samples), window, rate, _COLUMNS)
            held = np.maximum(held, bins.levels.max(axis=0))
        edges = np.linspace(0, len(held), _COLUMNS + 1).round().astype(np.intp)
        rows.append(np.maximum.reduceat(held, edges[:-1]))
    return {
        "times": [start_time_of(capture, start, frame) for start in starts[::run]],
        "frequencies": (bins.lowest + (edges[:-1] + edges[1:] - 1) / 2 * bins.step).tolist(),
        "amplitudes": _rounded(np.array(rows)),
    }
