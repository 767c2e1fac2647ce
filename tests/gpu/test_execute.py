"""Layer 2: the GPU branch of every kernel runs on the host, without races or overruns."""

import platform
import shutil
import subprocess

import numpy as np
import pytest

from .host_build import build, shipped_source, signatures
from .workload import run_every_kernel

pytestmark = pytest.mark.skipif(platform.system() != "Linux", reason="the emulator needs Linux")


def test_lanes_in_either_order_give_the_same_bits_and_agree_with_the_cpu(device):
    forwards = run_every_kernel("cuda")
    device.backwards = True
    for one, other, cpu in zip(
        forwards, run_every_kernel("cuda"), run_every_kernel("cpu"), strict=True
    ):
        assert one.coefficients.tobytes() == other.coefficients.tobytes()
        assert one.status == other.status == cpu.status != "unverified"
        np.testing.assert_allclose(one.frequencies, cpu.frequencies, rtol=1e-9)
        np.testing.assert_allclose(one.coefficients, cpu.coefficients, rtol=1e-6)


@pytest.fixture
def launches(device):
    """The first and the last launch of each kernel, and every launch of those that search."""
    device.recording = []
    run_every_kernel("cuda")
    searching = ("peel", "choose_grids", "count_fit", "find_lines", "report_tones")
    searches = [launch for launch in device.recording if launch[0] in searching]
    # Following passes thousands of barriers, so only its widest launch is taken.
    follows = [launch for launch in device.recording if launch[0] == "follow_patches"]
    widest = max(follows, key=lambda launch: int.from_bytes(launch[1][32:40], "little"))
    others = [launch for launch in device.recording if launch[0] != "follow_patches"]
    return list(
        dict.fromkeys([*dict(others[::-1]).items(), *dict(others).items(), *searches, widest])
    )


def replay(folder, sanitizer, launches, source=None):
    command = [
        build(
            folder,
            "replay.cpp",
            "-O1",
            f"-fsanitize={sanitizer}",
            "-fno-sanitize-recover=all",
            source=source,
        )
    ]
    if shutil.which("setarch") and not subprocess.run(["setarch", "-R", "true"]).returncode:
        command[:0] = [
            "setarch",
            "-R",
        ]  # older sanitizers cannot cope with a widely randomised layout
    recorded = b"".join(record for _, record in launches)
    options = {
        "TSAN_OPTIONS": "halt_on_error=1",
        "ASAN_OPTIONS": "detect_leaks=0",
        "PATH": "/usr/bin:/bin",
    }
    return subprocess.run(command, input=recorded, capture_output=True, env=options, timeout=600)


@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
def test_sanitizers_find_nothing(tmp_path, launches, sanitizer):
    done = replay(tmp_path, sanitizer, launches)
    assert done.returncode == 0, done.stderr.decode()[:4000]
    assert set(done.stdout.decode().split()) == set(signatures(shipped_source()))


def test_a_removed_barrier_is_caught(tmp_path, launches):
    written = "partial[LANE / WARP] = value;"
    source = shipped_source().replace(f"{written}\n    SYNC();", written)
    done = replay(tmp_path, "thread", launches, source)
    assert b"data race" in done.stderr
