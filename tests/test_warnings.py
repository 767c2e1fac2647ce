"""Warnings have codes, and results say whether there are more lines and how wide each is."""

import ast
import copy
import csv
import io
import json
import pickle
import re

import numpy as np
import pytest
import soundfile

import primetone
import primetone_client
from serving import ROOT
from tones.records import cosine, noise

N = 4000
TIMES = np.arange(N) / N
RING = np.exp(-4 * TIMES) * np.cos(2 * np.pi * 120 * TIMES)


def codes(found):
    return [warning.code for warning in found.warnings]


def saved(folder, x):
    soundfile.write(path := folder / "x.wav", x, N, "DOUBLE")
    return path


@pytest.fixture
def clicked():
    x = cosine(N, 440.3) + 0.9 * cosine(N, 1234.5) + noise(N, 1e-3)
    x[[77, 2500]] = 900
    return x


def test_the_manual_lists_the_codes_of_the_source():
    made = {
        node.args[0].value
        for path in (ROOT / "service").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "Caveat"
        and isinstance(node.args[0], ast.Constant)
    }
    listed = re.findall(r"^\| `([a-z_]+)` \|", (ROOT / "docs" / "warnings.md").read_text(), re.M)
    assert sorted(listed) == sorted(made)


def test_a_code_survives_copies(clicked, server):
    from distributed.protocol import dumps, loads, to_serialize

    with primetone_client.Client(server.url) as client:
        results = primetone.find_tones(clicked, 1), client.find_tones(clicked, 1)
    for found in results:
        for copied in (
            pickle.loads(pickle.dumps(found)).warnings,
            pickle.loads(pickle.dumps(found.warnings, 0)),
            copy.deepcopy(found).warnings,
            tuple(map(copy.copy, found.warnings)),
            loads(dumps({"data": to_serialize(found.warnings)}))["data"],
        ):
            assert [each.code for each in copied] == ["clicks", "more_lines"]
            assert tuple(copied) == tuple(map(str, found.warnings))


def test_a_users_own_sentence_gets_the_general_code():
    capture = primetone.Capture(cosine(N, 440.3), N, warnings=("The probe was clipped on.",))
    assert codes(capture) == codes(primetone.find_tones(capture)) == ["other"]
    assert codes(primetone.measure_distortion(capture)) == ["other"]
    assert codes(primetone.Capture(RING, N, warnings="Loose.")) == ["other"]


def test_the_joint_fits_and_the_scan_have_codes(clicked):
    assert "clicks_as_noise" in codes(primetone.measure_distortion(clicked, tones=2))
    first, _ = primetone.find_channel_tones([clicked, cosine(N, 440.3)])
    assert codes(first) == ["clicks_as_noise"]
    assert "sample 77" in first.warnings[0]
    assert "counted as noise" in first.warnings[0]
    assert set(codes(primetone.sfft(cosine(N, 50) + (TIMES == 0.5), 2, scan=True))) == {"outliers"}


@pytest.mark.parametrize("second", [0.4, 0.6])
def test_joint_fits_and_banks_warn_only_of_a_rival(second):
    def wave(t):
        return np.cos(2 * np.pi * 440.3 * t) + second * np.cos(2 * np.pi * 1234.5 * t)

    x = wave(TIMES) + noise(N, 1e-3)
    rates = primetone.propose_rates((0, 2000), 2, 500)
    adcs = [primetone.Adc(wave(np.arange(N) / rate), rate) for rate in rates]
    for k in (1, 2):
        lively, idle = primetone.find_channel_tones([x, noise(N, 1e-3)], k)
        assert (idle.more_lines, codes(idle)) == (k == 1, [])
        for found in (
            lively,
            primetone.find_tones(x, k, damped=True),
            primetone.find_bank_tones(adcs, k, band=(0, 2000)),
        ):
            assert found.more_lines is (k == 1)
            assert codes(found) == ["more_lines"] * (k == 1 and second > 0.5)
            assert found.widths.tolist() == [0] * k


def test_more_lines_and_widths_on_each_route():
    x = cosine(2**17, 4400.3) + 0.1 * cosine(2**17, 12345.6) + noise(2**17, 1e-3)
    rows = np.flatnonzero(np.arange(8000) % 7)
    for k in (1, 2):
        for found in (
            primetone.find_tones(x, k),
            primetone.find_tones(x, k, method="peel"),
            primetone.find_tones(x[rows], k, times=rows),
            *primetone.track_tones(x, k, frame=2**16),
        ):
            assert found.more_lines is (k == 1)
            assert found.widths.shape == (k,)
    whole = primetone.sfft(np.ones(8), 1)
    assert (whole.more_lines, whole.widths) == (None, None)


def test_the_sdk_the_socket_and_batches(clicked, server, tmp_path):
    with primetone_client.Client(server.url) as client:
        for found in (
            client.find_tones(saved(tmp_path, clicked), 1),
            *client.find_tones([clicked], 1),
            *client.track_tones(clicked, 1, frame=N),
            *client.stream([clicked], 1, frame=N),
        ):
            assert (codes(found), found.more_lines) == (["clicks", "more_lines"], True)
            assert found.widths.shape == (1,)
        assert codes(client.find_channel_tones([RING, clicked])[1])[0] == "clicks_as_noise"
        assert "clicks_as_noise" in codes(client.measure_distortion(clicked))
        modes = client.find_tones(RING, sample_rate=N, damped=True)
        assert modes.widths == pytest.approx([4 / (2 * np.pi)])
        whole = client.sfft(np.ones(8), 1)
        assert (whole.more_lines, whole.widths) == (None, None)


def test_the_sdk_reads_an_older_servers_answer(clicked):
    answer = primetone.find_tones(clicked, 1).to_dict()
    del answer["warning_codes"], answer["more_lines"], answer["tones"][0]["width"]
    found = primetone_client.Spectrum(answer)
    assert (codes(found), found.more_lines, found.widths) == (["other", "other"], None, None)
    assert list(found.warnings) == answer["warnings"]


def test_the_servers_own_warnings(server, tmp_path):
    request = {"k": 1, "signal": {"kind": "samples", "re": [1] * 8}}
    answer = server.http.post("/v1/transform?colour=red", json=request).json()
    assert answer["warning_codes"] == ["option_ignored"]
    body = saved(tmp_path, cosine(2**17, 4400.3)).read_bytes()
    for frame in ("", "&frame=65536"):
        answer = server.http.post(f"/v1/tones?k=1&method=peel&trace=true{frame}", content=body)
        assert answer.json()["warning_codes"] == ["no_trace"]


def test_the_command_line(clicked, run, tmp_path):
    path = saved(tmp_path, clicked)
    answer = json.loads(run("tones", path, "-k", 1, "--json").out)
    assert (answer["warning_codes"], answer["more_lines"]) == (["clicks", "more_lines"], True)
    headings, row = csv.reader(io.StringIO(run("tones", path, "-k", 1, "--csv").out))
    assert headings[-6:-3] == ["warning_codes", "more_lines", "width"]
    assert row[-6:-3] == ["clicks more_lines", "True", "0.0"]
    assert run("tones", path, "-k", 1).out.endswith("; there are more lines\n")
    assert not re.search("more lines|width,", run("tones", path).out)
    out, err = run("tones", path, "-k", 1, "--frame", 1000)
    assert out.endswith(", 4 with more lines\n")
    assert "in 2 of 4 frames, for example: A click at sample 77" in err
    assert err.count("A click") == 1
    _, headings, row, _ = run("tones", saved(tmp_path, RING), "--damped").out.splitlines()
    assert headings.endswith("width, Hz")
    assert row.endswith(" 0.637")
