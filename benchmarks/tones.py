"""Tones between bins: speed on a long mapped record, and accuracy against the Cramer-Rao bound."""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import peers
import primetone
from common import (
    add_noise,
    against,
    hardware,
    noise_rms,
    print_table,
    synthesize,
    timed,
    unit_phases,
)

K = 20


def dense_peaks(x: NDArray[Any], window: NDArray[Any]) -> NDArray[np.float64]:
    """Window, mkl_fft, the strongest local maxima, and interpolation between their neighbours."""
    bins = (peers.mkl_fft.fft if x.dtype.kind == "c" else peers.mkl_fft.rfft)(x * window)
    tops = peers.top_k(bins, 4 * K)
    low, top, high = np.abs(bins.take(tops + np.arange(-1, 2)[:, None], mode="wrap"))
    best = np.argsort(np.where((top > low) & (top >= high), -top, 0))[:K]
    return (tops + 2 * (high - low) / (low + 2 * top + high))[best]


def speed_rows(power: int, repeats: int, backend: str) -> Iterator[list[object]]:
    length, rng = 2**power, np.random.default_rng(power)
    x, hann = np.empty(length, complex), 1 - np.cos(2 * np.pi * np.arange(length) / length)
    for dtype in map(np.dtype, ("complex128", "complex64", "float32")):
        real, window = dtype.kind != "c", hann.astype(np.finfo(dtype).dtype)
        ours, theirs, worst, reads = [], [], 0.0, []
        for repeat in range(repeats + 1):
            truth = np.sort(rng.uniform(0.001 if real else -0.499, 0.499, K) * length)
            add_noise(synthesize(x, truth, unit_phases(K, rng)), noise_rms(K, 20), rng)
            with tempfile.TemporaryDirectory() as folder:
                (x.real if real else x).astype(dtype, copy=False).tofile(
                    path := Path(folder) / "record"
                )
                record = np.memmap(path, dtype, "r")
                seconds, found = timed(
                    primetone.find_tones, record, K, sample_rate=length, workers=1, backend=backend
                )
                if repeat < 3:
                    theirs.append(timed(dense_peaks, record, window)[0])
            worst = max(worst, np.abs(np.sort(found.frequencies) - truth).max())
            ours.append(seconds)
            reads.append(found.samples_read)
        fast, slow = statistics.median(ours[1:]), min(theirs)
        times = f"{1e3 * slow:,.0f}", f"{1e3 * fast:.1f}", against(slow / fast, 100)
        yield [
            dtype,
            *times,
            against(worst, 0.02, at_most=True),
            f"{statistics.median_low(reads):,}",
        ]


def accuracy_rows(trials: int) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for length, real, snr_db in (
        (256, True, 20),
        (4096, True, 20),
        (4096, False, 20),
        (4096, True, 80),
    ):
        errors, stated = [], []
        for _ in range(trials):
            truth = rng.uniform(0.05, 0.45, 1) * length
            x = synthesize(np.empty(length, complex), truth, unit_phases(1, rng))
            add_noise(x, noise_rms(1, snr_db), rng)
            found = primetone.find_tones(x.real if real else x, 1, sample_rate=length)
            errors.append(found.frequencies[0] - truth[0])
            stated.append(found.frequency_uncertainties[0])
        bound = np.sqrt(6 * (1 + real) / (10 ** (snr_db / 10) * length)) / (2 * np.pi)
        error, claimed = (np.sqrt(np.mean(np.square(each))) for each in (errors, stated))
        yield [
            f"{length}, {'real' if real else 'IQ'}, {snr_db} dB",
            against(error / bound, 1.2, True),
            f"{claimed / error:.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--power", type=int, default=26)
    parser.add_argument("--backend", default="cpu")
    options = parser.parse_args()
    print(hardware())
    print_table(["record", "RMS error / bound", "stated / RMS error"], accuracy_rows(500))
    head = [f"{K} tones, 20 dB, N = 2**{options.power}", "window + mkl_fft, ms", "primetone"]
    print_table(
        [*head, "times faster", "worst error, bins", "samples"],
        speed_rows(options.power, 5, options.backend),
    )


if __name__ == "__main__":
    main()
