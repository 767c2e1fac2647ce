"""The speed of distortion, channels and damped modes, against an FFT with a peak picker."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import primetone
from bench_records import Reals
from common import against, hardware, print_table
from tones import hann, peer, race, row


def converter(length: int, seed: int = 0) -> Reals:
    """A steady sine with two harmonics, 77 dB over the noise."""
    phase = 2 * np.pi * (0.0513 + 0.3 / length) * np.arange(length) + seed
    x = np.cos(phase) + 1e-3 * np.cos(2 * phase + 1) + 3e-4 * np.cos(3 * phase)
    return x + 1e-4 * np.random.default_rng(seed).standard_normal(length)


def speed_rows() -> Iterator[list[object]]:
    measure = partial(primetone.measure_distortion, backend="cpu", workers=1)
    for power, target in ((12, 0.25), (16, 0.5), (20, 0.5)):
        x = converter(2**power)
        times = race(partial(peer, x, hann(len(x))), partial(measure, x))
        yield row(f"distortion of 2^{power}", *times, target)
    times = race(partial(peer, x.reshape(-1, 1024), hann(1024)), partial(measure, x, frame=1024))
    yield row("distortion of 1,024 frames of 1,024", *times, 0.3)
    rows = np.stack([converter(2**20, seed) for seed in range(3)])
    together = partial(primetone.find_channel_tones, rows, backend="cpu", workers=1)
    yield row("three channels of 2^20", *race(partial(peer, rows, hann(2**20)), together), 0.5)


def ring_down(length: int) -> Reals:
    u, modes = np.arange(length) / length, ((1, 5, 0.05), (0.5, 20, 0.11), (0.2, 9, 0.2))
    x = sum(a * np.exp(-rate * u) * np.cos(2 * np.pi * at * length * u) for a, rate, at in modes)
    return x + 1e-3 * np.random.default_rng(0).standard_normal(length)


def growth_rows() -> Iterator[list[object]]:
    find = partial(primetone.find_tones, damped=True, backend="cpu", workers=1)
    for length in (10**4, 10**5):
        short, long = race(*(partial(find, ring_down(n)) for n in (length, 10 * length)))
        growth = against(long / short, 12, True)
        yield [f"{length:,}", f"{1e3 * short:.3g}", f"{1e3 * long:.3g}", growth]


def main() -> None:
    print(hardware())
    print_table(("case", "peer, ms", "primetone, ms", "times faster"), speed_rows())
    print_table(("damped modes in", "ms", "in ten times as many", "ratio"), growth_rows())


if __name__ == "__main__":
    main()
