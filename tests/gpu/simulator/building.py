"""Compiles with the host's compiler, once for each content, into a folder that runs may share."""

import ctypes
import hashlib
import os
import shutil
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("PRIMETONE_TEST_CACHE") or HERE.parents[2] / "build" / "simulator")


class UnavailableError(Exception):
    """Why the simulator cannot be built or run here."""


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@contextmanager
def only_process(name):
    """So that what several processes need at once is made by one of them."""
    import fcntl  # which Windows lacks

    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def cached(name, make):
    """The file of this name in the cache. If there is none, `make(path)` writes it."""
    path = CACHE / name
    with only_process(name):
        if not path.exists():
            make(unfinished := path.with_suffix(".unfinished"))
            unfinished.rename(path)
    return path


def compiled(main, *flags, included=(), generated=None):
    """`included` are the paths that `main` depends on, and `generated` has more by their names."""
    compiler, generated = os.environ.get("CXX", "c++"), generated or {}
    if not shutil.which(compiler):
        raise UnavailableError(f"the C++ compiler {compiler} is not installed")
    # This lists the compiler's version, and what -march=native means here.
    asked = [compiler, "-march=native", "-dM", "-E", "-xc++", os.devnull]
    macros = sorted(subprocess.run(asked, capture_output=True, text=True).stdout.splitlines())
    key = digest(macros, flags, generated, [path.read_text() for path in (main, *included)])

    def make(path):
        (folder := CACHE / key).mkdir(exist_ok=True)
        for name, text in generated.items():
            (folder / name).write_text(text)
        command = [compiler, "-std=c++20", "-fno-strict-aliasing", "-I.", *flags, main, "-o", path]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        shutil.rmtree(folder)
        if done.returncode:
            raise UnavailableError(f"{compiler} cannot build {main.name}: {done.stderr[:2000]}")

    return cached(f"{main.stem}-{key}", make)


@cache
def machine():
    flags = "-O3", "-march=native", "-mprefer-vector-width=512", "-fwrapv", "-ffp-contract=off"
    flags += "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"
    # Unrolled, the loops over lanes take several times as long to compile.
    flags += ("--param=max-completely-peel-times=4",)
    included = HERE / "warp.h", HERE / "arithmetic.h"
    library = ctypes.CDLL(compiled(HERE / "machine.cpp", *flags, included=included))
    library.handler_named.restype, library.run.restype = ctypes.c_void_p, ctypes.c_char_p
    return library
