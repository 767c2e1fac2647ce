"""Replays the simulator's launches on the host, under the compiler's sanitizers."""

import shutil
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from ..signatures import signatures
from ..simulator.building import UnavailableError, compiled

HERE = Path(__file__).parent


class Recorded(NamedTuple):
    kernel: str
    blocks: int
    text: bytes  # as replay.cpp reads it


def recorded(memory, program, blocks, threads, arguments):
    """A launch that is about to run, with all the memory that its arguments point into."""
    held, words = {}, []
    for (word,) in map(struct.Struct("q").unpack, arguments):
        if found := memory.find(word):
            held[start := found[0].ctypes.data] = found[0]
        words += (list(held).index(start), word - start) if found else (-1, word)
    parts = [struct.pack("32s3q", program.name.encode(), blocks, threads, len(held))]
    parts += [struct.pack("q", len(block)) + block.tobytes() for block in held.values()]
    parts.append(struct.pack(f"{1 + len(words)}q", len(arguments), *words))
    return Recorded(program.name, blocks, b"".join(parts))


def replay(folder, sanitizer, source, launches):
    flags = "-O1", "-pthread", f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all"
    flags += ("-DTHREAD_SANITIZER",) * (sanitizer == "thread")
    names = " ".join(f"X({name})" for name in signatures(source))
    generated = {"kernels.inc": f"{source}\n#define KERNEL_NAMES(X) {names}\n"}
    private = "-shared", "-fPIC", "-fvisibility=hidden"
    try:
        program = compiled(HERE / "replay.cpp", *flags)
    except UnavailableError as reason:
        pytest.skip(f"no sanitizer: {reason}")
    library = compiled(
        HERE / "block.cpp", *flags, *private, included=[HERE / "fibres.h"], generated=generated
    )
    command = [program, library, shutil.copy(library, folder)]
    # Older sanitizers cannot cope with a widely randomised layout.
    if shutil.which("setarch") and not subprocess.run(["setarch", "-R", "true"]).returncode:
        command[:0] = "setarch", "-R"
    options = {
        "TSAN_OPTIONS": "halt_on_error=1",
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        "PATH": "/usr/bin:/bin",
    }
    given = b"".join(launch.text for launch in launches)
    return subprocess.run(command, input=given, capture_output=True, env=options, timeout=600)
