"""Tests and times primetone on this machine's GPU, and writes a report to paste into a bug."""

import argparse
import contextlib
import io
import platform
import statistics
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import primetone
from common import hardware, print_table, support, synthesize, timed, unit_phases
from primetone.backends._choose import gpu_or_reason

ROOT = Path(__file__).parents[1]
_KEPT_LINES = 60  # of the tests' output


def describe(cupy: Any) -> None:
    if isinstance(gpu := gpu_or_reason(), str):
        raise RuntimeError(f"the GPU is not available: {gpu}")
    runtime = cupy.cuda.runtime
    memory = runtime.getDeviceProperties(runtime.getDevice())["totalGlobalMem"]
    print(f"- {gpu.describe()}, {memory / 2**30:.0f} GiB; it passes the self-test")
    print(f"- CUDA {runtime.runtimeGetVersion()}, driver for {runtime.driverGetVersion()}")


def run_tests(arguments: Sequence[str]) -> None:
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    print("```", *(done.stdout + done.stderr).splitlines()[-_KEPT_LINES:], "```", sep="\n")
    if done.returncode:
        raise RuntimeError("the tests failed")


def dense_top_k(cupy: Any, x: Any, k: int) -> list[set[int]]:
    """`argpartition` sorts the whole row for a large `kth`, so the largest are put first."""
    sizes = -cupy.abs(cupy.fft.fft(cupy.asarray(x)))
    return [set(row) for row in cupy.asnumpy(cupy.argpartition(sizes, k - 1)[:, :k]).tolist()]


def sparse_top_k(plan: primetone.Plan, x: Any, backend: str) -> list[set[int]]:
    found = plan.run_many(x, backend=backend)
    return [set((each.frequencies % plan.bandwidth).tolist()) for each in found]


def timing_rows(cupy: Any, options: argparse.Namespace) -> Iterator[list[str]]:
    """Each contender hands its answer to the host, so no time is left on the device."""
    rng, k = np.random.default_rng(0), options.k
    for power, count in ((options.power, 1), (options.batch_power, options.batch)):
        length, x = 2**power, np.empty((count, 2**power), complex)
        supports = [support("random", length, k, rng) for _ in x]
        for row, frequencies in zip(x, supports, strict=True):
            synthesize(row, frequencies, unit_phases(k, rng))
        truth = [set((frequencies % length).tolist()) for frequencies in supports]

        def milliseconds(call: Callable[[], Any], truth: Any = truth) -> float:
            runs = [timed(call) for _ in range(options.repeats + 1)]
            if any(answer != truth for _, answer in runs):
                raise RuntimeError(f"a wrong answer from {call!r:.200}")
            return 1e3 * statistics.median(seconds for seconds, _ in runs[1:])

        for certify in (False, True):
            plan = primetone.Plan(length, k, certify=certify, source="array", adaptive=True)
            cpu = milliseconds(partial(sparse_top_k, plan, x, "cpu"))
            for place, given in (("host", x), ("device", cupy.asarray(x))):
                peer = milliseconds(partial(dense_top_k, cupy, given, k))
                ours = milliseconds(partial(sparse_top_k, plan, given, "cuda"))
                name = f"{count} x 2^{power} on the {place}, k={k}, certify={certify}"
                yield [name, *(f"{figure:.3g}" for figure in (peer, ours, cpu, peer / ours))]


def check(cupy: Any, arguments: Sequence[str] | None = None) -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--report", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--tests", default="-m gpu --gpu=real", help="pytest's arguments")
    for name, default in (("power", 24), ("batch-power", 18), ("batch", 64), ("k", 50)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--repeats", type=int, default=9)
    options, report, is_sound = parser.parse_args(arguments), io.StringIO(), True
    head = ["signals", "cupy.fft and a top-k, ms", "primetone", "on the CPU", "times faster"]
    print(f"# primetone {primetone.__version__} on a GPU\n", file=report)
    print(f"{platform.platform()}, Python {platform.python_version()}, {hardware()}", file=report)
    for title, part in (
        ("The GPU", partial(describe, cupy)),
        ("Tests", partial(run_tests, options.tests.split())),
        ("Times", lambda: print_table(head, timing_rows(cupy, options))),
    ):
        print(f"{title}...", flush=True)
        with contextlib.redirect_stdout(report):
            print(f"\n## {title}\n")
            try:
                part()
            except Exception:  # the report is of most use when something fails
                print(f"\nFAILED:\n```\n{traceback.format_exc(-3)}```")
                is_sound = False
        options.report.write_text(report.getvalue().replace(str(Path.home()), "~"))
    print(f"\n{report.getvalue()}\nThis report is in {options.report}.")
    return is_sound


if __name__ == "__main__":
    import cupy

    sys.exit(not check(cupy))
