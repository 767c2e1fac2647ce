"""Distortion, decay and channels through the server, against the library."""

import json

import numpy as np
import pytest

import primetone
import primetone_client as sdk
from tones.records import cosine, noise, turns

N = 20_000
DISTORTED = cosine(N, 1000.3) + 0.01 * cosine(N, 3000.9) + noise(N, 1e-4)
RINGING = np.exp(-5 * turns(N)) * cosine(N, 700.2) + 0.1 * cosine(N, 50) + noise(N, 1e-4)


def assert_same(ours, theirs, names):
    for name in names.split():
        np.testing.assert_equal(getattr(ours, name), getattr(theirs, name), name)


def test_distortion(client, phases):
    for options in (
        {},
        {"band": (20, 5000), "fundamental": 1000, "weighting": "A", "follow": False},
        {"harmonics": 3, "fold_aliases": False, "full_scale": 2},
    ):
        assert_same(
            found := client.measure_distortion(DISTORTED, N, **options),
            primetone.measure_distortion(DISTORTED, N, **options),
            "fundamental thd_db snr_db sinad_db sfdr_db enob toi_db image_db lines warnings "
            "thd_n_db thd_percent wander_db",
        )
    assert found.bytes_sent > DISTORTED.nbytes
    frames = client.measure_distortion(phases, channel="Va", frame=1000)
    assert [(each.start_time, round(each.thd_db, 3)) for each in frames] == [(0, -40), (1, -40)]
    late = np.append(np.zeros(N), DISTORTED)
    for measure in (client.measure_distortion, primetone.measure_distortion):
        silent, loud = measure(late, N, frame=N)
        assert (np.isnan(silent.thd_db), silent.lines, round(loud.thd_db)) == (True, (), -40)
        assert "no tone" in silent.warnings[0]
    with pytest.raises(sdk.InputError, match="no tone"):
        client.measure_distortion(np.zeros(100))


def test_damped_modes_and_the_trace(client):
    found = client.find_tones(RINGING, sample_rate=N, damped=True, trace=True)
    names = "frequencies coefficients decay_rates decay_uncertainties q_factors onset steady"
    assert_same(found, primetone.find_tones(RINGING, sample_rate=N, damped=True), names)
    assert found.waveform["fit"] == pytest.approx(found.waveform["samples"], abs=1e-3)
    rows = client.find_tones(np.array([RINGING, RINGING]), 1, sample_rate=N, damped=True)
    assert [each.decay_rates[0] for each in rows] == pytest.approx([5, 5], rel=1e-3)
    tracked = client.track_tones(RINGING, frame=N // 4, trace=True)
    assert len(tracked[0].waterfall["amplitudes"]) == 4
    frames = list(client.stream([RINGING], 1, frame=N // 2, sample_rate=N, damped=True, trace=True))
    assert frames[0].decay_rates == pytest.approx([5], rel=1e-3)
    assert [len(each.trace["amplitudes"]) > 1000 for each in frames] == [True, True]


def test_channels(client, phases):
    rows = np.array([DISTORTED, RINGING])
    pairs = (
        client.find_channel_tones(rows, sample_rate=N),
        primetone.find_channel_tones(rows, sample_rate=N),
    )
    for ours, theirs in zip(*pairs, strict=True):
        assert_same(ours, theirs, "frequencies coefficients gains phase_differences warnings")
        assert_same(ours, theirs, "gain_uncertainties phase_difference_uncertainties")
    options = {"sample_rate": N, "frame": N // 4, "span": (0.25, None)}
    ours, theirs = (each.find_channel_tones(rows, **options) for each in (client, primetone))
    assert len(ours) == len(theirs) == 3
    assert_same(ours[2][1], theirs[2][1], "start_time gains")
    _, second = client.find_channel_tones(phases, 1, channels=["Va", "Vb"])
    assert (second.channel, second.unit, second.gains) == ("Vb (V)", "V", pytest.approx([0.5]))
    assert len(client.find_channel_tones(phases)) == 4
    with pytest.raises(sdk.InputError, match="different lengths"):
        client.find_channel_tones([DISTORTED, RINGING[:99]])


def test_batches_lines_and_a_repeated_channel(server, phases):
    post, file = server.http.post, phases.read_bytes()
    query = f"task=distortion&sample_rate={N}&dtype=f64&length={N}"
    good, bad = post(f"/v1/batch?{query}", content=DISTORTED.tobytes() + bytes(8 * N)).json()[
        "answers"
    ]
    assert (good["thd_db"], bad["status"]) == (pytest.approx(-40, abs=0.01), 422)
    lines = post(
        "/v1/distortion?channel=Va&frame=500", content=file, headers={"Accept": "application/jsonl"}
    )
    assert [json.loads(line)["thd_db"] for line in lines.text.splitlines()] == pytest.approx(
        [-40] * 4
    )
    answer = post("/v1/tones?channel=Va&channel=Vb", content=file).json()
    assert (answer["channel"], "only the last" in answer["warnings"][0]) == ("Vb (V)", True)
    assert "k" in post("/v1/distortion?k=3", content=file).json()["detail"]
