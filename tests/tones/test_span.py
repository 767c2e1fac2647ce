"""`span` on every surface, against slices made in NumPy and against the tones that were put in."""

import csv
import io
import json
import subprocess
import tracemalloc

import numpy as np
import pytest
import soundfile
from websockets.sync.client import connect

import primetone
import primetone_client
from serving import PRIMETONE

from .records import noise

RATE = 1000
TIMES = np.arange(6000) / RATE
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.5e-3, 1.5e-3, 6000))
UNEVEN -= UNEVEN[0]
REFUSED = primetone.InputError, primetone_client.InputError
BAD = [(3, 3), (4, 2), (-1, 2), (6, None), (7, 9), (None, 0), (1.0001, 1.0002)]
BAD += [(np.nan, 2), (1, np.nan), (1, np.inf)]


def steps(t):
    """50.3 Hz for two seconds, then 120.7 Hz, then 151.1 Hz; each with a third harmonic of 1%."""
    angles = 2 * np.pi * np.select([t < 2, t < 4], [50.3, 120.7], 151.1) * t
    return np.cos(angles) + 0.01 * np.cos(3 * angles) + noise(len(t), 1e-4)


X = steps(TIMES)


def inside(times, span):
    return (times >= (span[0] or 0)) & (times < (span[1] or np.inf))


def assert_sliced(found, sliced, start):
    assert found.start_time == pytest.approx(start, abs=1e-12)
    for name in ("frequencies", "coefficients", "samples_read", "explained"):
        np.testing.assert_allclose(getattr(found, name), getattr(sliced, name), rtol=1e-9)


@pytest.fixture
def file(tmp_path):
    soundfile.write(path := tmp_path / "steps.wav", X, RATE, "DOUBLE")
    return path


@pytest.fixture
def client(server):
    with primetone_client.Client(server.url) as opened:
        yield opened


@pytest.fixture(params=["library", "sdk"])
def calls(request):
    return primetone if request.param == "library" else request.getfixturevalue("client")


@pytest.mark.parametrize("span", [(2, 4), (None, 2), (4, None), (2.007, 3.0004), (2.0001, 3.013)])
@pytest.mark.parametrize("is_even", [True, False])
def test_a_span_is_a_slice(calls, span, is_even):
    times = TIMES if is_even else UNEVEN
    x, rows = steps(times), inside(times, span)
    whole, part = ({"sample_rate": RATE} if is_even else {"times": t} for t in (times, times[rows]))
    start = times[rows][0]
    found = calls.find_tones(x, 2, span=span, **whole)
    assert_sliced(found, primetone.find_tones(x[rows], 2, **part), start)
    hertz = 50.3 if start < 2 else 120.7 if start < 4 else 151.1
    assert found.coefficients[0] == pytest.approx(np.exp(2j * np.pi * hertz * start), abs=1e-3)
    assert not found.warnings
    distortion = calls.measure_distortion(x, span=span, **whole)
    assert_sliced(
        distortion.spectrum, primetone.measure_distortion(x[rows], **part).spectrum, start
    )
    assert (distortion.thd_db, distortion.start_time) == pytest.approx((-40, start), abs=0.02)
    for ours, theirs in zip(
        calls.find_channel_tones([x, -2 * x], 2, span=span, **whole),
        primetone.find_channel_tones([x[rows], -2 * x[rows]], 2, **part),
        strict=True,
    ):
        assert_sliced(ours, theirs, start)
    frames = calls.track_tones(x, 1, frame=400, hop=300, span=span, **whole)
    sliced = primetone.track_tones(x[rows], 1, frame=400, hop=300, **part)
    for number, (ours, theirs) in enumerate(zip(frames, sliced, strict=True)):
        assert_sliced(ours, theirs, times[rows][300 * number])
    figures = calls.measure_distortion(x, frame=400, hop=300, span=span, **whole)
    assert [each.start_time for each in figures] == [each.start_time for each in frames]


def test_times_out_of_order_and_a_capture_with_gaps(tmp_path):
    order = np.random.default_rng(1).permutation(6000)
    x, rows = steps(UNEVEN), inside(UNEVEN, (2, 4))
    found = primetone.find_tones(x[order], 2, times=100 + UNEVEN[order], span=(2, 4))
    assert_sliced(found, primetone.find_tones(x[rows], 2, times=UNEVEN[rows]), UNEVEN[rows][0])
    kept = ~inside(TIMES, (1.5, 2.5))
    np.savetxt(path := tmp_path / "gap.csv", np.c_[TIMES, X][kept], delimiter=",", header="t,v")
    capture = primetone.read_capture(path, uneven=True)
    found = primetone.find_tones(capture, 1, span=(2, 4))
    assert (found.start_time, found.samples_read) == (2.5, 1500)
    assert found.frequencies == pytest.approx([120.7])
    with pytest.raises(primetone.InputError, match="holds 0; the record is 6 s long"):
        primetone.find_tones(capture, span=(1.6, 2.4))


def test_a_plans_frames_and_an_array_on_a_gpu(cupy):
    plan, capture = primetone.TonePlan(500, 1), primetone.Capture(X, RATE)
    assert [f.start_time for f in plan.frames(capture, first=1, span=(2.1, 4))] == [2.6, 3.1]
    found = primetone.find_tones(cupy.asarray(X), 1, sample_rate=RATE, span=(2, 4), backend="cuda")
    assert (found.frequencies[0], found.start_time) == pytest.approx((120.7, 2))
    with pytest.raises(primetone.InputError, match="on the host"):
        primetone.measure_distortion(cupy.asarray(X), times=np.roll(TIMES, 3000), span=(2, 4))


def test_the_second_strike(calls):
    x = sum(
        (at <= TIMES) * np.exp(-8 * abs(TIMES - at)) * np.cos(2 * np.pi * hertz * (TIMES - at))
        for at, hertz in ((0, 120), (4, 77))
    )
    found = calls.find_tones(x, 1, sample_rate=RATE, damped=True, span=(3.5, None))
    assert (found.onset, found.start_time, found.frequencies[0]) == pytest.approx((0.5, 4, 77))


def test_a_mapped_file_is_neither_copied_nor_sent(tmp_path, client):
    codes = np.zeros(2**23, "<i2")
    codes[-4000:] = 2**14 * X[:4000]
    codes.tofile(path := tmp_path / "long.s16")
    capture = primetone.read_capture(path, sample_rate=RATE)
    span = ((2**23 - 2000) / RATE, None)
    for calls in (primetone, client):
        calls.find_tones(X)
        tracemalloc.start()
        found = calls.find_tones(capture, 1, span=span)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (found.frequencies[0], found.amplitudes[0]) == pytest.approx((120.7, 0.5), 1e-3)
        assert peak < codes.nbytes / 8
    assert found.bytes_sent < 20_000


@pytest.mark.parametrize("span", BAD, ids=str)
def test_a_bad_span_is_refused_with_the_records_length(span, file, client):
    for call in (
        lambda: primetone.find_tones(X, sample_rate=RATE, span=span),
        lambda: primetone.measure_distortion(X, times=TIMES, span=span),
        lambda: client.find_tones(X, sample_rate=RATE, span=span),
        lambda: client.find_tones(X, times=TIMES, span=span),
        lambda: client.find_tones([X], sample_rate=RATE, span=span),
        lambda: client.measure_distortion(file, span=span),
    ):
        with pytest.raises(REFUSED, match=r"span.*record is 6 s long"):
            call()


@pytest.mark.parametrize("span", [3, (1, 2, 3), ("1s", "2s"), "12"], ids=str)
def test_a_span_is_a_pair_of_numbers(calls, span):
    with pytest.raises(REFUSED, match="span"):
        calls.find_tones(X, sample_rate=RATE, span=span)


def test_a_span_that_ends_after_the_record(calls):
    assert not calls.find_tones(X, sample_rate=RATE, span=(4, 6)).warnings
    for found in (
        calls.find_tones(X, sample_rate=RATE, span=(4, 60)),
        *calls.track_tones(X, frame=2000, sample_rate=RATE, span=(4, 60)),
        *calls.find_channel_tones([X, X], sample_rate=RATE, span=(4, 60)),
    ):
        (warning,) = found.warnings
        assert (warning.code, found.samples_read) == ("span_shortened", 2000)
        assert "6 s long" in warning


def test_the_sdk_with_a_file_a_matrix_and_a_sampler(client, file):
    sliced = primetone.find_tones(X[2000:4000], 2, sample_rate=RATE)
    assert_sliced(client.find_tones(file, 2, span=np.array([2, 4])), sliced, 2)
    assert_sliced(client.find_tones([X], 2, sample_rate=RATE, span=(2, 4))[0], sliced, 2)
    assert client.find_channel_tones(file, span=(None, 2))[0].frequencies[0] == pytest.approx(50.3)

    def converter(instants):
        assert instants.times.min() >= 0.4
        assert instants.times.max() < 0.5
        return np.cos(2 * np.pi * 1234.5678 * instants.indices / 1e6)

    found = client.find_tones(converter, 1, sample_rate=1e6, length=10**9, span=(400, 500))
    assert found.start_time == 400
    assert found.coefficients == pytest.approx([np.exp(2j * np.pi * 1234.5678 * 400)], abs=1e-5)


def test_the_sdk_samples_a_span_that_is_too_long_to_send(server):
    x = np.cos(2 * np.pi * 0.1234 * np.arange(2**22)) * (np.arange(2**22) >= 2**20)
    with primetone_client.Client(server.url, max_upload=2**23) as client:
        found = client.find_tones(x, 1, span=(2**20, None))
    assert found.start_time == 2**20
    assert found.coefficients == pytest.approx([np.exp(2j * np.pi * 0.1234 * 2**20)], abs=1e-5)


def test_plots_keep_the_records_time(client, file):
    for x in (file, X):
        asked = {"sample_rate": RATE, "span": (2, 4), "trace": True}
        rows = x if x is file else [x, x]
        for found in (client.find_tones(x, **asked), *client.find_channel_tones(rows, **asked)):
            places = np.rint(np.array(found.waveform["times"]) * RATE).astype(int)
            assert found.waveform["samples"] == pytest.approx(X[places])
        assert client.track_tones(x, frame=1000, **asked)[0].waterfall["times"] == [2, 3]


def test_the_routes(server, file):
    post, body = server.http.post, file.read_bytes()
    request = {"sample_rate": RATE, "signal": {"kind": "samples", "re": X.tolist()}}
    raw = f"/v1/batch?span=4,&sample_rate={RATE}&dtype=f64&length=6000"
    for answer in (
        post("/v1/tones?span=4,", content=body).json(),
        post("/v1/tones?span=4&span=", content=body).json(),
        post("/v1/distortion", files={"file": body}, data={"span": "4,6"}).json(),
        post("/v1/tones", json=request | {"span": [4, None]}).json(),
        post("/v1/tones?span=4,", json=request).json(),
        *post("/v1/batch?span=4,", json=[request]).json()["answers"],
        *post(raw, content=X.tobytes()).json()["answers"],
    ):
        assert (answer["start_time"], answer["samples"]) == (4, 2000)
        assert answer["tones"][0]["frequency"] == pytest.approx(151.1)
    accept = {"Accept": "application/jsonl"}
    lines = post("/v1/tones?span=2,4&frame=500", content=body, headers=accept).text.splitlines()
    assert [json.loads(line)["start_time"] for line in lines] == [2, 2.5, 3, 3.5]
    assert post("/v1/tones?span=", content=body).json()["start_time"] is None
    for text in ("4", "a,b", "1,2,3"):
        assert "START,END" in post(f"/v1/tones?span={text}", content=body).json()["detail"]
    stream = {"re": [1.0] * 64}
    for more in (
        {"signal": {"kind": "bank", "band": [0, 9], "streams": [stream | {"sample_rate": 9}]}},
        {"signal": {"kind": "streams", "streams": [stream]}, "length": 64},
    ):
        assert "span" in post("/v1/tones?span=0,1", json=request | more).json()["detail"]
    with connect(f"ws{server.url[4:]}/v1/stream?frame=64&span=1,2", proxy=None) as socket:
        assert "no span" in json.loads(socket.recv())["detail"]


def test_the_command(run, file, server, capsys):
    for more in (
        ["--from", 3, "--to", 3.6],
        ["--from", "3000ms", "--to", "0.06min"],
        ["--from", "3e6 us", "--to", "0.001h"],
        ["--from", "3s", "--to", "3.6s", "--server", server.url],
    ):
        for command in ("tones", "distortion"):
            answer = json.loads(run(command, file, "--json", *more).out)
            assert (answer["start_time"], answer["samples"]) == (3, 600)
            assert answer["tones"][0]["frequency"] == pytest.approx(120.7)
    for more in ([], ["--server", server.url]):
        assert "2,000 samples at 1000 Hz, from 4 s on" in run("tones", file, "--from", 4, *more).out
        assert "2,000 samples at 1000 Hz\n" in run("tones", file, "--to", 2, *more).out
        assert "record is 6 s long" in run("tones", file, "--from", "1min", *more, status=1).err
    out = run("tones", file, "-k", 1, "--from", 4, "--frame", 1000, "--csv").out
    assert [float(row["start_time"]) for row in csv.DictReader(io.StringIO(out))] == [4, 5]
    run("tones", file, "--from", 4, "--frame", 2000, "--plot", file.with_suffix(".png"))
    assert "--from" in run("tones", file, "--from", 4, "--band", 0, 9, status=1).err
    with pytest.raises(SystemExit):
        run("tones", file, "--from", "5m")
    assert "is not a time" in capsys.readouterr().err


def test_a_pipe_is_read_only_as_far_as_the_span():
    command = [*PRIMETONE, "tones", "-", "--dtype", "f64", "--sample-rate", "1k", "--frame", "1k"]
    command += ["--json", "--from"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, "2", "--to", "4"], **pipes) as child:
        child.stdin.write(X[:4000].tobytes())
        child.stdin.flush()
        assert child.wait(60) == 0
        frames = json.load(child.stdout)["frames"]
    assert [frame["start_time"] for frame in frames] == [2, 3]
    assert [frame["tones"][0]["frequency"] for frame in frames] == pytest.approx([120.7] * 2)
    late = subprocess.run([*command, "7"], input=X.tobytes(), capture_output=True)
    assert b"only 0 in the span, of the 6 s" in late.stderr
