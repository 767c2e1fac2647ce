"""How many times faster small calls are than those of an earlier release, on one thread.

Build the release with `pip install --no-deps --target FOLDER SOURCE`, and name that folder. Each
version runs in a process of its own, and the two take turns on the same signals. A cold call is the
first on a signal that has just been made, and warm calls repeat it. Times are the thread's own.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import primetone
from common import (
    against,
    hardware,
    keep_to_one_core,
    print_table,
    real_captures,
    support,
    synthesize,
    unit_phases,
)

_K = 50
_WARM_SECONDS, _MOST_WARM_CALLS = 0.01, 60  # in each turn
_CAPTURE_ROUNDS = 5
_HOW = {"workers": 1, "backend": "cpu"}


class Job(NamedTuple):
    call: Callable[[], Any]
    is_right: Callable[[Any], bool]


def transform(length: int, certify: bool, seed: int) -> Job:
    rng = np.random.default_rng(seed)
    frequencies = support("random", length, _K, rng)
    x = synthesize(np.empty(length, complex), frequencies, unit_phases(_K, rng))

    def check(found: Any) -> bool:
        is_whole = set(found.frequencies.tolist()) == set(frequencies.tolist())
        return is_whole and found.status == ("certified" if certify else "checked")

    return Job(partial(primetone.sfft, x, _K, certify=certify, **_HOW), check)


def three_tones(length: int, seed: int) -> Job:
    rng = np.random.default_rng(seed)
    bins = (np.array([0.05, 0.2, 0.35]) + 0.1 * rng.random(3)) * length
    tones = synthesize(np.empty(length, complex), bins, unit_phases(3, rng) * [1, 0.3, 0.1])
    x = tones.real + 0.01 * rng.standard_normal(length)
    return Job(partial(primetone.find_tones, x, 5, **_HOW), lambda found: len(found.steady) == 3)


def capture(x: Any, seed: int) -> Job:
    return Job(partial(primetone.find_tones, x, 5, **_HOW), lambda found: found.status == "exact")


def turn(job: Job) -> tuple[float, float]:
    """The seconds of the cold call, and the median of the warm ones."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < _WARM_SECONDS and len(times) <= _MOST_WARM_CALLS):
        start = time.thread_time()
        found = job.call()
        times.append(time.thread_time() - start)
    if not job.is_right(found):
        raise SystemExit(f"{primetone.__file__} gave a wrong answer: {found}")
    return times[0], statistics.median(times[1:])


def serve() -> None:
    keep_to_one_core()
    pickle.dump(primetone.__file__, sys.stdout.buffer)
    sys.stdout.buffer.flush()
    while sys.stdin.buffer.peek():
        make, seed = pickle.load(sys.stdin.buffer)
        pickle.dump(turn(make(seed)), sys.stdout.buffer)
        sys.stdout.buffer.flush()


class Version:
    def __init__(self, folder: Path | None) -> None:
        flags, path = [], {}
        if folder:  # without -S, the import hook of an editable install would come first
            flags = ["-S"]
            path = {"PYTHONPATH": os.pathsep.join([str(folder.resolve()), *sys.path])}
        self._process = subprocess.Popen(
            [sys.executable, *flags, __file__, "--serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | path | {"OPENBLAS_NUM_THREADS": "1"},
        )
        loaded = Path(pickle.load(self._process.stdout))
        if folder and not loaded.is_relative_to(folder.resolve()):
            raise SystemExit(f"{loaded} was imported in place of the release in {folder}")

    def turn(self, make: Callable[[int], Job], seed: int) -> tuple[float, float]:
        pickle.dump((make, seed), self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def race(versions: list[Version], make: Callable[[int], Job], rounds: int) -> Any:
    """Seconds, by round, by version, and cold or warm. A first round, which plans, is left out."""
    times = [[version.turn(make, seed) for version in versions] for seed in range(rounds + 1)]
    return np.array(times[1:])


def gains(times: Any) -> Any:
    return np.median(times[:, 0] / times[:, 1], axis=0)


def call_rows(versions: list[Version], rounds: int) -> Iterator[list[str]]:
    for name, make, target in (
        ("`sfft`, 2^22, k=50, certified", partial(transform, 2**22, True), 1.5),
        ("`sfft`, 2^22, k=50, certify=False", partial(transform, 2**22, False), 1.5),
        ("`sfft`, 4,095,840, k=50, certify=False", partial(transform, 4_095_840, False), 2),
        ("`find_tones`, 4,096 samples", partial(three_tones, 4096), 1.5),
    ):
        times = race(versions, make, rounds)
        row = [name]
        for medians, gain in zip(np.median(times, axis=0).T[::-1], gains(times)[::-1], strict=True):
            row += [*(f"{1e6 * seconds:.0f}" for seconds in medians), against(gain, target)]
        yield row


def capture_rows(versions: list[Version], folder: Path) -> Iterator[list[str]]:
    ratios = []
    for name, x in real_captures(folder):
        times = race(versions, partial(capture, x), _CAPTURE_ROUNDS)
        ratios.append(gains(times)[1])
        medians = (f"{1e3 * seconds:.3g}" for seconds in np.median(times, axis=0)[:, 1])
        yield [f"{name} ({len(x):,})", *medians, f"{ratios[-1]:.3g}"]
    yield ["geometric mean", "", "", against(statistics.geometric_mean(ratios), 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, nargs="?", help="the folder that holds its package")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--captures", type=Path, default=os.environ.get("PRIMETONE_CAPTURES"))
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    if options.release is None:
        return print("There is nothing to compare with; name the folder of a built release.")
    if not (options.release / "primetone" / "__init__.py").exists():
        parser.error(f"{options.release} holds no package primetone")
    versions = [Version(options.release), Version(None)]
    print(hardware())
    head = ["release, us", "now", "times faster (target)"]
    print_table(
        ["case", f"warm: {head[0]}", *head[1:], f"cold: {head[0]}", *head[1:]],
        call_rows(versions, options.rounds),
    )
    if options.captures:
        head = ["capture (samples)", "release, ms", *head[1:]]
        print_table(head, capture_rows(versions, options.captures))
    return None


if __name__ == "__main__":
    main()
