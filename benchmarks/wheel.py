"""An installed wheel's time, over that of this build from source. Name the wheel's interpreter:

python benchmarks/wheel.py build/systems/venv-linux-x86_64-*/bin/python
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import primetone
from common import (
    add_noise,
    against,
    hardware,
    keep_to_one_core,
    print_table,
    support,
    synthesize,
    unit_phases,
)

ROUNDS, TARGET = 15, 1.15
LEAST_SECONDS = 0.02  # a quick case is repeated for this long


def cases() -> dict[str, Callable[[], object]]:
    rng, how = np.random.default_rng(0), {"backend": "cpu", "workers": 1}
    sparse = synthesize(
        np.empty(2**22, complex), support("random", 2**22, 50, rng), unit_phases(50, rng)
    )
    add_noise(noisy := sparse.copy(), 0.7, rng)
    ticks = np.arange(2**20)
    steady = np.cos(np.outer(ticks, rng.uniform(0.1, 3, 5))).sum(1) + rng.normal(0, 0.01, 2**20)
    calls = {
        "sfft, 2^22, k=50": partial(primetone.sfft, sparse, 50),
        "sfft, 2^22, k=50, 20 dB": partial(primetone.sfft, noisy, 50),
        "sfft, 2^20, dense": partial(primetone.sfft, steady, 10, method="dense"),
        "find_tones, 4,096": partial(primetone.find_tones, steady[:4096], 5),
        "find_tones, 2^20": partial(primetone.find_tones, steady, 5),
        "measure_distortion, 2^16": partial(primetone.measure_distortion, steady[: 2**16]),
    }
    if folder := os.environ.get("PRIMETONE_CAPTURES"):
        for path in sorted(Path(folder).glob("*.wav")):
            calls[path.name] = partial(primetone.find_tones, primetone.read_capture(path), 5)
    return {name: partial(call, **how) for name, call in calls.items()}


def serve() -> None:
    """For each name of a case that it is sent, answers with the CPU time of one call."""
    keep_to_one_core()
    calls = cases()
    for line in sys.stdin:
        start, count = time.process_time(), 0
        while (spent := time.process_time() - start) < LEAST_SECONDS:
            calls[line.strip()]()
            count += 1
        print(spent / count, flush=True)


def seconds(worker: "subprocess.Popen[str]", name: str) -> float:
    assert worker.stdin
    assert worker.stdout
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def row(name: str, workers: list["subprocess.Popen[str]"]) -> list[str]:
    """The best of each build's rounds, which take turns."""
    wheel, source = np.min([[seconds(each, name) for each in workers] for _ in range(ROUNDS)], 0)
    return [
        name,
        f"{1e3 * wheel:.3g}",
        f"{1e3 * source:.3g}",
        against(wheel / source, TARGET, True),
    ]


def main(*wheel_python: str) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen([*python, __file__, "--serve"], **pipes))
            for python in (wheel_python, [sys.executable])
        ]
        print(hardware())
        head = ["case", "wheel, ms", "source, ms", "ratio (target)"]
        print_table(head, (row(name, workers) for name in cases()))


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif sys.argv[1:]:
        main(*sys.argv[1:])
    else:
        sys.exit(__doc__)
