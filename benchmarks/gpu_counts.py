"""What one call would cost a GPU, kernel by kernel, counted on the tests' simulator.

python benchmarks/gpu_counts.py "primetone.find_tones(tones(2**18, 200), 200)"
"""

import argparse
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import primetone
from common import add_noise, noise_rms, print_table, support, synthesize, unit_phases

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from gpu.simulator import simulator


def tones(length: int, k: int, noise: float = 0.01, seed: int = 0) -> NDArray[np.float64]:
    """A real record of `k` steady tones between bins, of sizes from 0.1 to 1, in white noise."""
    rng = np.random.default_rng(seed)
    bins, sizes = rng.uniform(0.01, 0.49, k) * length, rng.uniform(0.1, 1, k)
    record = synthesize(np.empty(length, complex), bins, sizes * unit_phases(k, rng)).real
    return record + rng.normal(0, noise, length)


def sparse(count: int, length: int, k: int, snr_db: float | None = None) -> NDArray[Any]:
    """Rows of `k` whole frequencies each."""
    rng, x = np.random.default_rng(length), np.empty((count, length), complex)
    for row in x:
        synthesize(row, support("random", length, k, rng), unit_phases(k, rng))
        add_noise(row, noise_rms(k, snr_db), rng)
    return x


def _row(name: str, launches: Sequence[Any]) -> list[str]:
    fp64 = sum(launch.total() for launch in launches)
    counts = (
        len(launches),
        sum(len(launch.costs) for launch in launches),
        fp64,
        sum(launch.slowest() for launch in launches),
        round(sum(launch.total("fp64_lanes") for launch in launches) / max(fp64, 1)),
        sum(launch.total("instructions") for launch in launches),
        sum(launch.slowest("barriers") for launch in launches),
    )
    times = [1e3 * launch.seconds for launch in launches]
    return [name, *(f"{count:,}" for count in counts), f"{sum(times):.3g}", f"{max(times):.3g}"]


def kernel_rows(launches: Sequence[Any]) -> Iterator[list[str]]:
    by_kernel = defaultdict(list)
    for launch in launches:
        by_kernel[launch.kernel].append(launch)
    for name, each in (*by_kernel.items(), ("all", launches)):
        yield _row(name, each)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("code", help="Python, which may use np, cupy, primetone, tones and sparse")
    code = parser.parse_args().code
    os.environ["PRIMETONE_BACKEND"] = "cuda"
    with simulator().installed() as gpu:
        exec(code, globals() | {"primetone": primetone, "cupy": gpu.cupy})
        head = ["kernel", "launches", "blocks", "FP64 warp instructions", "in the slowest blocks"]
        head += ["lanes active", "all instructions", "barriers", "estimated ms", "longest launch"]
        print_table(head, kernel_rows(gpu.launches))
        functions = sum((launch.fp64_by_function for launch in gpu.launches), Counter())
        print_table(["function", "FP64"], ((f, f"{n:,}") for f, n in functions.most_common(10)))
        print(f"\n{dict(gpu.counts)}")


if __name__ == "__main__":
    main()
