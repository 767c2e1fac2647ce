"""Batches, frames as they come, and short work beside long."""

import io
import json
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from primetone.server.work._turns import Room, Turns
from serving import LONG, assert_problem, envelope, found_in, serving, tone_list, wait_for

ROWS = np.exp(2j * np.pi * np.outer(np.arange(1, 41), np.arange(128)) / 128)


def firsts(response):
    answers = response.raise_for_status().json()["answers"]
    return [round(each["tones"][0]["frequency"]) if "tones" in each else each for each in answers]


@pytest.mark.parametrize("query", ["k=1", "k=1&task=tones&sample_rate=128"])
def test_a_raw_batch_is_one_device_batch(server, query):
    np.save(npy := io.BytesIO(), np.asfortranarray(ROWS))
    before = server.metric("primetone_batch_size_count")
    for body, layout in ((npy.getvalue(), ""), (ROWS.tobytes(), "&dtype=cf64&length=128")):
        assert firsts(server.http.post(f"/v1/batch?{query}{layout}", content=body)) == [
            *range(1, 41)
        ]
    assert server.metric("primetone_batch_size_count") == before + 2


def test_each_failure_of_a_batch_has_its_problem_in_its_place(server):
    signal = {"kind": "samples", "count": 128}
    requests = [
        {"k": 1, "signal": signal},
        {"k": 0, "signal": signal},
        tone_list(77),
        {"k": 1, "signal": signal},
        "nothing",
        {"k": 1, "sample_rate": 256, "signal": signal},
        tone_list(10**10),
    ]
    body = envelope({"requests": requests}, ROWS[0], ROWS[1], np.nan * ROWS[2], ROWS[3])
    one, zero, listed, nan, text, hertz, outside = firsts(server.http.post("/v1/batch", **body))
    assert (one, listed, hertz) == (1, 77, 8)
    for problem, cause in ((zero, "k:"), (nan, "NaN"), (text, "object"), (outside, "outside")):
        assert (problem["status"], problem["code"]) == (422, "input")
        assert cause in problem["detail"]


def test_a_batch_that_is_wrong_as_a_whole(server):
    post = server.http.post
    assert_problem(post("/v1/batch", json=[{}] * 10_001), 422, "MAX_SIGNALS")
    assert_problem(post("/v1/batch?k=1&dtype=f32&length=3", content=bytes(40)), 422, "divide")
    request = {"k": 1, "signal": {"kind": "samples", "count": 128, "dtype": "c17"}}
    assert_problem(post("/v1/batch", **envelope([request], ROWS[0])), 422, "from request 0 on")


def lines_of(server, query, wave, kind="application/jsonl"):
    path = f"/v1/tones?dtype=f64&sample_rate=128&{query}"
    return server.http.stream("POST", path, content=wave.tobytes(), headers={"Accept": kind})


def test_frames_as_lines_are_the_same_frames_and_end_with_any_problem(server):
    wave = ROWS.real.ravel()
    whole = server.http.post(
        "/v1/tones?dtype=f64&sample_rate=128&frame=128", content=wave.tobytes()
    )
    with lines_of(server, "frame=128", wave, "application/x-ndjson") as response:
        assert response.headers["content-type"] == "application/x-ndjson"
        lines = list(map(json.loads, response.iter_lines()))
    assert [line["tones"] for line in lines] == [each["tones"] for each in whole.json()["frames"]]
    assert [(line["frame"], line["frame_count"]) for line in lines] == [(n, 40) for n in range(40)]
    wave[128 * 30] = np.nan
    with lines_of(server, "frame=128", wave) as response:
        *frames, problem = map(json.loads, response.iter_lines())
    assert (len(frames), problem["status"]) == (30, 422)


def test_the_first_frames_come_long_before_the_last_is_computed(server):
    wave = np.cos(np.arange(2**20) * np.pi / 4)
    with lines_of(server, "frame=524288&hop=8", wave) as response:
        first = json.loads(next(response.iter_lines()))
        assert (first["frame_count"], first["tones"][0]["frequency"]) == (65537, pytest.approx(16))
    wait_for(lambda: not server.metric("primetone_requests_in_progress"), 15)


def test_work_that_is_not_tiny_passes_long_jobs():
    wave = np.cos(2 * np.pi * 1000 * np.arange(2**20) / 2**20).tobytes()
    with serving() as server, ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(server.begin("/v1/transform", json.dumps(LONG).encode()))
        wait_for(lambda: server.metric("primetone_batch_size_count") == 3)
        response = server.http.post("/v1/transform?k=2&dtype=f64&method=dense", content=wave)
        assert found_in(response).keys() == {-1000, 1000}
        assert server.metric("primetone_requests_in_progress") == 3


def test_young_and_old_jobs_alternate(monkeypatch):
    monkeypatch.setattr("primetone.server.work._turns._OVERDUE_SECONDS", 600)
    turns, order, threads = Turns(1), [], []

    def take(name):
        turns.wait(name, name.startswith("young"))
        order.append(name)
        turns.leave(name)

    turns.wait("first", False)
    for name in ("old 1", "old 2", "old 3", "young 1", "young 2"):
        threads.append(threading.Thread(target=take, args=(name,)))
        threads[-1].start()
        wait_for(lambda: sum(map(len, turns._lines)) == len(threads))
    turns.leave("first")
    [thread.join() for thread in threads]
    assert order == ["young 1", "old 1", "young 2", "old 2", "old 3"]


def test_jobs_start_only_as_far_as_their_memory_fits():
    room, has_entered = Room(100), threading.Event()

    def enter():
        with room.held(60, 2, lambda: False):
            has_entered.set()

    with room.held(60, 0, lambda: False), room.held(40, 1, lambda: False):
        (thread := threading.Thread(target=enter)).start()
        assert not has_entered.wait(0.2)
    thread.join()
    assert has_entered.is_set()
