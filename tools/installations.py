"""Installs a wheel on its system, or on an emulation of it, and gives the way to run it there."""

import os
import platform
import shlex
import sys
import venv
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL

from build_backend import zig_command
from systems import DIST, GLIBC, PYTHON, ROOT, WORK, System, require, run

FOR_TESTS = ("pytest", "hypothesis", "openpyxl")
OURS = ("primetone", "primetone-client")


@dataclass(frozen=True)
class Installation:
    python: tuple[str | Path, ...]  # the command that starts its interpreter
    environment: dict[str, str] = field(default_factory=dict)
    is_slow: bool = False  # whether each instruction is emulated


def _wheels(system: System) -> list[str]:
    client = sorted(DIST.glob("primetone_client-*.whl"))
    if not (system.wheels and client):
        raise SystemExit(f"dist/ lacks the wheel for {system.name}, or the SDK's: run make wheels")
    return [f"{system.wheels[-1]}[formats]", f"{client[-1]}[stream]"]


@contextmanager
def _natively(system: System) -> Iterator[Installation]:
    """With pip, as a user would, and with no compiler on the path."""
    folder = WORK / f"venv-{system.name}-{platform.python_version()}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    pip = (python, "-m", "pip", "install", "--quiet", "--only-binary", ":all:")
    bare = os.environ | {"PATH": str(python.parent)}
    run(*pip, *_wheels(system), *FOR_TESTS, env=bare)
    run(*pip, "--force-reinstall", "--no-deps", *_wheels(system), env=bare)
    yield Installation((python,))


def _install_from_outside(system: System, uv_platform: str, site_packages: Path) -> None:
    """uv can choose the dependencies of a system other than its own, and pip cannot."""
    run(
        *(sys.executable, "-m", "uv", "pip", "install", "--quiet", "--only-binary", ":all:"),
        *("--python-platform", uv_platform, "--python-version", PYTHON, "--target", site_packages),
        *(f"--reinstall-package={name}" for name in OURS),
        *_wheels(system),
        *FOR_TESTS,
    )


@contextmanager
def _under_qemu(system: System) -> Iterator[Installation]:
    """The interpreter is told that it is the script that starts it, so its children start too."""
    qemu = f"qemu-{system.processor}"
    require({qemu: "apt-get install qemu-user"})
    uv_platform = f"{system.processor}-manylinux_{GLIBC.replace('.', '_')}"
    _install_from_outside(system, uv_platform, system.python / f"lib/python{PYTHON}/site-packages")
    sysroot = system.gcc / f"{system.processor}-conda-linux-gnu/sysroot"
    script = system.python / "bin/emulated-python"
    command = (qemu, "-L", sysroot, "-0", script, system.python / f"bin/python{PYTHON}")
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    script.chmod(0o755)
    yield Installation((script,), is_slow=True)


@contextmanager
def _under_wine(system: System) -> Iterator[Installation]:
    require(dict.fromkeys(("wine", "wineserver"), "apt-get install wine wine64"))
    _install_from_outside(system, "x86_64-pc-windows-msvc", system.python / "Lib/site-packages")
    if not (library := system.python / "bcryptprimitives.dll").exists():
        compiler = shlex.split(zig_command(str(system.zig_target)))
        run(*compiler, "-shared", "-s", ROOT / "tools/wine_random.cpp", "-o", library)
    environment = {
        "WINEPREFIX": str(WORK / "wine"),
        "WINEDEBUG": "-all",
        # No offers to install .NET or a browser, no debugger and no polling for joysticks. The C
        # library is Microsoft's, which comes with Python: Wine's lacks functions that NumPy calls.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe,winebus.sys=;ucrtbase=n,b",
        "WINEPATH": str(system.python / "Library/bin"),
    }
    (WORK / "wine").mkdir(exist_ok=True)
    run("wineserver", "--persistent", env=os.environ | environment)
    try:
        # Wine's services would keep open the pipes of the first program, so that one has none.
        run("wine", "wineboot", env=os.environ | environment, stdout=DEVNULL, stderr=DEVNULL)
        yield Installation(("wine", system.python / "python.exe"), environment)
    finally:
        run("wineserver", "--kill", env=os.environ | environment)  # that of this prefix alone


def installed(system: System) -> AbstractContextManager[Installation] | None:
    """None if the system cannot be run on this machine."""
    if (system.kernel, system.processor) == (platform.system(), platform.machine()):
        return _natively(system)
    if sys.platform != "linux":
        return None
    if system.kernel == "Windows" and platform.machine() == "x86_64":
        return _under_wine(system)
    return _under_qemu(system) if system.kernel == "Linux" else None
