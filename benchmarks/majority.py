"""The paper's method from streams, N = 2**30 and k = 10, against the FFTs that it is made of."""

import argparse
import statistics
import tracemalloc

import numpy as np
import scipy.fft

import primetone
from common import against, hardware, print_table, support, timed, unit_phases

BANDWIDTH, K = 2**30, 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="cpu")
    backend, rng = parser.parse_args().backend, np.random.default_rng(0)
    plan, paper = (
        primetone.Plan(BANDWIDTH, K, method="majority", constants=c) for c in ("tight", "paper")
    )
    frequencies, coefficients = support("random", BANDWIDTH, K, rng), unit_phases(K, rng)
    arrays = [
        coefficients @ np.exp(1j * np.array(list(map(grid.phases, frequencies))))
        for grid in plan.grids
    ]

    def recover(workers: int) -> None:
        found = plan.run(primetone.Streams(arrays), backend=backend, workers=workers)
        if found.status != "certified" or set(found.frequencies) != set(frequencies):
            raise SystemExit(f"wrong answer: {found.status}, {found.reason}")

    def transform() -> None:
        for array in arrays:
            scipy.fft.fft(array)

    tracemalloc.start()
    recover(2)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rounds = [[timed(transform)[0], timed(recover, 1)[0], timed(recover, 2)[0]] for _ in range(31)]
    ffts, one, two = map(statistics.median, zip(*rounds, strict=True))
    size = 16 * plan.samples
    print(hardware())
    print_table(
        ["ratio", "of", "to", "figure (target)"],
        [
            [
                "samples, the paper's constants to the tight ones",
                f"{paper.samples:,}",
                f"{plan.samples:,}",
                against(paper.samples / plan.samples, 4),
            ],
            [
                "recovery to scipy.fft on the streams, one thread",
                f"{1e3 * one:.0f} ms",
                f"{1e3 * ffts:.0f} ms",
                against(one / ffts, 1, True),
            ],
            [
                "one thread to two",
                f"{1e3 * one:.0f} ms",
                f"{1e3 * two:.0f} ms",
                against(one / two, 1.6),
            ],
            [
                "working memory to input",
                f"{memory / 1e6:.0f} MB",
                f"{size / 1e6:.0f} MB",
                against(memory / size, 3, True),
            ],
        ],
    )


if __name__ == "__main__":
    main()
