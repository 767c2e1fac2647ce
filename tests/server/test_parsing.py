"""Parsing counts against the server's memory and time, and leaves nothing behind."""

import gzip
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import soundfile

from primetone import InputError
from primetone.server._problems import Problem
from primetone.server._settings import Settings
from primetone.server.request import _json
from primetone.server.request._documents import Text
from serving import assert_problem, found_in, serving, tone_list, wait_for

MB = 2**20
WAVE = np.cos(2 * np.pi * 1000 * np.arange(2**17) / 8000 + 1).round(6)
TABLE = "t,v\n" + "".join(f"{n / 8000},{value}\n" for n, value in enumerate(WAVE))
GZIPPED = {"Content-Encoding": "gzip"}


def parsed(text):
    outline = _json.outline(Text(text, 0, len(text)), 100 * MB, lambda: None)
    return _json.parsed(outline, Settings(), lambda: None)


def test_lists_of_samples_come_as_arrays_of_the_same_numbers(monkeypatch):
    monkeypatch.setattr(_json, "_PIECE", 64)
    values = [*(np.random.default_rng(1).normal(size=99) * 1e9).tolist(), 0, -7, 2**70, 5e-324]
    document = {
        "a": [{"re": values, "im": []}, {"re": 1.5, "times": values[:1]}],
        "words": 'with "re": [1, 2] in them',
        "mixed": {"re": [1, None, [2]]},
    }
    for indent in (None, 2):
        found = parsed(json.dumps(document, indent=indent).encode())
        assert isinstance(found["a"][0]["re"], np.ndarray)
        assert json.loads(json.dumps(found, default=np.ndarray.tolist)) == document


@pytest.mark.parametrize("fault", ["1,,2", "1,", ",1", "1 2", "01", "1e999", "+1", "1], 2: [1"])
def test_a_mistake_in_or_after_a_list_is_placed(monkeypatch, fault):
    monkeypatch.setattr(_json, "_PIECE", 16)
    for count in range(40, 48):
        before = '{"im": [1, 2, 3], "re": [' + "0," * count
        with pytest.raises(InputError, match="at character") as caught:
            parsed(f"{before}{fault}]}}".encode())
        place = int(str(caught.value).partition("at character ")[2].split(";")[0])
        assert len(before) - 1 <= place <= len(before + fault)


def test_countless_keys_or_objects_are_refused_before_they_are_checked():
    with pytest.raises(Problem, match="objects"):
        parsed(json.dumps([{}] * 70_000).encode())
    with pytest.raises(Problem, match="keys"):
        parsed(json.dumps(dict.fromkeys(range(1001))).encode())


@pytest.fixture(scope="module")
def small():
    with serving(memory_cap=300 * MB, threads=2, max_memory=64 * MB) as running:
        yield running


def zipped(name, data):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return file.getvalue()


def assert_nothing_is_left(server):
    def in_use():
        process = psutil.Process(server.process.pid)
        paths = [each.path for each in process.open_files()]
        paths += [each.path for each in getattr(process, "memory_maps", list)()]
        return [path for path in paths if str(server.spool) in path]

    wait_for(lambda: not (in_use() or list(server.spool.iterdir())), 5)
    assert not server.metric("primetone_spooled_bytes")


def test_what_fits_is_read_in_every_form_and_all_at_once(small):
    soundfile.write(wav := io.BytesIO(), WAVE, 8000, "PCM_24", format="WAV")
    request = {"sample_rate": 8000, "signal": {"kind": "samples", "re": WAVE.tolist()}}
    text = json.dumps(request).encode()
    bodies = [
        {"content": gzip.compress(text, 1), "headers": GZIPPED},
        {"content": json.dumps(request).encode("utf-16")},
        {"content": json.dumps({"sample_rate": 8000, "v": WAVE.tolist()})},
        {"content": TABLE},
        {"files": {"file": ("a.csv.gz", gzip.compress(TABLE.encode(), 1))}},
        {"content": zipped("a.wav", wav.getvalue())},
    ]
    with ThreadPoolExecutor(len(bodies)) as pool:
        responses = list(pool.map(lambda body: small.http.post("/v1/tones?k=1", **body), bodies))
    for response in responses:
        ((frequency, coefficient),) = found_in(response).items()
        assert (frequency, coefficient) == pytest.approx((1000, np.exp(1j)), abs=1e-5)
    assert responses[-1].json()["scale"] == 2**-23
    assert_nothing_is_left(small)


def test_what_cannot_fit_is_refused_with_the_binary_forms_named(small):
    zeros = b'{"k": 1, "signal": {"kind": "samples", "re": [' + b"0," * 20 * MB + b"0]}}"
    response = small.http.post("/v1/transform", content=gzip.compress(zeros, 1), headers=GZIPPED)
    assert_problem(response, 413, "PRIMETONE_MAX_MEMORY")
    assert ".npy" in response.text
    for body in (gzip.compress(b"0\n" * 10 * MB, 1), zipped("a.csv", b"1V\n" * 5 * MB)):
        response = small.http.post("/v1/tones?sample_rate=1", content=body)
        assert_problem(response, 422, "PRIMETONE_MAX_MEMORY")
        assert ".npy" in response.text
    assert_problem(small.http.post("/v1/tones", content=TABLE + "x,y\n1,2\n"), 422, "line")
    assert_nothing_is_left(small)


def test_reading_is_given_up_when_time_runs_out():
    with serving(max_seconds=2) as server:
        response = server.http.post("/v1/tones?sample_rate=1", content=b"1V\n2V\n" * 4 * MB)
        assert_problem(response, 503, "MAX_SECONDS")
        wait_for(lambda: not server.metric("primetone_workers_busy"), 5)
        assert_nothing_is_left(server)
        assert found_in(server.http.post("/v1/transform", json=tone_list(5))).keys() == {5}


@pytest.mark.parametrize("is_bad", [False, True])
def test_an_upload_is_let_go_when_its_lines_end_early(small, is_bad):
    wave = np.tile(WAVE, 4)
    wave[2**12] = np.nan if is_bad else 0
    path, accept = "/v1/tones?dtype=f64&sample_rate=1&frame=256&hop=8", "application/jsonl"
    with small.http.stream("POST", path, content=wave.tobytes(), headers={"Accept": accept}) as got:
        lines = got.iter_lines()
        assert len([line for line, _ in zip(lines, range(600), strict=False)]) > 400
    assert_nothing_is_left(small)


def test_a_kept_upload_answers_further_questions(small):
    post, path = small.http.post, "/v1/tones?k=1&dtype=f64"
    first = post(f"{path}&keep=true", files={"file": np.tile(WAVE, 2).tobytes()})
    assert_problem(first, 422, "sample_rate")
    path += f"&upload={first.headers['x-upload-id']}"
    for rate in (8000, 16_000):
        assert list(found_in(post(f"{path}&sample_rate={rate}"))) == pytest.approx([rate / 8])
    assert_problem(post(path, content=b"1"), 422, "must be empty")
    for _ in range(16):
        post("/v1/tones?keep=true", content=TABLE[:2000])
    assert (post(path).status_code, post(path).json()["code"]) == (404, "gone")
    wait_for(lambda: len(list(small.spool.iterdir())) == 16)


def test_absurd_rates_and_broken_names_are_no_faults_of_the_server(server):
    for rate in ("1e-320", "1.7e308"):
        path = f"/v1/distortion?dtype=f64&trace=true&sample_rate={rate}"
        assert_problem(server.http.post(path, content=WAVE[:999].tobytes()), 422, "sample rate")
    file = json.dumps({"a\ud800": WAVE[:512].tolist()})
    for accept in ("application/json", "application/jsonl"):
        path, headers = "/v1/tones?sample_rate=1&frame=512", {"Accept": accept}
        assert server.http.post(path, content=file, headers=headers).json()["channel"] == "a?"
