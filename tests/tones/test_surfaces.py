"""The options and the fields of `find_tones` are the same on the routes, socket, SDK and CLI."""

import csv
import io
import json

import numpy as np
import pytest
import soundfile

import primetone
from primetone.cli import main
from primetone_client import Client, InputError

from .records import cosine, noise

RATE = 8000
OPTIONS = {"band": (900, 3000), "dynamic_range": 70}
FIELDS = ("frequencies", "amplitude_uncertainties", "phase_uncertainties", "explained", "warnings")


@pytest.fixture
def x():
    x = 0.4 * cosine(RATE, 440.3) + 0.1 * cosine(RATE, 1234.5) + noise(RATE, 1e-3)
    x[77] = 90
    return x


@pytest.fixture
def file(x, tmp_path):
    soundfile.write(tmp_path / "clicked.wav", x, RATE, "DOUBLE")
    return tmp_path / "clicked.wav"


def test_the_sdk_and_the_socket_answer_as_the_library_does(x, file, server):
    wanted = primetone.find_tones(x, sample_rate=RATE, **OPTIONS)
    assert wanted.frequencies == pytest.approx([1234.5], abs=0.01)
    assert "sample 77" in wanted.warnings[0]
    with Client(server.url) as client:
        for found in (
            client.find_tones(x, sample_rate=RATE, **OPTIONS),
            client.find_tones(file, **OPTIONS),
            *client.track_tones(file, frame=RATE, **OPTIONS),
            *client.stream([x], frame=RATE, sample_rate=RATE, **OPTIONS),
        ):
            for field in FIELDS:
                assert getattr(found, field) == getattr(wanted, field)
        assert client.sfft(np.ones(8), 1).warnings == ()
        with pytest.raises(InputError, match="band"):
            client.find_tones(file, band="low")


def test_a_band_in_a_query_or_a_form(file, server):
    for response in (
        server.http.post("/v1/tones?band=900,3e3", content=file.read_bytes()),
        server.http.post("/v1/tones?band=900&band=3000", files={"file": file.read_bytes()}),
        server.http.post(
            "/v1/tones", data={"band": "900, 3000"}, files={"file": file.read_bytes()}
        ),
    ):
        assert [round(tone["frequency"], 1) for tone in response.json()["tones"]] == [1234.5]


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_line(file, server, capsys, remote):
    command = ["tones", str(file), "--within", "900", "3k", "--dynamic-range", "70"]
    command += ["--server", server.url] * remote
    assert main([*command, "--json"]) == 0
    out, err = capsys.readouterr()
    answer = json.loads(out)
    assert [round(tone["frequency"], 1) for tone in answer["tones"]] == [1234.5]
    assert f"warning: {file}: {answer['warnings'][0]}" in err
    assert main([*command, "--csv"]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (float(row["explained"]), [row["warnings"]]) == (answer["explained"], answer["warnings"])
    assert float(row["phase_uncertainty"]) == answer["tones"][0]["phase_uncertainty"]
    assert main([*command, "--frame", "2000"]) == 0
    assert "in 1 of 4 frames: A click" in capsys.readouterr().err
