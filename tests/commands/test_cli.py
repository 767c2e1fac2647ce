"""The `primetone` command."""

import csv
import io
import json
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import primetone
from primetone.cli._job import Job
from serving import free_port
from truth import converters


def frequencies(answer):
    return [tone["frequency"] for tone in answer["tones"]]


def test_the_table_says_what_was_read_and_found(run, wav):
    heading, _, first, second, account = run("tones", wav, "-k", 2).out.splitlines()
    assert "channel 0, 16,000 samples at 8000 Hz" in heading
    assert [float(first.split()[n]) for n in (0, 2)] == pytest.approx([440.25, 0.5])
    assert [float(second.split()[n]) for n in (0, 2, 3)] == pytest.approx([1234.5, 0.1, 1])
    assert account.startswith("exact")


@pytest.mark.parametrize("more", [[], ["--frame", "4k", "--center-frequency", "-1.5MHz"]])
def test_json_is_the_servers_answer(run, wav, server, more):
    local = run("tones", wav, "-k", 2, "--json", *more).out
    assert run("tones", wav, "-k", 2, "--json", "--server", server.url, *more).out == local
    assert frequencies(json.loads(local).get("frames", [json.loads(local)])[-1]) == pytest.approx(
        [440.25, 1234.5]
    )


def test_a_file_that_fails_does_not_stop_the_others(run, wav, server):
    for where in ([], ["--server", server.url]):
        out, err = run("tones", "missing.csv", wav, "--json", *where, status=1)
        failed, good = json.loads(out)
        assert "cannot open" in failed["error"]
        assert "missing.csv" in err
        assert frequencies(good)[:2] == pytest.approx([440.25, 1234.5])


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name")
def test_names_stay_text(run, wav, monkeypatch):
    monkeypatch.chdir(wav.parent)
    shutil.copy(wav, name := '=1+1,"$\\frac$"\x1b[2J.wav')
    first, second = csv.DictReader(
        io.StringIO(run("tones", name, wav, "-k", 1, "--csv", "--plot", "a.png").out)
    )
    assert first["file"].startswith("'=1+1,\"")
    assert float(first["frequency"]) == float(second["frequency"]) == pytest.approx(440.25)
    assert "\x1b" not in run("tones", name).out


def test_long_work_shows_progress_on_a_terminal(run, wav, monkeypatch):
    answer = Job.answer
    monkeypatch.setattr(Job, "answer", lambda *a, **how: time.sleep(2) or answer(*a, **how))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    out, err = run("tones", wav, "--json")
    assert "0/1 [00:01" in err
    assert json.loads(out)["tones"]


def test_plots(run, wav):
    for name, more, start in (("a.png", [], b"\x89PNG"), ("b.svg", ["--frame", 2000], b"<?xml")):
        run("tones", wav, "--plot", wav.with_name(name), *more)
        assert wav.with_name(name).read_bytes().startswith(start)


def test_a_bank_at_the_rates_that_plan_proposes(run, tmp_path):
    rates = json.loads(run("plan", "--band", 0, "1G", "-k", 2, "--max-rate", "10M", "--json").out)[
        "rates"
    ]
    files = [tmp_path / f"{n}.npy" for n in range(len(rates))]
    for file, adc in zip(files, converters(rates, [123e6, 987e6], [0.5, 0.2]), strict=True):
        np.save(file, adc.samples)
    arguments = ("tones", *files, "-k", 2, "--band", 0, "1G", "--rates", *rates)
    assert frequencies(json.loads(run(*arguments, "--json").out)) == pytest.approx(
        [123e6, 987e6], abs=1
    )
    assert "checked, by bank" in run(*arguments).out


def test_plan(run):
    plan = primetone.Plan(2**40, 50, certify=False)
    assert (
        primetone.Plan.from_json(
            run("plan", "--bandwidth", "2^40", "-k", 50, "--no-certify", "--json").out
        )
        == plan
    )
    assert (
        f"{plan.samples:,} samples"
        in run("plan", "--bandwidth", 2**40, "-k", 50, "--no-certify").out
    )


def test_doctor_tests_a_gpu_too(run, device):
    assert run("doctor", "--backend", "cuda").out.count("agrees with numpy.fft") == 2


def test_mistakes_are_named(run, wav):
    for more, cause in (
        (["-k", 0], "k must"),
        (["--hop", 5], "--frame"),
        (["--frame", "1M"], "only 16,000"),
        (["--channel", "CH9"], "no channel"),
        (["--plot", wav], "--plot needs"),
        (["--rates", 5], "--band"),
        (["--server", f"127.0.0.1:{free_port()}"], "no answer"),
    ):
        assert cause in run("tones", wav, *more, status=1).err
    assert "--max-rate" in run("plan", "--band", 0, 1, status=1).err


def test_band_with_one_file_points_to_within(run, wav):
    for more in ([], ["--frame", 1000]):
        assert "--within 45 55" in run("tones", wav, "--band", 45, 55, *more, status=1).err


@pytest.mark.parametrize(
    ("command", "typed", "meant"),
    [
        ("tones", "--chanel", "--channel"),
        ("tones", "--sample_rate=5", "--sample-rate"),
        ("tones", "--sample", "--sample-rate"),
        ("tones", "-json", "--json"),
        ("tones", "--k", "-k"),
        ("distortion", "--band", "--within"),
    ],
)
def test_a_mistyped_flag_gets_a_suggestion(run, wav, capsys, command, typed, meant):
    with pytest.raises(SystemExit, match="2"):
        run(command, wav, typed)
    assert f"did you mean {meant}?" in capsys.readouterr().err


def test_wildcards_that_the_shell_left_are_expanded(run, wav):
    for name in ("b[1].wav", "a.wav"):
        shutil.copy(wav, wav.with_name(name))
    answers = json.loads(run("tones", wav.with_name("*.wav"), "--json").out)
    assert [Path(each["file"]).name for each in answers] == ["a.wav", "b[1].wav", "tones.wav"]
    assert "b[1].wav" in run("tones", wav.with_name("b[1].*")).out
    assert "cannot open" in run("tones", wav.with_name("*.csv"), status=1).err


def test_output_is_utf8_on_windows(run, wav, monkeypatch):
    shutil.copy(wav, named := wav.with_name("\u03a9\u00b5.wav"))
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr("primetone.cli._IS_WINDOWS", True)
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    run("tones", named)
    assert named.name.encode() in out.buffer.getvalue()
