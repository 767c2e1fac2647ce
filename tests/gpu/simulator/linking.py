"""Puts functions written in Python where an unmodified CuPy looks for CUDA's, in this process."""

import atexit
import ctypes
import importlib.metadata
import importlib.util
import mmap
import os
import platform
import shutil
import struct
import subprocess
import sys
from pathlib import Path

from .building import CACHE, HERE, UnavailableError, compiled, machine

_CUFFT_VERSIONS = {"cupy-cuda12x": 11, "cupy-cuda13x": 12}
_alive = []  # C holds these functions only by their addresses


def _cufft_name():
    for wheel, version in _CUFFT_VERSIONS.items():
        if any(importlib.metadata.distributions(name=wheel)):
            return f"libcufft.so.{version}"
    raise UnavailableError("CuPy and NVRTC are not installed")


def _is_loaded(name):
    try:
        return bool(ctypes.CDLL(name, os.RTLD_NOLOAD))
    except OSError:
        return False


def _load_as(name, functions):
    """Once a library of this name is loaded, the loader looks for no other."""
    if _is_loaded(name):
        raise UnavailableError(f"this process has already loaded the real {name}")
    generated = {
        "entries.inc": "".join(f"ENTRY({entry})\n" for entry in functions),
        "versions": f"{name} {{ global: *; }};",
    }
    flags = "-shared", "-fPIC", f"-Wl,-soname,{name},--version-script=versions"
    library = ctypes.CDLL(compiled(HERE / "gate.cpp", *flags, generated=generated))
    for entry, function in functions.items():
        ctypes.c_void_p.in_dll(library, f"{entry}_in_python").value = _address(function)
    atexit.register(setattr, ctypes.c_bool.in_dll(library, "is_closed"), "value", True)
    _alive.append(functions)
    return library


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def _symbols(path, *options):
    """Each one's name, kind and place."""
    listed = subprocess.run(["nm", "-P", *options, path], capture_output=True, text=True).stdout
    return [line.split()[:3] for line in listed.splitlines()]


def _extension(package, pattern):
    (folder,) = importlib.util.find_spec(package).submodule_search_locations
    return next(Path(folder).glob(pattern))


def _redirect_runtime(library):
    """CuPy's wheel links the runtime statically. So each of its functions is made to start with a
    jump to ours, in this process's memory."""
    path = _extension("cupy_backends", "cuda/api/runtime.*.so")
    places = {name: int(rest[1], 16) for name, *rest in _symbols(path) if rest[0] in "tT"}
    if "cudaMalloc" not in places:
        raise UnavailableError("this build of CuPy does not name the runtime's functions")
    base = _address(ctypes.CDLL(path).PyInit_runtime) - places["PyInit_runtime"]
    anything, protect = (
        mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC,
        ctypes.CDLL(None).mprotect,
    )
    for name in (name for name in places if name.startswith("cuda") and name.isidentifier()):
        ours = getattr(library, name.removesuffix("_v2"), library.cudaNotSimulated)
        jump = b"\x48\xb8" + struct.pack("Q", _address(ours)) + b"\xff\xe0"  # mov rax; jmp rax
        start = base + places[name]
        if protect(ctypes.c_void_p(start & -mmap.PAGESIZE), 2 * mmap.PAGESIZE, anything):
            raise UnavailableError("this system does not let a process change its own code")
        ctypes.memmove(start, jump, len(jump))


def link(functions):
    """`functions` are ctypes callbacks, by their names in CUDA. Gives the driver's library."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise UnavailableError("the simulator needs Linux on x86-64")
    cufft = _cufft_name()
    if not shutil.which("nm"):
        raise UnavailableError("nm, of binutils, is not installed")
    if "cupy" in sys.modules:
        raise UnavailableError("CuPy was imported before the simulator")
    machine()  # before anything is changed, since it may not build
    library = _load_as("libcuda.so.1", functions)
    wanted = _symbols(_extension("cupy", "cuda/cufft.*.so"), "-Du")
    names = [name.partition("@")[0] for name, *_ in wanted if name.startswith("cufft")]
    _load_as(cufft, {name: functions.get(name, functions["cudaNotSimulated"]) for name in names})
    _redirect_runtime(library)
    # With this setting of CuPy's, NVRTC stops at PTX, and leaves the rest to the driver.
    os.environ |= {"CUPY_COMPILE_WITH_PTX": "1", "CUPY_CACHE_DIR": str(CACHE / "cupy")}
    return library
