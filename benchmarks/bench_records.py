"""Seeded records with the imperfections of a bench, and what is truly in each."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

LENGTHS = (4096, 10_000, 16_384, 30_011, 48_000, 65_536)
APART = 60  # bins between the bands of unrelated lines, at least
AMPLITUDE_ERROR = 0.05
PHANTOM = 0.01  # of the strongest amplitude


class Truth(NamedTuple):
    bins: float  # the mean, by power
    amplitude: float  # of the power
    width: float
    low: float  # the band that it visits
    high: float


@dataclass
class BenchRecord:
    samples: NDArray[Any]
    lines: list[Truth] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)


def wander(rng: np.random.Generator, length: int, cycles: float) -> Reals:
    """Smooth and of unit RMS. It is half of a longer one, so that it does not end as it began."""
    spectrum = np.fft.rfft(rng.standard_normal(8192))
    smooth = np.fft.irfft(spectrum * np.exp(-((np.arange(4097) / (2 * cycles)) ** 2)), 2 * length)
    return (smooth[:length] - smooth[:length].mean()) / smooth[:length].std()


def course(
    rng: np.random.Generator, length: int, kinds: list[str], most: float
) -> tuple[Reals, Reals]:
    """A line's level and its departure in bins, which is of about `most` at most."""
    u, level, shift = np.arange(length) / length, np.ones(length), np.zeros(length)
    size = np.exp(rng.uniform(np.log(0.1), np.log(most), 3)) * rng.choice([-1, 1], 3)
    if "sweep" in kinds:
        shift += size[0] * (u - 0.5)
    if "wander" in kinds:
        shift += size[1] / 5 * wander(rng, length, rng.uniform(1, 10))
    if "warm-up" in kinds:
        settling = np.exp(-u / rng.uniform(0.05, 0.4))
        shift += size[2] * settling
        level *= 1 - rng.uniform(0, 0.5) * settling
    if "fading" in kinds:
        level *= np.exp(rng.uniform(0.05, 0.4) * wander(rng, length, rng.uniform(1, 6)))
    if "gate" in kinds:
        lasts = np.exp(rng.uniform(np.log(max(0.01, 200 / length)), np.log(0.9)))
        start = rng.choice([0, 1 - lasts, *rng.uniform(0, 1 - lasts, 2)])
        level *= (u >= start) & (u < start + lasts)
    elif "dropout" in kinds:
        start = rng.uniform(0.1, 0.7)
        level *= (u < start) | (u >= start + rng.uniform(0.02, 0.2))
    return level, shift


def _truth(level: Reals, bins: Reals) -> Truth:
    weights = level**2 / (level**2).sum()
    mean, lasts = float(weights @ bins), float(np.mean(level > 0))
    width = float(np.sqrt(weights @ (bins - mean) ** 2)) + (lasts < 1) / (3 * lasts)
    reach, visited = 6 * (lasts < 1) / lasts, bins[level > 0]
    amplitude = float(np.sqrt(np.mean(level**2)))
    return Truth(mean, amplitude, width, visited.min() - reach, visited.max() + reach)


def _family(
    rng: np.random.Generator, length: int, at: float
) -> tuple[list[str], list[tuple[Reals, Reals]]]:
    """The levels and frequencies of some lines that belong together."""
    ones, shape = np.ones(length), rng.choice(["line"] * 4 + ["harmonics", "sidebands", "cluster"])
    if shape == "cluster":
        count, gap = [(2, 0.5), (3, 0.7), (4, 1.0), (6, 1.5), (8, 2.5)][rng.integers(5)]
        places = at + np.cumsum(gap * rng.uniform(1, 1.5, count))
        return ["cluster"], [(ones * rng.uniform(0.5, 1), ones * place) for place in places]
    if shape == "sidebands":
        kinds = ["sweep"] * int(rng.random() < 0.5)
        level, shift = course(rng, length, kinds, 0.5)
        gap, depth = np.exp(rng.uniform(np.log([2, 0.015]), np.log([20, 0.2])))
        sides = [(ones * depth, ones * (at + side * gap)) for side in (-1, 1)]
        return ["sidebands", *kinds], [(level, at + shift), *sides]
    names = ["sweep", "wander", "warm-up", "fading", "gate", "dropout"]
    kinds = [
        name
        for name, odds in zip(names, (0.3,) * 4 + (0.2, 0.07), strict=True)
        if rng.random() < odds
    ]
    level, shift = course(rng, length, kinds, 100 if shape == "line" else 15)
    sizes = (
        {1: 1.0}
        if shape == "line"
        else {1: 1.0, 2: rng.uniform(0.03, 0.3), 3: rng.uniform(0.03, 0.3)}
    )
    lines = [(level * size, order * (at + shift)) for order, size in sizes.items()]
    return [*kinds, *["harmonics"] * (len(sizes) > 1)], lines


def noise(rng: np.random.Generator, length: int, real: bool, slope: float) -> NDArray[Any]:
    """Its power falls as the frequency to the `slope`, and is 1 at a twentieth of the rate."""
    white = rng.standard_normal((2 * length, 2)) @ ([1, 0] if real else [0.5**0.5, 0.5**0.5 * 1j])
    cycles = np.maximum(abs(np.fft.fftfreq(2 * length)), 1 / length)
    coloured = np.fft.ifft(np.fft.fft(white) * (20 * cycles) ** (-slope / 2))[:length]
    return coloured.real if real else coloured


def bench_record(seed: int) -> BenchRecord:
    rng = np.random.default_rng(seed)
    length, real = int(rng.choice(LENGTHS)), bool(rng.random() < 0.6)
    u, made = np.arange(length) / length, BenchRecord(np.zeros(length, complex))
    wanted = rng.integers(1, 5)
    for number in range(4 * wanted):
        at = rng.uniform(0.01, 0.48) * length * (1 if real else rng.choice([-1, 1]))
        kinds, family = _family(rng, length, at)
        size = 10 ** rng.uniform(-1.3, 0) if made.lines else 1.0
        size /= np.sqrt(np.mean(family[0][0] ** 2))
        truths = [_truth(size * level, bins) for level, bins in family]
        fits = all(
            abs(new.bins) - (new.high - new.low) > 20
            and max(new.high, -new.low) < length / 2 - 20
            and all(new.low > old.high + APART or new.high < old.low - APART for old in made.lines)
            and ("harmonics" not in kinds or new.high - new.low < abs(at) / 2)
            for new in truths
        )
        if not fits or (made.lines and number >= wanted):
            continue
        for level, bins in family:
            turns = (np.cumsum(bins) - bins / 2) / length + rng.random()
            made.samples += size * level * np.exp(2j * np.pi * turns)
        made.lines += truths
        made.kinds += kinds
    if not made.lines:
        return bench_record(seed + 10**9)
    made.samples = made.samples.real.copy() if real else made.samples
    if rng.random() < 0.3:
        shapes = np.exp(-u * rng.uniform(1, 10)), u, wander(rng, length, 1)
        made.samples += rng.uniform(-1, 1) * shapes[rng.integers(3)]
        made.kinds.append("baseline")
    slope = rng.choice([0, 0, 1, 2])
    made.kinds += ["coloured noise"] * bool(slope) + ["real" if real else "IQ"]
    # The weakest line has 10 to 70 dB over the noise, and at least 30 dB if lines crowd.
    weakest = min(line.amplitude for line in made.lines)
    decibels = rng.uniform(30 if "cluster" in made.kinds else 10, 70)
    made.samples += weakest * 10 ** (-decibels / 20) * noise(rng, length, real, slope)
    return made


def cluster(count: int, gap: float, seed: int) -> BenchRecord:
    """Real tones of amplitude 1, so many bins apart, 60 dB over the noise."""
    rng, length = np.random.default_rng(seed), LENGTHS[0]
    bins = rng.uniform(200, 800) + gap * np.arange(count)
    turns = np.outer(np.arange(length) / length, bins) + rng.random(count)
    samples = np.cos(2 * np.pi * turns).sum(axis=1) + 1e-3 * rng.standard_normal(length)
    return BenchRecord(samples, [Truth(at, 1, 0, at, at) for at in bins], ["cluster"])


def faults(record: BenchRecord, bins: Reals, amplitudes: Reals) -> list[str]:
    """What is wrong with an answer: each line must come back once, and nothing else of any size."""
    told, spare = [], np.ones(len(bins), bool)
    for line in sorted(record.lines, key=lambda line: -line.amplitude):
        near = spare & (abs(bins - line.bins) < 0.2 + line.width / 2)
        if not near.any():
            told.append(f"missed {line.amplitude:.3g} at {line.bins:.2f}")
            continue
        found = (amplitudes * near).argmax()
        spare[found] = False
        if abs(amplitudes[found] / line.amplitude - 1) > AMPLITUDE_ERROR:
            told.append(f"{amplitudes[found]:.3g} for {line.amplitude:.3g} at {line.bins:.2f}")
    spare &= amplitudes > PHANTOM * max(line.amplitude for line in record.lines)
    return told + [f"phantom {amplitudes[n]:.3g} at {bins[n]:.2f}" for n in spare.nonzero()[0]]
