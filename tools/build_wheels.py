"""Builds the wheels of every system, and the SDK's, into dist/. `make wheels` runs it, on Linux.

It needs micromamba on the path, and the Python packages of the group `wheels` in pyproject.toml.
"""

import argparse
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

from build_backend import zig_command
from systems import DIST, GLIBC, MACOS, PYTHON, ROOT, WORK, System, add_systems_argument, run

BUILD = (sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", DIST)
X86_64 = ("x86_64", "AMD64")


def compiler(system: System) -> dict[str, str]:
    """The environment that names it to CMake. -s leaves the symbols out."""
    if system.zig_target:
        return {"CXX": zig_command(system.zig_target), "LDFLAGS": "-s"}
    # conda-forge's GCC would have each module look for libraries in this machine's folders.
    for specs in system.gcc.glob("lib/gcc/*/*/specs"):
        specs.write_text(re.sub(r"%\{!static:-rpath [^}]*\}", "", specs.read_text()))
    # The C++ library goes into the module, since that of an old Linux is too old for this GCC.
    return {
        "CXX": str(system.gcc / f"bin/{system.processor}-conda-linux-gnu-g++"),
        "LDFLAGS": "-s -static-libstdc++ -Wl,--exclude-libs,ALL",
    }


def cmake_variables(system: System) -> dict[str, object]:
    variables: dict[str, object] = {
        "CMAKE_SYSTEM_NAME": system.kernel,
        "CMAKE_SYSTEM_PROCESSOR": system.processor,
        "Python_INCLUDE_DIR": system.python / f"include/python{PYTHON}",
    }
    if system.kernel == "Windows":
        variables["Python_INCLUDE_DIR"] = system.python / "include"
        variables["Python_SABI_LIBRARY"] = system.python / "libs/python3.lib"
    if system.kernel == "Darwin":
        variables["CMAKE_OSX_DEPLOYMENT_TARGET"] = MACOS
    return variables


def build(system: System) -> Path:
    settings = {
        "wheel.tags": f"cp{PYTHON.replace('.', '')}-abi3-{system.tag}",
        "build-dir": WORK / f"build-{system.name}",
        "install.strip": "false",  # this machine's strip does not know the other systems' files
    } | {f"cmake.define.{name}": value for name, value in cmake_variables(system).items()}
    for old in system.wheels:
        old.unlink()
    options = (f"--config-setting={name}={value}" for name, value in settings.items())
    run(*BUILD, *options, ROOT, env=os.environ | compiler(system))
    (wheel,) = system.wheels
    return wheel


def audit(system: System, wheel: Path) -> None:
    """That the wheel holds the right modules, and that they keep the promises of its name."""
    sets = ("baseline", "avx2", "avx512") if system.processor in X86_64 else ("baseline",)
    suffix = ".pyd" if system.kernel == "Windows" else ".abi3.so"
    with zipfile.ZipFile(wheel) as archive:
        names = (name for name in archive.namelist() if name.endswith((".so", ".pyd")))
        modules = {Path(name).name: archive.read(name) for name in names}
    if set(modules) != {f"_kernels_{name}{suffix}" for name in sets}:
        raise SystemExit(f"{wheel.name} holds the wrong modules: {sorted(modules)}")
    if any(bytes(WORK) in module for module in modules.values()):
        raise SystemExit(f"{wheel.name} refers to {WORK}, which other machines lack")
    run(sys.executable, "-m", "abi3audit", "--strict", wheel)
    if system.kernel == "Linux":
        told = subprocess.check_output(
            [sys.executable, "-m", "auditwheel", "show", wheel], text=True
        )
        needed = re.search(r'"manylinux_2_(\d+)_', told)
        if not needed or int(needed[1]) > int(GLIBC.removeprefix("2.")):
            raise SystemExit(f"{wheel.name} needs more than glibc {GLIBC}:\n{told}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_systems_argument(parser)
    for system in parser.parse_args().systems:
        print(f"== {system.name}", flush=True)
        audit(system, build(system))
    print("== the SDK", flush=True)
    run(*BUILD, ROOT / "clients/python")
    for wheel in sorted(DIST.glob("*.whl")):
        print(f"{wheel.relative_to(ROOT)}  {wheel.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
