"""The systems that wheels are built for, and the tools for them that come from conda-forge."""

import argparse
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
WORK = ROOT / "build" / "systems"  # kept between runs, so that only what changed is built again

PYTHON = "3.11"  # the oldest that is allowed; its stable ABI serves all later ones
GLIBC = "2.28"  # the oldest that NumPy's wheels run on
MACOS = "11.0"  # the first on Apple's own processors
GCC = "14"


@dataclass(frozen=True)
class System:
    name: str
    tag: str  # the last part of its wheel's name
    kernel: str  # as CMake and Python's platform.system() call it
    processor: str  # as CMake and Python's platform.machine() call it
    conda: str  # conda-forge's name for it
    zig_target: str | None = None  # Linux takes GCC instead, whose kernels are the faster

    @property
    def python(self) -> Path:
        """The folder of an interpreter for this system, with its headers."""
        return conda_packages(f"python-{self.name}", f"python={PYTHON}", "pip", platform=self.conda)

    @property
    def gcc(self) -> Path:
        """The folder of a compiler that runs here, and of the C library that it links against."""
        packages = f"gxx_impl_{self.conda}={GCC}", f"sysroot_{self.conda}={GLIBC}"
        return conda_packages(f"gcc-{self.name}", *packages)

    @property
    def wheels(self) -> list[Path]:
        return sorted(DIST.glob(f"primetone-*-{self.tag}.whl"))


_MANYLINUX = f"manylinux_{GLIBC.replace('.', '_')}"
_MACOSX = f"macosx_{MACOS.replace('.', '_')}"
SYSTEMS = {
    system.name: system
    for system in (
        System("linux-x86_64", f"{_MANYLINUX}_x86_64", "Linux", "x86_64", "linux-64"),
        System("linux-aarch64", f"{_MANYLINUX}_aarch64", "Linux", "aarch64", "linux-aarch64"),
        System("windows-x64", "win_amd64", "Windows", "AMD64", "win-64", "x86_64-windows-gnu"),
        System(
            "macos-arm64",
            f"{_MACOSX}_arm64",
            "Darwin",
            "arm64",
            "osx-arm64",
            f"aarch64-macos.{MACOS}",
        ),
    )
}


def add_systems_argument(parser: argparse.ArgumentParser) -> None:
    def system(name: str) -> System:
        if name not in SYSTEMS:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(SYSTEMS)}")
        return SYSTEMS[name]

    parser.add_argument(
        "systems", nargs="*", type=system, default=list(SYSTEMS.values()), help=", ".join(SYSTEMS)
    )


def require(programs: dict[str, str]) -> None:
    """Stops unless all are on the path. Each comes with the way to get it."""
    missing = [f"  {name}: {how}" for name, how in programs.items() if not shutil.which(name)]
    if missing:
        raise SystemExit("\n".join(["These programs are needed, and not on the path:", *missing]))


def run(*command: Any, **options: Any) -> None:
    """Stops if the command fails, which has then said why."""
    if status := subprocess.run(list(map(str, command)), **options).returncode:
        raise SystemExit(f"This failed with status {status}: {' '.join(map(str, command))}")


def conda_packages(name: str, *packages: str, platform: str | None = None) -> Path:
    """A folder that holds them. It is made again when other packages are asked for."""
    folder = WORK / name
    receipt, wanted = folder / "packages.txt", "\n".join(packages)
    if not (receipt.exists() and receipt.read_text() == wanted):
        require({"micromamba": "see https://mamba.readthedocs.io"})
        shutil.rmtree(folder, ignore_errors=True)
        run(
            *("micromamba", "create", "--yes", "--quiet", "--prefix", folder),
            *("--override-channels", "--channel", "conda-forge", *packages),
            *(("--platform", platform) if platform else ()),
            env=os.environ | {"CONDA_OVERRIDE_GLIBC": GLIBC, "CONDA_OVERRIDE_OSX": MACOS},
        )
        receipt.write_text(wanted)
    return folder
