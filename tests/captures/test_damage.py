"""A damaged or boastful file costs little, and gives an answer or an `InputError`."""

import gzip
import lzma
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

from primetone import InputError, read_capture

from .specimens import COUNT, SPECIMENS, binary_comtrade, save, workbook, zip_of

LIMIT = 2**22


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_seeded_truncations_and_corruptions_of_every_format(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "captures.damage", tmp_path, "40", "1"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-50:] + done.stderr[-3000:]
    assert set(done.stdout.split()) >= set(SPECIMENS)


def boastful_comtrade():
    files = binary_comtrade()
    return files | {".cfg": files[".cfg"].replace(f",{COUNT}\n", ",9000000000\n")}


BOASTS = {
    "a.csv": lambda: b"1\n" * (LIMIT // 7),
    "a.gz": lambda: gzip.compress(bytes(8 * LIMIT)),
    "a.xz": lambda: lzma.compress(bytes(8 * LIMIT), preset=0),
    "a.zip": lambda: zip_of({"a.csv": bytes(8 * LIMIT)}),
    "a.xlsx": lambda: workbook(last_row=10**6),
    "a.cfg": boastful_comtrade,
    "a.mat": lambda: struct.pack("<5i", 0, 1, 1, 0, 2**31 - 1) + bytes(100),
    "a.tdms": lambda: struct.pack("<4sIIQQII", b"TDSm", 14, 4713, 108, 108, 1, 2**31) + bytes(100),
}


@pytest.mark.parametrize("name", BOASTS)
def test_a_claim_beyond_the_limit_is_refused_before_it_costs(name, tmp_path):
    path, spool = save(tmp_path / name, BOASTS[name]()), tmp_path / "spool"
    spool.mkdir()
    with pytest.raises(InputError, match=r"max_bytes|truncated"):
        read_capture(path, max_bytes=LIMIT, spool_dir=spool)
    tracemalloc.start()
    with pytest.raises(InputError):
        read_capture(path, max_bytes=LIMIT, spool_dir=spool)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * LIMIT
    assert not list(spool.iterdir())


SEGMENT = "Channels\t1\nDelta_X\t1\n{}\n0\t1\n1\t2\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,u\n0,1 V\n1,2 Hz\n2,?!\n" + "".join(f"{n},3 V\n" for n in range(3, 40)), "line 4"),
        ("t,u\n0,1 V\n1,2 Hz\n" + "".join(f"{n},3 V\n" for n in range(2, 40)), "line 3"),
        ("LabVIEW Measurement\n" + 2 * SEGMENT.format("X_Value\tu"), "segment 1"),
        ("LabVIEW Measurement\n" + 2 * SEGMENT.format("Samples\t2"), "segment 1"),
    ],
    ids=["two faults in a column", "mixed units", "no count", "no heading"],
)
def test_what_a_fuzzer_found_is_refused_by_its_place(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_capture(save(tmp_path / "a.txt", text))
