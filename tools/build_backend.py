"""What `pip install .` builds with: scikit-build-core, and zig where there is no usable compiler.

The kernels use GCC's vector extensions, which g++ and clang++ compile and MSVC does not. zig is a
clang++ that pip can install. The environment variable CXX names a compiler of your own instead.
"""

import functools
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scikit_build_core import build

ZIG = "ziglang>=0.17,<0.18"  # its options change between minor versions
_ZIG_PROCESSORS = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}
_TRIAL = b"#include <optional>\nstd::optional<double __attribute__((vector_size(16)))> lanes;\n"
_ADVICE = (
    "Install a wheel of primetone, which needs no compiler (see docs/install.md). Or install g++ "
    "or clang++, and name it in the environment variable CXX."
)


def zig_command(target: str) -> str:
    """A value for CXX. Without a target, zig would build for this very processor and no other."""
    package = importlib.util.find_spec("ziglang")
    if not (package and package.origin):
        raise SystemExit(f'There is no usable C++ compiler. Run pip install "{ZIG}". {_ADVICE}')
    program = Path(package.origin).with_name("zig.exe" if os.name == "nt" else "zig")
    return f'"{program.as_posix()}" c++ -target {target}'


def _own_target() -> str:
    """In zig's words. It is the interpreter's, which may be running under emulation."""
    name = sysconfig.get_platform() if os.name == "nt" else platform.machine()
    processor = _ZIG_PROCESSORS.get(name.removeprefix("win-"))
    linux = "linux-gnu.2.28" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    system = {"win32": "windows-gnu", "darwin": "macos.11.0", "linux": linux}.get(sys.platform)
    if not (processor and system):
        raise SystemExit(f"No usable C++ compiler was found for {name}. {_ADVICE}")
    return f"{processor}-{system}"


def _works(compiler: str | None) -> bool:
    """A compiler can be on the path and not work: a Mac has a stub until its tools are added."""
    trial = [compiler, "-std=c++17", "-fsyntax-only", "-x", "c++", "-"]
    return (
        bool(compiler) and not subprocess.run(trial, input=_TRIAL, capture_output=True).returncode
    )


@functools.cache
def _compiler_found() -> str | None:
    """Windows' own are passed over: a stray MinGW builds modules that need its DLLs to load."""
    if chosen := os.environ.get("CXX"):
        return chosen
    names = () if os.name == "nt" else ("c++", "g++", "clang++")
    return next(filter(_works, map(shutil.which, names)), None)


def _prepare_environment() -> None:
    if os.name == "nt":
        os.environ.setdefault("CMAKE_GENERATOR", "Ninja")  # Visual Studio's would take MSVC


def _with_requirements(hook: Callable[..., list[str]]) -> Callable[..., list[str]]:
    def requirements(config_settings: dict[str, Any] | None = None) -> list[str]:
        _prepare_environment()
        if _compiler_found():
            return hook(config_settings)
        _own_target()  # stops here, before anything is fetched, if zig cannot help
        return [*hook(config_settings), ZIG]

    return requirements


def _with_compiler(hook: Callable[..., str]) -> Callable[..., str]:
    def compiled(*arguments: Any, **options: Any) -> str:
        _prepare_environment()
        os.environ["CXX"] = _compiler_found() or zig_command(_own_target())
        return hook(*arguments, **options)

    return compiled


get_requires_for_build_wheel = _with_requirements(build.get_requires_for_build_wheel)
get_requires_for_build_editable = _with_requirements(build.get_requires_for_build_editable)
build_wheel = _with_compiler(build.build_wheel)
build_editable = _with_compiler(build.build_editable)
get_requires_for_build_sdist = build.get_requires_for_build_sdist
prepare_metadata_for_build_wheel = build.prepare_metadata_for_build_wheel
prepare_metadata_for_build_editable = build.prepare_metadata_for_build_editable
build_sdist = build.build_sdist
