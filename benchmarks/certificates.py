"""Looks for a wrong certificate, and counts the samples that a right one takes."""

import argparse
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice

import numpy as np

import primetone
from common import against, print_table, support, synthesize, unit_phases
from hard_signals import INSIDE, OUTSIDE, outside_the_premise, wrapped
from wrong_fits import WRONG_FITS

KINDS = INSIDE | WRONG_FITS
# A million signals, then the wrong fits. The first is every support of each band up to 16, twice.
TRIALS = (
    *(262_140, 327_860, 100_000, 200_000, 100_000, 5_000, 20_000, 20_000, 5_000),
    *(90_000, 20_000, 10_000),
)
READS = (  # source, bandwidth, k, support, certify, target
    ("sampler", 2**40, 50, "random", True, 2000),
    ("sampler", 2**40, 50, "comb", True, 4000),
    ("sampler", 2**40, 50, "edges", True, 4000),
    ("sampler", 2**40, 1000, "random", True, 50_000),
    ("array", 4_095_840, 50, "random", False, 1500),
    ("array", 4_095_840, 300, "random", False, 8000),
)


def read_rows(trials: int) -> Iterator[list[str]]:
    for source, bandwidth, k, kind, certify, target in READS:
        rng, reads = np.random.default_rng(k), []
        for _ in range(trials):
            if kind == "edges":
                places = np.array(
                    [wrapped(bandwidth // 2 + n - k // 2, bandwidth) for n in range(k)]
                )
            else:
                places = support(kind, bandwidth, k, rng)
            tones = places, unit_phases(k, rng)
            is_array = source == "array"
            x = (
                synthesize(np.empty(bandwidth, complex), *tones)
                if is_array
                else primetone.Tones(*tones)
            )
            found = primetone.sfft(x, k, bandwidth=bandwidth, certify=certify)
            if set(found.frequencies) != set(places) or found.status == "unverified":
                raise SystemExit(f"wrong answer: {source}, k={k}, {kind}")
            reads.append(found.samples_read)
        name = f"{source}, N = {bandwidth:,}, k={k}, {kind}, {found.status}"
        yield [name, *(against(f(reads), target, True) for f in (statistics.median, max))]


def inside_row(share: float, number: int) -> list[str]:
    name, certified, wrong = list(KINDS)[number], 0, 0
    trials = round(share * TRIALS[number])
    for trial in islice(KINDS[name](np.random.default_rng(number)), trials):
        certified += trial.is_certified
        wrong += trial.is_wrong
    return [name, f"{trials:,}", f"{certified:,}", against(wrong, 0, True)]


def outside_row(trials: int, kind: str) -> list[object]:
    rng, counts = np.random.default_rng(0), np.zeros(3, int)
    for _ in range(trials):
        x, bandwidth, k = outside_the_premise(kind, rng)
        plans = (primetone.Plan(bandwidth, k, method="peel", adaptive=on) for on in (False, True))
        fixed, adaptive = (plan.run(x, workers=1).status == "certified" for plan in plans)
        counts += fixed, adaptive, adaptive and not fixed
    return [kind, *(f"{count:,}" for count in (trials, *counts))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the full run")
    share = parser.parse_args().share
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(inside_row, share), range(len(KINDS)))
        print_table(["inside the premise", "signals", "certified", "wrongly"], rows)
        outside = pool.map(partial(outside_row, round(2000 * share)), OUTSIDE)
        head = [
            "outside it",
            "signals",
            "certified on fixed grids",
            "adaptively",
            "only adaptively",
        ]
        print_table(head, outside)
    print_table(["samples read", "median", "most"], read_rows(max(round(200 * share), 3)))


if __name__ == "__main__":
    main()
