"""The command on a pipe, and its limits."""

import csv
import io
import json
import shutil
import struct
import subprocess
import sys
import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

T = np.arange(4000) / 8000
STEREO = np.c_[0.5 * np.cos(2 * np.pi * 440 * T), 0.25 * np.cos(2 * np.pi * 1000 * T)]
RAW = ("--dtype", "f64", "--sample-rate", "8k", "--frame", "100ms")


@pytest.fixture
def piped(run, monkeypatch):
    def piped(data, command, *arguments, status=0):
        monkeypatch.setattr(
            sys, "stdin", SimpleNamespace(buffer=io.BufferedReader(io.BytesIO(data)))
        )
        return run(command, "-", *arguments, status=status)

    return piped


def lines(text):
    return list(map(json.loads, text.splitlines()))


def first_tones(rows, name):
    return [row["tones"][0][name] if row["tones"] else None for row in rows]


def wav_stream(samples, tag, width, bits, size, extra=b""):
    fmt = struct.pack("<HHIIHH", tag, 2, 8000, 16000 * width, 2 * width, bits)
    head = b"RIFF\xff\xff\xff\xffWAVEfmt \x10\0\0\0" + fmt + extra
    return head + b"data" + struct.pack("<I", size) + samples


INTS = np.round(STEREO * 2**23).astype("<i4")
STREAMS = {
    "arecord": wav_stream((INTS >> 8).astype("<i2").tobytes(), 1, 2, 16, 0x80000000),
    "arecord -f S24_LE": wav_stream(INTS.tobytes(), 1, 4, 24, 0x80000000),
    "sox -b 24": wav_stream(INTS.view("u1").reshape(-1, 4)[:, :3].tobytes(), 1, 3, 24, 0x7FFFEFFC),
    "ffmpeg": wav_stream(STEREO.astype("<f4").tobytes(), 3, 4, 32, 2**32 - 1, b"LIST\3\0\0\0abc\0"),
    "a file": wav_stream(STEREO.tobytes() + b"LIST" + bytes(20000), 3, 8, 64, STEREO.nbytes),
}


@pytest.mark.parametrize("writer", STREAMS)
def test_a_wav_stream_states_its_own_type_rate_and_channels(piped, writer):
    began = time.time()
    rows = lines(piped(STREAMS[writer], "tones", "--frame", "100ms", "--channel", 1, "--jsonl").out)
    assert [row["start_time"] for row in rows] == pytest.approx(np.arange(5) / 10)
    assert first_tones(rows, "frequency") == pytest.approx([1000] * 5, abs=1e-3)
    assert first_tones(rows, "amplitude") == pytest.approx([0.25] * 5, abs=1e-4)
    assert began - 0.01 < datetime.fromisoformat(rows[0]["wall_time"]).timestamp() < time.time()


@pytest.mark.parametrize(
    "command",
    [
        "sox -q -n -r 8000 -b 24 -c 2 -t wav - synth 0.5 sine 300 sine 440",
        "ffmpeg -v quiet -f lavfi -i sine=440:r=8000:d=0.5 -ac 2 -c:a pcm_f32le -f wav -",
    ],
)
def test_the_real_writers(piped, command):
    if not shutil.which(command.split()[0]):
        pytest.skip("needs the program")
    data = subprocess.run(command.split(), capture_output=True, check=True).stdout
    rows = lines(piped(data, "tones", "--frame", "0.1s", "--channel", "right", "--jsonl").out)
    assert first_tones(rows, "frequency") == pytest.approx([440] * 5, abs=0.01)


@pytest.mark.parametrize(("kind", "subtype"), [("FLAC", "PCM_16"), ("WAV", "ULAW")])
def test_other_formats_are_read_whole(piped, kind, subtype):
    soundfile.write(file := io.BytesIO(), STEREO, 8000, subtype, format=kind)
    answer = json.loads(piped(file.getvalue(), "tones", "--frame", "250ms", "--json").out)
    assert first_tones(answer["frames"], "frequency") == pytest.approx([440] * 2, abs=0.01)
    assert answer["file"] == "-"


def test_interleaved_channels_of_a_pipe_or_a_file(piped, run, tmp_path):
    flags = *RAW, "--interleaved", 2, "--channel", 1, "--jsonl"
    (path := tmp_path / "two.raw").write_bytes(STEREO.tobytes())
    for out in (piped(STEREO.tobytes(), "tones", *flags).out, run("tones", path, *flags).out):
        assert first_tones(lines(out), "frequency") == pytest.approx([1000] * 5)
        assert [row["frame"] for row in lines(out)] == list(range(5))
    both = run("tones", path, *RAW[:4], "--interleaved", 2, "--channels", "all", "--json").out
    for own, hertz in zip(json.loads(both)["by_channel"], (440, 1000), strict=True):
        assert max(own["tones"], key=lambda tone: tone["amplitude"])["frequency"] == pytest.approx(
            hertz
        )
    assert "--interleaved" in piped(b"", "tones", *RAW, "--channel", 1, status=1).err


@pytest.mark.parametrize("command", ["tones", "distortion"])
def test_every_frame_has_a_row_and_bad_samples_cost_only_their_own(piped, command):
    x = STEREO[:, 0] + 0.02 * STEREO[:, 0] ** 2
    x[800:1600], x[2500] = 0, np.nan
    out, err = piped(x.tobytes(), command, *RAW, "--jsonl")
    wanted = [pytest.approx(440), None, pytest.approx(440), None, pytest.approx(440)]
    assert first_tones(lines(out), "frequency") == wanted
    assert lines(out)[3]["warning_codes"] == ["bad_samples"]
    assert "first at 0.3 s: A sample is NaN" in err
    if command == "distortion":
        assert lines(out)[4]["thd_percent"] == pytest.approx(0.5)
    rows = list(csv.DictReader(io.StringIO(piped(x.tobytes(), command, *RAW, "--csv").out)))
    assert [row["start_time"] for row in rows if not row["frequency"]] == ["0.1", "0.3"]
    assert all(row["wall_time"] for row in rows)
    table = piped(x.tobytes(), command, *RAW).out.splitlines()
    assert [line.split()[1] for line in table if line.split()[2] == "-"] == ["0.1", "0.3"]


def test_a_slow_reader_is_told_so(piped, monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(
        "primetone.tones._stream.time",
        SimpleNamespace(time=time.time, monotonic=lambda: next(clock)),
    )
    assert (
        "behind"
        in piped(np.tile(STEREO[:, 0], 80).tobytes(), "tones", *RAW[:3], "8M", "--frame", 100).err
    )


def test_a_limit_tells_when_a_stream_leaves_it_and_when_it_returns(piped):
    data = (STEREO[:, 0] * np.where((T >= 0.2) & (T < 0.4), 3, 1)).tobytes()
    flags = *RAW, "--jsonl", "--limit", "amplitude<1.1", "--limit", "frequency >= 0.4k"
    out, err = piped(data, "tones", *flags, status=3)
    assert [row["unmet_limits"] for row in lines(out)] == [[], [], *[["amplitude<1.1"]] * 2, []]
    assert err.splitlines() == [
        "primetone: limit: -: amplitude<1.1 is not met at 0.2 s: amplitude is 1.5",
        "primetone: limit: -: amplitude<1.1 is met again at 0.4 s",
    ]
    assert len(lines(piped(data, "tones", *flags, "--fail-fast", status=3).out)) == 3
    assert "no tone" in piped(bytes(6400), "tones", *flags, status=3).err


def test_limits_on_files(run, wav, phases, capsys):
    run("tones", wav, "--limit", "frequency>440.2", "--limit", "frequency<440.3")
    assert "frequency is 440.25" in run("tones", wav, "--limit", "frequency>441", status=3).err
    err = run("tones", wav, "--frame", "500ms", "--limit", "amplitude<0.4", status=3).err
    assert "in 4 of 4 frames, first at 0 s" in err
    run("distortion", phases, "--limit", "thd_db<-39.9", "--limit", "thd_percent>0.99")
    run("distortion", phases, "--limit", "thd_n_db<-90", status=3)
    run("tones", phases, "--channels", "Va,Vb", "--limit", "gain<0.51", "--limit", "amplitude>0.49")
    run("tones", wav, "missing.wav", "--limit", "frequency>441", status=1)
    assert "--damped" in run("tones", wav, "--limit", "q_factor>5", status=1).err
    for text, cause in (("frequency", "quotes"), ("thd_db<1", "it has frequency")):
        with pytest.raises(SystemExit, match="2"):
            run("tones", wav, "--limit", text)
        assert cause in capsys.readouterr().err
