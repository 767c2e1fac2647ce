"""Installs each wheel of dist/ that can be run here, and checks it. `make check-wheels` runs this.

A wheel must pass `primetone doctor` and a part of the suite. Where PRIMETONE_CAPTURES names a
folder of captures, it must also find the same tones in them as a build from source.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from installations import Installation, installed
from systems import ROOT, System, add_systems_argument

# The kernels and the installation are what differ from one processor to another.
KERNEL_TESTS = (
    "tests/test_installation.py",
    "tests/transform/test_cpu.py",
    "tests/transform/test_saved_plans.py",
    "tests/tones/test_find_tones.py",
)
# Files, processes and sockets are what differ from one operating system to another.
SYSTEM_TESTS = (
    "tests/transform/test_determinism.py",
    "tests/captures",
    "tests/commands/test_cli.py",
    "tests/client/test_client.py",
    "tests/server/test_bodies.py",
    "tests/server/test_parsing.py",
    "tests/server/test_routes.py",
    "tests/server/test_socket.py",
)
# Compilers round differently, and a fit stops at a step that is small beside its uncertainty. So
# two builds agree if they differ by less than this share of the uncertainty that they state.
ROUNDING = 1e-3
# Processors that qemu can imitate, and the best instruction set of each.
OLDER_PROCESSORS = {"Nehalem": "baseline", "Haswell": "avx2"}

Tones = dict[str, list[dict[str, Any]]]


def output_of(installation: Installation, *arguments: Any, echo: bool = False) -> str:
    """Runs its Python. All three streams are pipes, which is what Python needs under Wine."""
    with subprocess.Popen(
        [*installation.python, *arguments],
        cwd=ROOT,
        env=os.environ | installation.environment | {"PRIMETONE_BACKEND": "cpu"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        lines = []
        for line in process.stdout or ():
            lines.append(line)
            print(line * echo, end="", flush=True)
    if process.returncode:
        print("".join(lines) * (not echo), end="")
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return "".join(lines)


def tones_of(installation: Installation, captures: str) -> Tones:
    last_line = output_of(installation, ROOT / "tools/list_tones.py", captures).splitlines()[-1]
    return dict(json.loads(last_line))


def compare(ours: Tones, theirs: Tones) -> bool:
    """Prints how far apart the tones of two builds are, and gives whether they agree."""
    differences = dict.fromkeys(theirs, 0.0)
    for name, tones in theirs.items():
        if len(ours[name]) != len(tones):
            differences[name] = float("inf")
            continue
        for own, other in zip(ours[name], tones, strict=True):
            for figure in ("frequency", "amplitude", "phase"):
                share = abs(own[figure] - other[figure]) / other[f"{figure}_uncertainty"]
                differences[name] = max(differences[name], share)
    print(
        f"{sum(map(len, theirs.values()))} tones of {len(theirs)} captures differ from the source "
        f"build's by at most {max(differences.values()):.1e} of their uncertainty"
    )
    disagreeing = [name for name, share in differences.items() if not share < ROUNDING]
    for name in disagreeing:
        print(f"DISAGREES on {name}, by {differences[name]:.1e}")
    return not disagreeing


def suits_older_processors(installation: Installation) -> bool:
    if not shutil.which("qemu-x86_64"):
        print("Older processors were not tried, since qemu-x86_64 is not on the path.")
        return True
    verdicts = []
    for processor, best in OLDER_PROCESSORS.items():
        # The environment may name this machine's processor to NumPy's OpenBLAS.
        command = ("qemu-x86_64", "-cpu", processor, *installation.python)
        older = Installation(command, {"OPENBLAS_CORETYPE": processor})
        verdicts.append(f"{best} kernels" in output_of(older, "-m", "primetone", "doctor"))
        print(f"On {processor} it {'takes' if verdicts[-1] else 'DOES NOT TAKE'} {best}.")
    return all(verdicts)


def check(system: System, installation: Installation, tests: list[str], truth: Tones) -> bool:
    output_of(installation, "-m", "primetone", "doctor", echo=True)
    verdicts = []
    if system.name == "linux-x86_64" and not installation.is_slow:
        verdicts.append(suits_older_processors(installation))
    if truth:
        verdicts.append(compare(tones_of(installation, os.environ["PRIMETONE_CAPTURES"]), truth))
    is_like_ours = installation.is_slow or system.kernel == "Linux"
    tests = tests or [*KERNEL_TESTS, *(() if is_like_ours else SYSTEM_TESTS)]
    pytest = ("-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", "-m", "not gpu")
    output_of(installation, *pytest, *tests, echo=True)
    return all(verdicts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_systems_argument(parser)
    parser.add_argument("--source", type=Path, help="a Python with primetone built from source")
    parser.add_argument("--tests", nargs="+", default=[], help="to run in place of the usual ones")
    options = parser.parse_args()
    truth: Tones = {}
    if options.source and (captures := os.environ.get("PRIMETONE_CAPTURES")):
        truth = tones_of(Installation((options.source.absolute(),)), captures)
    outcomes = {}
    for system in options.systems:
        print(f"== {system.name}", flush=True)
        if not (installing := installed(system)):
            outcomes[system.name] = "not run, since this machine cannot"
            continue
        with installing as installation:
            try:
                has_passed = check(system, installation, options.tests, truth)
            except subprocess.CalledProcessError:
                has_passed = False
        outcomes[system.name] = "passed" if has_passed else "FAILED"
    if not truth:
        print("No tones were compared: that needs PRIMETONE_CAPTURES and a source build.")
    for name, outcome in outcomes.items():
        print(f"{name:<14} {outcome}")
    sys.exit("FAILED" in outcomes.values())


if __name__ == "__main__":
    main()
