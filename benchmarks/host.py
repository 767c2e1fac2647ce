"""What can be known of the CUDA path without a GPU: counts, and the host's own time.

The real back end and the real CuPy run on the tests' simulator. For a time, the simulator does no
work, and answers each download from an earlier run. Its own time is taken off; CuPy's is not.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import primetone
from common import against, hardware, print_table, synthesize, unit_phases
from gpu_counts import simulator, sparse, tones

_REPEATS, _FRAME, _FRAMES = 15, 4096, 256
_RECORDS = 9  # of many tones, whose closest pair decides the count and is a matter of luck
_MOST_TONES, _LONGEST = 2000, 2**26  # that the dense route takes, with the default limits


def transform(x: Any, k: int) -> Callable[..., Any]:
    plan = primetone.Plan(x.shape[1], k, certify=False, source="array", adaptive=True)
    return partial(plan.run_many, x, workers=1)


def launches_of(gpu: Any, run: Callable[..., Any]) -> list[Any]:
    gpu.clear()
    run(backend="cuda")
    return gpu.launches


def count_rows(gpu: Any) -> Iterator[list[str]]:
    slowest = np.zeros((2, _RECORDS))
    for row, k in zip(slowest, (200, 1000), strict=True):
        for seed in range(_RECORDS):
            run = partial(primetone.find_tones, tones(2**18, k, seed=seed), k)
            row[seed] = sum(launch.slowest() for launch in launches_of(gpu, run))
    for name, counts, target in (
        ("200 tones in 2^18: FP64 in the slowest blocks", slowest[0], 7e6),
        ("1,000 tones, as a multiple of the same seed's 200", slowest[1] / slowest[0], 6),
    ):
        yield [f"{name}, median", against(np.median(counts), target, True)]
        yield [f"{name}, worst", against(counts.max(), target, True)]
    for present in (1, 2, 5):
        run = partial(primetone.track_tones, tones(16 * _FRAME, present), 5, frame=_FRAME)
        each = sum(launch.total() for launch in launches_of(gpu, run)) / 16
        yield [f"a frame of 4,096 with {present} of k=5 tones: FP64", against(each, 45e3, True)]
    for snr_db, target in ((None, 634), (20, 6807), (0, 6807)):
        launches = launches_of(gpu, transform(sparse(1, 2**22, 1000, snr_db), 1000))
        barriers = sum(launch.total("barriers") for launch in launches if launch.kernel == "peel")
        noise = "no noise" if snr_db is None else f"{snr_db} dB"
        yield [f"barriers in `peel`, 2^22, k=1000, {noise}", against(barriers, target, True)]


def _sweeps(length: int, count: int) -> Any:
    """Lines that each drift by four bins, and so must be followed."""
    turns, x = np.arange(length) / length, tones(length, 1)
    for start in np.linspace(0.05, 0.45, count) * length:
        x += np.cos(2 * np.pi * (start + 2 * turns) * turns)
    return x


def _comb(length: int, count: int) -> Any:
    """Tones in the same bins at any length, so that the length alone makes a count grow."""
    bins = 50 + 40.37 * np.arange(count)
    sizes = unit_phases(count, np.random.default_rng(0))
    return synthesize(np.empty(length, complex), bins, sizes).real + tones(length, 1)


def _clicked(length: int) -> Any:
    return tones(length, 5) + 1e4 * (np.arange(length) == 777)


def longest_rows(gpu: Any) -> Iterator[list[str]]:
    """The longest records take too long to simulate. So each kernel's longest launch is counted at
    two lengths, and a line through them is carried on to the limit. Launches of many blocks are cut
    into parts as they grow, and so it is the slowest block that is carried on."""
    dense = partial(primetone.find_tones, method="dense")
    for name, lengths, job in (
        ("5 tones and a click", (2**19, 2**21), lambda n: partial(dense, _clicked(n), 5)),
        (
            "2,000 tones",
            (2**18, 2**19),
            lambda n: partial(dense, tones(n, _MOST_TONES), _MOST_TONES),
        ),
        ("100 lines that move", (2**17, 2**20), lambda n: partial(dense, _sweeps(n, 100), 101)),
        (
            "50 tones as one frame of find_tracks",
            (2**14, 2**20),
            lambda n: partial(
                primetone.find_tracks, _sweeps(n, 2) + _comb(n, 50), 60, frame=n, method="dense"
            ),
        ),
        (
            "200 tones in two channels",
            (2**18, 2**20),
            lambda n: partial(primetone.find_channel_tones, [_comb(n, 199)] * 2, 200),
        ),
        (
            "distortion, with 100 harmonics",
            (2**18, 2**21),
            lambda n: partial(primetone.measure_distortion, tones(n, 1), harmonics=100),
        ),
        (
            "sfft, dense, k=2,000",
            (2**19, 2**21),
            lambda n: partial(primetone.sfft, tones(n, 5), 2000, method="dense"),
        ),
    ):
        short, long = (launches_of(gpu, job(length)) for length in lengths)
        longest = max(long, key=lambda launch: launch.seconds)
        growth, carried = (_LONGEST - lengths[1]) / (lengths[1] - lengths[0]), {}
        for kernel in {launch.kernel for launch in long}:
            a, b = (
                max((n.block_seconds for n in run if n.kernel == kernel), default=0)
                for run in (short, long)
            )
            carried[kernel] = b + max(b - a, 0) * growth
        worst = max(carried, key=carried.__getitem__)
        yield [
            f"{name}, in 2^{lengths[1].bit_length() - 1}",
            f"{against(longest.seconds, 0.2, True)}, `{longest.kernel}`",
            f"{against(carried[worst], 0.2, True)}, `{worst}`",
        ]


def host_row(
    gpu: Any, name: str, target: float, run: Callable[..., Any], on_cpu: Any = None
) -> list[str]:
    """The least processor time of each back end, in turns."""
    launches_of(gpu, run)
    answers, host, cpu = gpu.downloads, [], []
    for _ in range(_REPEATS):
        for times, job in ((cpu, partial(on_cpu or run, backend="cpu")), (host, run)):
            for _ in range(2):  # so that one run of each finds the caches warm
                gpu.clear()
                gpu.answers, start = iter(answers), time.thread_time()
                job() if times is cpu else job(backend="cuda")
                times.append(1e3 * (time.thread_time() - start - gpu.seconds))
    gpu.answers, share = None, against(min(host) / min(cpu), target, True)
    return [name, str(gpu.calls.total()), f"{min(host):.3g}", f"{min(cpu):.3g}", share]


def host_rows(gpu: Any) -> Iterator[list[str]]:
    record = tones(_FRAMES * _FRAME, 5)
    tracks = partial(primetone.find_tracks, record, 5, frame=_FRAME, hop=_FRAME, workers=1)
    yield host_row(gpu, f"{_FRAMES} frames of 4,096, k=5, through find_tracks", 0.05, tracks)
    batch, name = sparse(64, 2**18, 50), "64 arrays of 2^18, k=50, uncertified"
    yield host_row(gpu, name, 0.4, run := transform(batch, 50))
    yield host_row(gpu, f"{name}, on the device", 0.15, transform(gpu.cupy.asarray(batch), 50), run)


TABLES = {
    "counts": (["counts of warp instructions", "figure (target)"], count_rows),
    "longest": (
        ["estimated seconds (target)", "longest launch", "slowest block at 2^26"],
        longest_rows,
    ),
    "host": (
        ["one thread", "calls of CUDA", "host, ms", "CPU back end", "share (target)"],
        host_rows,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    names = parser.parse_args().tables
    print(hardware())
    for head, rows in map(TABLES.get, names):
        with simulator().installed() as gpu:
            print_table(head, rows(gpu))


if __name__ == "__main__":
    main()
