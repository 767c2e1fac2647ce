"""What can be known of the CUDA path without a GPU: the host's own time, and counts.

The real back end runs on the tests' stand-in for CuPy. For a time, the stand-in does no work, and
answers each download from an earlier run.
"""

import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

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

_REPEATS = 15


def sparse(count: int, power: int, k: int, snr_db: float | None = None) -> Any:
    rng, x = np.random.default_rng(power), np.empty((count, 2**power), complex)
    for row in x:
        synthesize(row, support("random", len(row), k, rng), unit_phases(k, rng))
        add_noise(row, noise_rms(k, snr_db), rng)
    return x


def transform(x: Any, k: int, certify: bool = False) -> Callable[..., Any]:
    plan = primetone.Plan(x.shape[1], k, certify=certify, source="array", adaptive=True)
    return partial(plan.run_many, x, workers=1)


def host_row(device: Any, name: str, run: Callable[..., Any], target: float | None) -> list[str]:
    device.downloads.clear()
    run(backend="cuda")
    answers, host, cpu = list(device.downloads), [], []
    for _ in range(_REPEATS):
        device.answers = iter(answers)
        host.append(timed(run, backend="cuda")[0])
        cpu.append(timed(run, backend="cpu")[0])
    device.answers = None
    ours, whole = (1e3 * statistics.median(times) for times in (host, cpu))
    ratio = against(ours / whole, target, True) if target else f"{ours / whole:.3g}"
    return [name, f"{ours:.3g}", f"{whole:.3g}", ratio]


def host_rows(device: Any) -> Iterator[list[str]]:
    batch, one = sparse(64, 18, 50), sparse(1, 22, 50)
    record = np.cos(0.7 * np.arange(2**19)) + np.random.default_rng(0).normal(0, 0.01, 2**19)
    frames = partial(primetone.track_tones, record, frame=4096, workers=1)
    yield host_row(device, "64 arrays of 2^18, k=50, certify=False", transform(batch, 50), 0.8)
    yield host_row(device, "128 frames of 4,096", frames, 0.35)
    yield host_row(device, "one array of 2^22, k=50, certify=False", transform(one, 50), None)


def count_rows(device: Any) -> Iterator[list[str]]:
    run = transform(device.cupy.asarray(sparse(4, 18, 50)), 50)
    run(backend="cuda")
    device.uploads.clear()
    device.counts.clear()
    run(backend="cuda")
    yield ["tables uploaded by a second call", against(len(device.uploads), 0, True)]
    yield [
        "bytes uploaded for 4 device arrays: type, stride and address",
        device.counts["parcel_bytes"],
    ]
    for snr_db, target in ((None, 634), (20, 6807), (0, 6807)):
        device.barriers.clear()
        transform(sparse(1, 22, 1000, snr_db), 1000)(backend="cuda")
        noise = "no noise" if snr_db is None else f"{snr_db} dB"
        yield [
            f"barriers in `peel`, 2^22, k=1000, {noise}",
            against(device.barriers["peel"], target, True),
        ]
    plan, signal = primetone.Plan(2**30, 2, certify=False), primetone.Tones([5, 77], [1, 2])
    device.counts.clear()
    for count in range(1, 65):
        plan.run_many([signal] * count, backend="cuda")
    yield ["cuFFT plans for batches of 1 to 64", against(device.counts["plan"], 8, True)]


def main() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from gpu.stand_in import Device

    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        device = Device(Path(folder))
        with device.installed():
            head = ["host times, one thread", "CUDA path, ms", "CPU back end", "ratio (target)"]
            print_table(head, host_rows(device))
        with device.installed():
            print_table(["counts", "figure (target)"], count_rows(device))


if __name__ == "__main__":
    main()
