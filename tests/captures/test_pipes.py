"""Pipes are read whole; with frames, a raw one is answered while it is still open."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from primetone import InputError, read_capture

from .specimens import HZ, SPECIMENS, VOLTS

TONES = [sys.executable, "-m", "primetone", "tones", "-", "-k", "1", "--backend", "cpu"]


def through_a_pipe(data, folder, **options):
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")
    os.mkfifo(pipe := folder / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=(data,))
    writer.start()
    try:
        return read_capture(pipe, **options)
    finally:
        writer.join()


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.wav", "a.npz", "a.edf"])
def test_a_named_pipe_loses_nothing(name, tmp_path):
    capture = through_a_pipe(SPECIMENS[name][0](), tmp_path)
    np.testing.assert_allclose(capture.samples[:], VOLTS, atol=1e-9)


def test_a_pipe_is_held_to_the_limit(tmp_path):
    with pytest.raises(InputError, match="max_bytes"):
        through_a_pipe(bytes(2000), tmp_path, dtype="u8", sample_rate=1, max_bytes=1000)


def test_standard_input():
    table = SPECIMENS["a.csv"][0]()
    answer = json.loads(subprocess.check_output([*TONES, "--json"], input=table))
    assert (answer["samples"], answer["unit"]) == (len(VOLTS), "V")
    assert answer["tones"][0]["frequency"] == pytest.approx(HZ, rel=1e-6)


@pytest.mark.parametrize("size", [0x7FFFEFFC, 0x7FFFF000, 0x80000000, 0xFFFFFFFF], ids=hex)
def test_a_wav_stream_does_not_know_its_length(size, tmp_path):
    """These are the sizes that sox, arecord and ffmpeg state."""
    head, mark, rest = SPECIMENS["a.wav"][0]().partition(b"data")
    capture = through_a_pipe(head + mark + size.to_bytes(4, "little") + rest[4:], tmp_path)
    np.testing.assert_allclose(capture.samples[:], VOLTS, atol=1e-9)
    assert not capture.warnings


def test_a_radio_is_answered_live():
    iq = 127.5 + 100 * np.exp(2j * np.pi * 0.1234 * np.arange(3 * 4096)).view(float)
    data, flags = iq.round().astype("u1").tobytes(), "--dtype cu8 --sample-rate 2.4M --frame 4096"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*TONES, *flags.split(), "--json"], **pipes) as process:
        process.stdin.write(data[:8193])
        process.stdin.flush()
        first = process.stdout.readline() + process.stdout.readline()
        assert b"frequency" in first
        process.stdin.write(data[8193:])
        process.stdin.close()
        frames = json.loads(first + process.stdout.read())["frames"]
    assert process.returncode == 0
    assert [frame["start_time"] for frame in frames] == pytest.approx(np.arange(3) * 4096 / 2.4e6)
    for frame in frames:
        assert frame["tones"][0]["frequency"] == pytest.approx(0.1234 * 2.4e6, abs=1)
