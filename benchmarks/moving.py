"""Lines that move and crowd: how often `find_tones` is right, and how its time grows."""

import argparse
import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

import primetone
from bench_records import Reals, bench_record, cluster, faults, wander
from common import against, hardware, print_table, timed

CLUSTERS = ((3, 0.5), (4, 0.7), (6, 0.8), (10, 1.5), (20, 2))
TRIALS = 60  # of each cluster


def in_bins(x: Reals, k: int) -> primetone.Spectrum:
    return primetone.find_tones(x, k, sample_rate=len(x), method="dense", backend="cpu", workers=1)


def record_rows(seeds: range) -> Iterator[list[object]]:
    right, seconds = 0, []
    errors: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    for seed in seeds:
        record = bench_record(seed)
        taken, found = timed(in_bins, record.samples, len(record.lines) + 2)
        seconds.append(taken)
        if faults(record, found.frequencies, found.amplitudes):
            continue
        right += 1
        for line in record.lines:
            n = abs(found.frequencies - line.bins).argmin()
            errors[bool(found.widths[n])].append(
                (
                    (found.frequencies[n] - line.bins) / found.frequency_uncertainties[n],
                    (found.amplitudes[n] - line.amplitude) / found.amplitude_uncertainties[n],
                )
            )
    yield ["records that are wholly right, %", against(100 * right / len(seeds), 95)]
    yield ["median time, ms", f"{1e3 * statistics.median(seconds):.2g}"]
    for moves, kind in ((False, "steady"), (True, "moving")):
        within = 100 * (np.abs(errors[moves]) < 3).mean(axis=0)
        yield [
            f"{kind} frequencies, amplitudes within 3 deviations, %",
            f"{within[0]:.1f}, {within[1]:.1f}",
        ]


def cluster_rows() -> Iterator[list[object]]:
    for count, gap in CLUSTERS:
        records = (cluster(count, gap, seed) for seed in range(100, 100 + TRIALS))
        found = ((record, in_bins(record.samples, count + 2)) for record in records)
        right = sum(not faults(record, t.frequencies, t.amplitudes) for record, t in found)
        yield [f"{count} tones, {gap} bins apart", against(right, 5 * TRIALS / 6)]


def shapes(length: int) -> dict[str, Reals]:
    """Some keep their width in bins as the record grows, and some their width in hertz."""
    rng, u, scale = np.random.default_rng(0), np.arange(length) / length, length / 10_000
    carrier = 0.2 * length * u
    return {
        "sweep of 30 bins": np.cos(2 * np.pi * (carrier + 15 * u**2)),
        "sweep of 0.3% of the rate": np.cos(2 * np.pi * (carrier + 15 * scale * u**2)),
        "wander of 3 cycles": np.cos(2 * np.pi * carrier + 3 * wander(rng, length, 3)),
        "wander of 3 cycles in 10,000 samples": np.cos(
            2 * np.pi * carrier + 3 * wander(rng, length, 3 * scale)
        ),
        "burst of 5%": np.cos(2 * np.pi * carrier) * (abs(u - 0.3) < 0.025),
        "cluster of six": sum(
            np.cos(2 * np.pi * (carrier + 0.8 * n * u) + n * n) for n in range(6)
        ),
    }


def growth_rows() -> Iterator[list[object]]:
    seconds: dict[str, list[float]] = {}
    for length in (10_000, 100_000, 1_000_000):
        noise = 1e-3 * np.random.default_rng(1).standard_normal(length)
        for name, wave in shapes(length).items():
            find = partial(in_bins, wave + noise, 6)
            seconds.setdefault(name, []).append(min(timed(find)[0] for _ in range(7)))
    for name, (short, middle, long) in seconds.items():
        ratios = (against(ratio, 12, True) for ratio in (middle / short, long / middle))
        yield [name, f"{1e3 * short:.2g}", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--records", type=int, default=2000)
    options = parser.parse_args()
    print(hardware())
    seeds = range(options.first_seed, options.first_seed + options.records)
    print_table([f"{len(seeds):,} bench records", ""], record_rows(seeds))
    print_table(["at 60 dB", f"resolved, of {TRIALS}"], cluster_rows())
    print_table(["", "10^4 samples, ms", "times that for 10^5", "and for 10^6"], growth_rows())


if __name__ == "__main__":
    main()
