"""Each limit, on a server whose memory is capped far below what the refused work would take."""

import gzip
import json
import zlib

import numpy as np
import pytest

from serving import LONG, assert_problem, found_in, serving, tone_list, wait_for

MB = 2**20


@pytest.fixture(scope="module")
def small():
    limits = {
        "max_body_bytes": 20 * MB,
        "max_json_bytes": 4 * MB,
        "max_spool_bytes": 30 * MB,
        "max_memory": 200 * MB,
    }
    with serving(
        memory_cap=400 * MB, threads=2, max_queue=4, max_frames=100, max_idle_seconds=2, **limits
    ) as running:
        yield running
        assert found_in(running.http.post("/v1/transform", json=tone_list(5))).keys() == {5}


def status_of(connection):
    with connection:
        return int(connection.recv(4096).split()[1])


def test_a_stated_size_is_refused_before_the_body_is_sent(small):
    assert status_of(small.begin("/v1/tones", b"", 2**40, "application/octet-stream")) == 413
    assert status_of(small.begin("/v1/transform", b"", 5 * MB)) == 413


def test_a_chunked_body(small):
    response = small.http.post("/v1/tones", content=(bytes(MB) for _ in range(40)))
    assert_problem(response, 413, "PRIMETONE_MAX_BODY_BYTES")


def test_a_body_that_expands(small):
    packer = zlib.compressobj(1, wbits=31)
    bomb = b"".join(packer.compress(bytes(MB)) for _ in range(600)) + packer.flush()
    assert_problem(
        small.http.post("/v1/tones", content=bomb, headers={"Content-Encoding": "gzip"}),
        413,
        "MAX_BODY_BYTES",
    )
    spaces = gzip.compress(b" " * 5 * MB)
    assert_problem(
        small.http.post("/v1/transform", content=spaces, headers={"Content-Encoding": "gzip"}),
        413,
        "MAX_JSON_BYTES",
    )


def test_a_file_that_expands(small, tmp_path):
    np.savez_compressed(tmp_path / "a.npz", x=np.broadcast_to(0.0, 60 * MB))
    assert_problem(
        small.http.post("/v1/tones?sample_rate=1", content=(tmp_path / "a.npz").read_bytes()),
        422,
        "expands",
    )


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("[" * 100_000, 422, "MAX_JSON_DEPTH"),
        ("[" + "{}," * 10**6 + "{}]", 413, "lists and objects"),
        (tone_list(1, k=10_001), 422, "MAX_K"),
        (tone_list(1, sparsity=10**8), 422, "MAX_K"),
        (
            tone_list(1, signal={"kind": "expression", "expression": "t+" * 6000 + "t"}),
            422,
            "MAX_EXPRESSION",
        ),
        (tone_list(1, k=5000, bandwidth=2**53, adaptive=False), 422, "max_samples"),
        (tone_list(*range(5000), k=30, method="majority"), 422, "max_samples"),
        (tone_list(1, bandwidth=2**27, method="dense"), 422, "max_memory"),
    ],
    ids=range(8),
)
def test_a_request_that_asks_too_much(small, body, status, cause):
    content = body if isinstance(body, str) else json.dumps(body)
    assert_problem(small.http.post("/v1/transform", content=content), status, cause)


def test_too_many_frames(small):
    response = small.http.post(
        "/v1/tones?format=f32&sample_rate=1&frame=16&hop=1", content=bytes(MB)
    )
    assert_problem(response, 422, "MAX_FRAMES")


def test_a_full_queue_and_stalled_senders(small):
    stalled = [small.begin("/v1/transform", b"{", 100) for _ in range(4)]
    wait_for(lambda: small.metric("primetone_requests_in_progress") == 4)
    response = small.http.post("/v1/transform", json=tone_list(1))
    assert_problem(response, 429, "MAX_QUEUE")
    assert response.headers["retry-after"] == "1"
    assert [status_of(connection) for connection in stalled] == [408] * 4


def test_large_uploads_spool_and_are_cleaned_up(small):
    wave = np.cos(2 * np.pi * 1000 * np.arange(2 * MB) / (2 * MB)).tobytes()
    with small.begin("/v1/tones", wave, 17 * MB, "application/octet-stream"):
        wait_for(lambda: small.metric("primetone_spooled_bytes") > 14 * MB)
        assert list(small.spool.iterdir())
        assert_problem(
            small.http.post("/v1/transform?k=2&dtype=float64", content=wave), 503, "MAX_SPOOL_BYTES"
        )
    wait_for(lambda: not small.metric("primetone_spooled_bytes"))
    assert found_in(small.http.post("/v1/transform?k=2&dtype=float64", content=wave)).keys() == {
        -1000,
        1000,
    }
    (tone,) = found_in(
        small.http.post("/v1/tones?k=1&format=f64&sample_rate=2097152", content=wave)
    )
    assert tone == pytest.approx(1000)
    wait_for(lambda: not list(small.spool.iterdir()))


def test_running_out_of_memory_or_time_is_a_503_and_passes():
    with serving(memory_cap=200 * MB, threads=2, max_seconds=1) as server:
        assert_problem(
            server.http.post("/v1/transform", json=tone_list(1, bandwidth=2**26, method="dense")),
            503,
            "memory",
        )
        assert_problem(server.http.post("/v1/transform", json=LONG), 503, "MAX_SECONDS")
        wait_for(lambda: not server.metric("primetone_workers_busy"), 10)
        assert found_in(server.http.post("/v1/transform", json=tone_list(5))).keys() == {5}
