"""How many times faster than a dense FFT primetone finds the top k frequencies of an array."""

import argparse
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyfftw

import peers
import primetone
from common import (
    add_noise,
    against,
    hardware,
    noise_rms,
    print_table,
    support,
    synthesize,
    timed,
    unit_phases,
)


class Case(NamedTuple):
    k: int
    snr_db: float | None
    certify: bool
    targets: dict[int, float]
    scan: bool = False
    spare: int = 0  # how many fewer tones the signal has than k
    dynamic_range: float | None = None

    def __str__(self) -> str:
        noise = "no noise" if self.snr_db is None else f"{self.snr_db} dB"
        proof = "scan=True" if self.scan else "certified" if self.certify else "certify=False"
        tones = f"{self.k - self.spare} tones, " if self.spare else ""
        depth = f"dynamic_range={self.dynamic_range}, " if self.dynamic_range else ""
        return f"{tones}k={self.k}, {noise}, {depth}{proof}"


CASES = (
    Case(50, None, True, {22: 100, 26: 2000}),
    Case(50, 20, True, {22: 20, 26: 250}),
    Case(1000, None, True, {22: 10, 26: 150}),
    Case(10, None, True, {22: 3, 26: 3}, scan=True),
    Case(50, None, False, {22: 200, 26: 4000}),
    Case(50, 20, False, {22: 40, 26: 600}),
    Case(50, 0, False, {22: 8, 26: 100}),
    Case(1000, None, False, {22: 25, 26: 400}),
    Case(25, None, True, {22: 50, 26: 800}, spare=5),
    Case(25, 20, True, {22: 8, 26: 150}, spare=5, dynamic_range=20),
    Case(50, 20, False, {22: 40, 26: 600}, spare=30, dynamic_range=20),
)
_NOISE_STARTS = 2**20
PRIME_BELOW = {22: 2**22 - 3, 26: 2**26 - 5}

FIRST_CALL = """
import sys, time, numpy, primetone
from common import *
rng = numpy.random.default_rng(0)
x = synthesize(numpy.empty(2**26, complex), support("random", 2**26, 50, rng), unit_phases(50, rng))
certify, backend = sys.argv[1] == "True", sys.argv[2]
print(timed(primetone.sfft, x, 50, certify=certify, backend=backend, workers=1)[0])
"""


@lru_cache(maxsize=1)
def noise(length: int, rms: float) -> peers.Vector:
    record = np.zeros(length + _NOISE_STARTS, complex)
    add_noise(record, rms, np.random.default_rng(length))
    return record


def fill(x: peers.Vector, case: Case, rng: np.random.Generator) -> set[int]:
    """New tones, and one long record of noise from a new start."""
    count = case.k - case.spare
    frequencies = support("random", len(x), count, rng)
    synthesize(x, frequencies, unit_phases(count, rng))
    if rms := noise_rms(count, case.snr_db):
        x += noise(1 << (len(x) - 1).bit_length(), rms)[rng.integers(_NOISE_STARTS) :][: len(x)]
    return set(frequencies.tolist())


def sparse_time(
    x: peers.Vector, case: Case, rng: np.random.Generator, backend: str, workers: int
) -> float:
    """One call on a signal that has just been made, so the caches hold none of its reads."""
    truth = fill(x, case, rng)
    options = {"certify": case.certify, "scan": case.scan, "backend": backend, "workers": workers}
    seconds, found = timed(primetone.sfft, x, case.k, dynamic_range=case.dynamic_range, **options)
    wanted = "certified" if case.certify else "checked"
    if set(found.frequencies.tolist()) != truth or found.status != wanted:
        raise SystemExit(f"wrong answer for {case}: {found.status}, {found.reason}")
    return seconds


def measure(power: int, repeats: int, backend: str) -> dict[str, dict[str, float]]:
    """Median seconds, by case and by contender."""
    rng = np.random.default_rng(power)
    x = pyfftw.empty_aligned(2**power, complex)
    dense = peers.planned(x, seconds=30)
    print(
        f"\nN = 2**{power}. Planning:",
        ", ".join(f"{name} {s:.2f} s" for name, (s, _) in dense.items()),
    )
    contenders = {name: transform for name, (_, transform) in dense.items()}
    runs = {"one": (x, 1), "two": (x, 2), "prime": (x[: PRIME_BELOW[power]], 1)}
    medians = {}
    for case in CASES:
        times = defaultdict(list)
        for array, workers in runs.values():
            sparse_time(array, case, rng, backend, workers)  # plans
        for repeat in range(repeats if case.k < 1000 else repeats // 2):
            for name, (array, workers) in runs.items():
                times[name].append(sparse_time(array, case, rng, backend, workers))
            for name, transform in contenders.items() if repeat < 3 else ():
                if name == "mkl_fft" or not repeat or len(x) < 2**24:
                    times[name].append(timed(lambda t=transform, k=case.k: peers.top_k(t(), k))[0])
        medians[str(case)] = {name: statistics.median(each) for name, each in times.items()}
    return medians


def baseline(times: dict[str, float]) -> float:
    return min(times["mkl_fft"], times["pyFFTW"])


def rows(power: int, medians: dict[str, dict[str, float]]) -> Iterator[list[str]]:
    for case in CASES:
        times = medians[str(case)]
        yield [
            str(case),
            *(f"{1e3 * times[name]:,.0f}" for name in ("mkl_fft", "pyFFTW", "scipy.fft")),
            *(f"{1e3 * times[name]:.2f}" for name in ("one", "two")),
            against(baseline(times) / times["one"], case.targets[power]),
            against(times["prime"] / times["one"], 1.2, at_most=True),
        ]


def plot(results: dict[int, dict[str, dict[str, float]]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    axes = figure.subplots()
    for shift, (power, medians) in enumerate(results.items()):
        ratios = [baseline(times) / times["one"] for times in medians.values()]
        bars = axes.barh(np.arange(len(CASES)) + 0.4 * shift, ratios, 0.38, label=f"N = 2^{power}")
        axes.bar_label(bars, [f"{ratio:,.0f}" for ratio in ratios], padding=3)
    axes.set(xscale="log", xlim=(1, 3e4), xlabel="times faster than the best dense FFT, one thread")
    axes.set_yticks(np.arange(len(CASES)) + 0.2, map(str, CASES))
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powers", type=int, nargs="+", default=[22, 26], choices=PRIME_BELOW)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--plot", metavar="OUT.png")
    options = parser.parse_args()
    print(hardware())
    results = {}
    for power in options.powers:
        results[power] = measure(power, 31 if power < 24 else 11, options.backend)
        head = ["case", "mkl_fft, ms", "pyFFTW", "scipy.fft", "primetone", "two threads"]
        print_table(
            [*head, "times faster (target)", "prime N / this N"], rows(power, results[power])
        )
    for case in (CASES[0], CASES[4]) if 26 in results else ():
        command = [sys.executable, "-c", FIRST_CALL, str(case.certify), options.backend]
        share = float(subprocess.check_output(command, cwd=sys.path[0])) / baseline(
            results[26][str(case)]
        )
        print(
            f"First call in a process over one baseline transform, {case}:",
            against(share, 0.1, True),
        )
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
