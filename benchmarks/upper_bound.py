"""How much `method="auto"` can lose to our own dense route, where k is not the number of tones."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import primetone
from common import (
    add_noise,
    against,
    hardware,
    noise_rms,
    print_table,
    support,
    synthesize,
    unit_phases,
)

TARGET = 1.5
LENGTHS = (2**18, 2**18 + 1, 10**6, 2**22)
ASKED = (1, 3, 10, 21, 25, 50, 110, 300, 1000)
OPTIONS = ({}, {"certify": False}, {"dynamic_range": 20}, {"dynamic_range": 60})
_CLEAR_WIN = 0.5  # a ratio under this is not measured again
_ROUNDS = 3
_MOST_ROUNDS, _NEAR = 15, 1.3  # for a ratio over this, since a neighbour may have taken the cache


def tones(
    length: int, rng: Generator, count: int, snr_db: float | None = None, offset: float = 0
) -> NDArray[Any]:
    frequencies = support("random", length, count, rng) + offset
    x = synthesize(np.empty(length, complex), frequencies, unit_phases(count, rng))
    add_noise(x, noise_rms(count, snr_db), rng)
    return x


def integers(length: int, rng: Generator, count: int, dtype: str) -> NDArray[Any]:
    x = tones(length, rng, count // 2).real
    return np.round(x * (np.iinfo(dtype).max / abs(x).max())).astype(dtype)


def falling(length: int, rng: Generator, power: float) -> NDArray[Any]:
    sizes = rng.permutation(np.arange(1.0, length + 1) ** -power)
    return np.fft.ifft(sizes * unit_phases(length, rng), norm="forward")


def square(length: int, _: Generator, cycles: int) -> NDArray[Any]:
    return np.where(np.arange(length) * cycles % length < length / 2, 1.0, -1.0)


SIGNALS: dict[str, list[Callable[[int, Generator], NDArray[Any]]]] = {
    "3 to 1,500 tones, no noise": [partial(tones, count=n) for n in (3, 20, 100, 850, 900, 1500)],
    "20 or 100 tones, at 0 to 80 dB": [
        partial(tones, count=n, snr_db=snr) for n, snr in product((20, 100), (0, 20, 80))
    ],
    "int8, int16 and int32": [partial(integers, count=20, dtype=t) for t in ("i1", "i2", "i4")],
    "spectra that fall as 1/b and 1/b²": [partial(falling, power=power) for power in (1, 2)],
    "square waves": [partial(square, cycles=cycles) for cycles in (1, 1001, 4096)],
    "1 or 10 tones between bins": [
        partial(tones, count=n, offset=offset) for n, offset in product((1, 10), (0.01, 0.3))
    ],
}


def seconds(x: NDArray[Any], k: int, **options: Any) -> float:
    """Of this thread, which leaves out the turns of other processes."""
    start = time.thread_time()
    primetone.sfft(x, k, backend="cpu", workers=1, **options)
    return time.thread_time() - start


def ratios(x: NDArray[Any], k: int) -> Iterator[tuple[float, dict[str, Any]]]:
    """For each set of options, the median over rounds of auto's time over the dense route's."""
    run = partial(seconds, x, k)
    dense = run(method="dense")
    for options in OPTIONS:
        if (ratio := run(**options) / dense) < _CLEAR_WIN:
            yield ratio, options
            continue
        rounds: list[float] = []
        while len(rounds) < (_MOST_ROUNDS if rounds and median(rounds) > _NEAR else _ROUNDS):
            rounds.append(run(**options) / run(method="dense"))
        yield median(rounds), options


def rows(lengths: list[int], verbose: bool) -> Iterator[list[str]]:
    for name, makers in SIGNALS.items():
        worst = dict.fromkeys(lengths, 0.0)
        for length, make in product(lengths, makers):
            x = make(length, np.random.default_rng(length))
            for k in ASKED:
                for ratio, options in ratios(x, k):
                    worst[length] = max(worst[length], ratio)
                    if verbose and ratio > TARGET:
                        print(f"{ratio:.2f}: N={length}, {name} {make.keywords}, k={k}, {options}")
        yield [name, *(against(ratio, TARGET, True) for ratio in worst.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, nargs="+", default=LENGTHS)
    parser.add_argument("--verbose", action="store_true", help="name each case that misses")
    options = parser.parse_args()
    print(hardware(), "\nThe worst time of auto over that of the dense route.")
    head = ["signal", *(f"N = {length:,}" for length in options.lengths)]
    print_table(head, rows(options.lengths, options.verbose))


if __name__ == "__main__":
    main()
