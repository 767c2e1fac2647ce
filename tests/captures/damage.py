"""Reads damaged copies of every specimen. It runs as a program, since it caps its own memory."""

import re
import resource
import sys
from pathlib import Path

import numpy as np

from primetone import InputError, read_capture

from .specimens import SPECIMENS, save

ALLOWED_BYTES = 2**26
SPARE_BYTES = 2**30  # of address space, beyond what reading the whole specimens took


def damaged(data, random):
    data, kind = bytearray(data), random.integers(4)
    at = int(len(data) * random.random() ** 4)  # most damage falls on the header
    if kind == 0:
        return data[: random.choice([at, random.integers(len(data))])]
    patches = random.bytes(3), random.choice([b"\xff\xff\xff\x7f", b"99999999", b"-1", b" "])
    data[at : at + len(patches[kind % 2]) * (kind < 3)] = patches[kind % 2]
    return data


def main(folder, rounds, seed):
    paths = [save(folder / name, make()) for name, (make, *_) in SPECIMENS.items()]
    for path in paths:
        read_capture(path)
    used = 1024 * int(re.search(r"VmSize:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    random = np.random.default_rng(seed)
    for path in sorted(folder.iterdir()):
        whole = path.read_bytes()
        print(path.name, flush=True)
        for round in range(rounds):
            path.write_bytes(damaged(whole, random))
            try:
                how = {"partial": round % 3 == 1, "uneven": round % 3 == 2}
                np.asarray(read_capture(path, max_bytes=ALLOWED_BYTES, **how).samples)
            except InputError:
                continue
        path.write_bytes(whole)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
