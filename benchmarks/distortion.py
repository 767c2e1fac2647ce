"""THD and SINAD of bench records against their truth, beside a Kaiser periodogram."""

import argparse
from typing import NamedTuple

import numpy as np

import primetone
from bench_records import LENGTHS, Reals, course, wander
from common import print_table

KINDS = {"sweep": 0.4, "wander": 0.4, "warm-up": 0.3, "fading": 0.15}
FAULTS = ("lead-in", "dropout", "lost sample", "baseline")
CLOSE, WRONG = 0.3, 3  # dB
BETA = 38  # as MATLAB's `thd` has


class Test(NamedTuple):
    samples: Reals
    thd_db: float
    sinad_db: float
    kinds: list[str]


def bench_test(seed: int) -> Test:
    """Harmonics 2 to 5 of -110 to -30 dBc, the strongest 0 to 20 dB over the noise."""
    rng = np.random.default_rng(seed)
    length = int(rng.choice(LENGTHS))
    kinds = [kind for kind, odds in KINDS.items() if rng.random() < odds]
    kinds += [kind for kind in FAULTS if rng.random() < 0.12]
    at = rng.uniform(0.02, 0.075) * length
    level, shift = course(rng, length, [kind for kind in kinds if kind in KINDS], 10)
    shift *= 10 ** rng.uniform(-3, 0) if rng.random() < 0.5 else 1
    lost = (np.arange(length) > rng.uniform(0.1, 0.9) * length) * ("lost sample" in kinds)
    phase = 2 * np.pi * (np.cumsum(at + shift) + at * lost) / length + rng.uniform(0, 7)
    sizes = 10 ** (rng.uniform(-90, -30) / 20) * np.append(1, rng.uniform(0.1, 1, 3))
    pairs = zip(rng.permutation([2, 3, 4, 5]), sizes, strict=True)
    x = np.cos(phase) + sum(size * np.cos(n * phase + rng.uniform(0, 7)) for n, size in pairs)
    x *= level / np.sqrt(np.mean(level**2))
    if "lead-in" in kinds:
        x[: int(rng.uniform(0.002, 0.2) * length)] = 0
    if "dropout" in kinds:
        x[int(rng.uniform(0.1, 0.8) * length) :][: int(rng.uniform(0.005, 0.1) * length)] = 0
    if "baseline" in kinds:
        shapes = np.exp(-np.arange(length) / length * rng.uniform(1, 50)), wander(rng, length, 1)
        x += 10 ** rng.uniform(-3, -1) * shapes[rng.integers(2)]
    noise = sizes[0] * 10 ** rng.uniform(-1, 0) / np.sqrt(2)
    thd = sizes @ sizes
    x += noise * rng.standard_normal(length)
    return Test(x, 10 * np.log10(thd), -10 * np.log10(thd + 2 * noise**2), kinds)


def kaiser(x: Reals) -> tuple[float, float]:
    """Each line is the bins from its peak down to the first that rise again."""
    powers = abs(np.fft.rfft((x - x.mean()) * np.kaiser(len(x), BETA))) ** 2
    floor, lines = np.median(powers) / np.log(2), []
    top = BETA // 2 + powers[BETA // 2 :].argmax()
    for order in range(7):
        first = max(order * top - order, 0)
        low = high = first + powers[first : order * top + order + 1].argmax()
        while low > 0 and powers[low - 1] < powers[low]:
            low -= 1
        while high + 1 < len(powers) and powers[high + 1] < powers[high]:
            high += 1
        lines.append(powers[low : high + 1].sum())
        powers[low : high + 1] = floor
    harmonics = sum(lines[2:])
    return 10 * np.log10(harmonics / lines[1]), -10 * np.log10(
        (harmonics + powers.sum()) / lines[1]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first record's seed")
    options, errors, warned = parser.parse_args(), [], []
    for seed in range(options.first, options.first + options.records):
        test = bench_test(seed)
        found = primetone.measure_distortion(test.samples, backend="cpu")
        figures = np.array([(found.thd_db, found.sinad_db), kaiser(test.samples)])
        errors.append(abs(figures - (test.thd_db, test.sinad_db)).max(axis=1))
        warned.append((bool(found.warnings), False))
    off, told = np.transpose(errors), np.transpose(warned)
    rows = [
        (name, f"{np.mean(own < CLOSE):.1%}", str(np.sum((own > WRONG) & ~said)))
        for name, own, said in zip(("primetone", "Kaiser periodogram"), off, told, strict=True)
    ]
    print_table(("", f"within {CLOSE} dB", f"over {WRONG} dB off, unwarned"), rows)


if __name__ == "__main__":
    main()
