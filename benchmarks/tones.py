"""`find_tones` against a window, an FFT and a peak picker; and against other sine fitters."""

import argparse
import math
import os
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray

import primetone
from common import against, hardware, print_table, real_captures, synthesize, timed, unit_phases

K = 5
AMPLITUDES, NOISE = (1, 0.3, 0.1), 0.01
DEEP_AMPLITUDES = (1, 0.3, 0.001)  # the last is as weak as dynamic_range=60 allows
FRAME_SAMPLES = 2**21
SECONDS = 1.5  # for each pair that is timed

Array = NDArray[Any]


def record(length: int, amplitudes: tuple[float, ...] = AMPLITUDES, seed: int = 0) -> Array:
    rng = np.random.default_rng(seed)
    bins = (np.array([0.05, 0.2, 0.35]) + 0.1 * rng.random(3)) * length
    tones = synthesize(np.empty(length, complex), bins, unit_phases(3, rng) * amplitudes)
    return tones.real + NOISE * rng.standard_normal(length)


def strongest_peaks(magnitudes: Array) -> tuple[Array, Array]:
    peaks, _ = scipy.signal.find_peaks(magnitudes)
    peaks = peaks[np.argsort(magnitudes[peaks])[-K:]]
    low, top, high = magnitudes[peaks - 1], magnitudes[peaks], magnitudes[peaks + 1]
    shift = (low - high) / (2 * (low - 2 * top + high))
    return peaks + shift, top - (low - high) * shift / 4


def peer(x: Array, window: Array) -> list[tuple[Array, Array]]:
    """What a user would write, for a record or for frames in the rows of a matrix."""
    transform = scipy.fft.fft if x.dtype.kind == "c" else scipy.fft.rfft
    return [strongest_peaks(row) for row in np.atleast_2d(np.abs(transform(x * window)))]


def race(first: Callable[[], Any], second: Callable[[], Any]) -> tuple[float, float]:
    """The median seconds of each. They take turns, so that both meet the same machine."""
    rounds = max(5, min(2000, int(SECONDS / (timed(first)[0] + timed(second)[0]))))
    times = [(timed(first)[0], timed(second)[0]) for _ in range(rounds)]
    return statistics.median(a for a, _ in times), statistics.median(b for _, b in times)


def hann(length: int) -> Array:
    return scipy.signal.get_window("hann", length)


def row(name: str, theirs: float, ours: float, target: float) -> list[object]:
    return [name, f"{1e3 * theirs:,.3g}", f"{1e3 * ours:,.3g}", against(theirs / ours, target)]


def speed_rows(backend: str) -> Iterator[list[object]]:
    find = partial(primetone.find_tones, k=K, workers=1, backend=backend)
    for power, target in ((12, 0.5), (16, 1.2), (20, 2), (24, 2)):
        x = record(2**power)
        assert len(find(x).frequencies) == 3
        times = race(partial(peer, x, hann(len(x))), partial(find, x))
        yield row(f"record of 2^{power}", *times, target)
    x = record(2**24, DEEP_AMPLITUDES)
    deep = find(x, dynamic_range=60)
    assert len(deep.frequencies) == 3
    times = race(partial(peer, x, hann(len(x))), partial(find, x, dynamic_range=60))
    yield row(f"2^24, `dynamic_range=60` ({deep.samples_read:,} samples read)", *times, 100)
    x = record(FRAME_SAMPLES)
    for frame in (1024, 4096):
        track = partial(primetone.track_tones, x, K, frame=frame, backend=backend)
        times = race(partial(peer, x.reshape(-1, frame), hann(frame)), partial(track, workers=1))
        yield row(f"{len(x) // frame:,} frames of {frame:,}", *times, 1)


def thread_rows() -> Iterator[list[object]]:
    x = record(FRAME_SAMPLES)
    for frame in (1024, 4096):
        track = partial(primetone.track_tones, x, K, frame=frame, backend="cpu")
        times = race(partial(track, workers=1), partial(track, workers=2))
        yield row(f"frames of {frame:,}", *times, 1.7)


def capture_rows(folder: Path, backend: str) -> Iterator[list[object]]:
    ratios = []
    for name, x in real_captures(folder):
        theirs, ours = race(
            partial(peer, x, hann(len(x))),
            partial(primetone.find_tones, x, K, workers=1, backend=backend),
        )
        ratios.append(theirs / ours)
        yield row(f"{name} ({len(x):,})", theirs, ours, 0.05)
    yield ["geometric mean", "", "", against(statistics.geometric_mean(ratios), 0.3)]


def by_primetone(x: Array) -> tuple[float, float, float]:
    found = primetone.find_tones(x, 1, workers=1, backend="cpu")
    return found.frequencies[0], found.amplitudes[0], found.phases[0]


def by_adctoolbox(x: Array) -> tuple[float, float, float]:
    from adctoolbox import fit_sine_4param

    fit = fit_sine_4param(x, max_iterations=10)
    return fit["frequency"], fit["amplitude"], fit["phase"]


def by_nafflib(x: Array) -> tuple[float, float, float]:
    from nafflib import harmonics

    coefficients, frequencies = harmonics(x, num_harmonics=1)
    phase = np.angle(coefficients[0]) * np.sign(frequencies[0])
    return abs(frequencies[0]), abs(coefficients[0]), phase


def fitter_rows(length: int, noise: float, trials: int) -> Iterator[list[object]]:
    """One real tone: the RMS error of each quantity over its Cramer-Rao bound, and the time."""
    rng = np.random.default_rng(0)
    truths = np.stack(
        [rng.uniform(0.05, 0.45, trials), np.ones(trials), rng.uniform(-math.pi, math.pi, trials)],
        1,
    )
    records = [
        np.cos(2 * np.pi * cycles * np.arange(length) + phase) + noise * rng.standard_normal(length)
        for cycles, _, phase in truths
    ]
    bounds = noise * np.sqrt([24 / length**3 / (2 * np.pi) ** 2, 2 / length, 8 / length])
    for fitter in (by_primetone, by_adctoolbox, by_nafflib):
        fitter(records[0])
        seconds, answers = zip(*(timed(fitter, x) for x in records), strict=True)
        errors = np.array(answers) - truths
        errors[:, 2] = np.angle(np.exp(1j * errors[:, 2]))
        ratios = np.sqrt(np.mean(errors**2, axis=0)) / bounds
        ours = fitter is by_primetone
        shown = [against(ratio, 1.1, True) if ours else f"{ratio:.3g}" for ratio in ratios]
        yield [fitter.__name__[3:], f"{1e3 * statistics.median(seconds):.3g}", *shown]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--captures", type=Path, default=os.environ.get("PRIMETONE_CAPTURES"))
    options = parser.parse_args()
    print(hardware())
    head = ["peer, ms", "primetone, ms", "times faster"]
    print_table([f"three tones in noise, k={K}", *head], speed_rows(options.backend))
    print_table(["", "one thread, ms", "two, ms", "times faster"], thread_rows())
    if options.captures:
        print_table(["capture (samples)", *head], capture_rows(options.captures, options.backend))
    print_table(
        ["one tone, 4,096 samples, 37 dB", "ms", "frequency", "amplitude", "phase"],
        fitter_rows(4096, NOISE, 1000),
    )


if __name__ == "__main__":
    main()
