"""Signals, timing and tables that the benchmarks share."""

import json
import math
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import primetone

SUPPORTS = ("random", "comb", "cluster", "colliding")


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def keep_to_one_core() -> None:
    """For processes that race each other, since the cores of a shared machine differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def support(kind: str, bandwidth: int, k: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """`k` distinct frequencies. Colliding ones share their bin on peeling's first few primes."""
    if kind == "random":
        return rng.choice(bandwidth, k, replace=False) - bandwidth // 2
    slots = np.arange(k)
    if kind == "colliding":
        grids = primetone.Plan(bandwidth, k, method="peel", certify=False).grids
        primes = list(rng.permutation(sorted({grid.length for grid in grids})))
        while math.prod(primes) * k > bandwidth:
            primes.pop()
        step = math.prod(primes)
        slots = rng.choice(bandwidth // step, k, replace=False)
    elif kind == "comb":
        widest = bandwidth // k
        step = rng.choice([rng.integers(1, widest + 1), 2 ** rng.integers(widest.bit_length())])
    else:
        step = 1
    return (rng.integers(bandwidth) + step * slots) % bandwidth - bandwidth // 2


def unit_phases(k: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * rng.random(k))


def noise_rms(k: int, snr_db: float | None) -> float:
    """For `k` unit tones; SNR is total signal power over noise power."""
    return 0.0 if snr_db is None else math.sqrt(k / 10 ** (snr_db / 10))


def synthesize(
    out: NDArray[np.complex128], frequencies: NDArray[Any], coefficients: NDArray[Any]
) -> NDArray[np.complex128]:
    """Fills `out` with the tones, as a product of two small matrices of exact phases."""
    length = len(out)
    width = 1 << (length.bit_length() // 2)

    def turns(ticks: NDArray[np.int64]) -> NDArray[np.complex128]:
        whole = np.floor(frequencies).astype(np.int64)
        exact = np.outer(ticks, whole) % length + np.outer(ticks, frequencies - whole)
        return np.exp(2j * np.pi * exact / length)

    across, down = turns(np.arange(width)).T, turns(np.arange(0, length, width)) * coefficients
    full = length // width
    np.matmul(down[:full], across, out=out[: full * width].reshape(full, width))
    if full < len(down):
        out[full * width :] = (down[full] @ across)[: length - full * width]
    return out


def add_noise(x: NDArray[np.complex128], rms: float, rng: np.random.Generator) -> None:
    parts = x.view(float)
    for first in range(0, len(parts) if rms else 0, 2**20):
        block = parts[first : first + 2**20]
        block += rng.standard_normal(len(block), np.float32) * np.float32(rms / math.sqrt(2))


def real_captures(folder: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    """The name and the samples, as doubles, of each file that the folder's manifest.json lists."""
    for entry in json.loads((folder / "manifest.json").read_text()):
        channel = None if entry["channel"] == "only" else entry["channel"].split(" (")[0].strip('"')
        rate = None if channel else entry["sample_rate_hz"]
        x = np.asarray(primetone.read_capture(folder / entry["file"], channel, rate).samples)
        yield entry["file"], x.astype(np.result_type(x, float))


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores"


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, row by row as they are measured."""
    print(f"\n| {' | '.join(head)} |\n|{'---|' * len(head)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def against(figure: float, target: float, at_most: bool = False) -> str:
    met = figure <= target if at_most else figure >= target
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    return f"{shown} ({target:,g}{'' if met else ', MISSED'})"
