"""Live streams: their rows, their names, their viewers and their metrics."""

import asyncio
import json
import socket as sockets
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from urllib.parse import quote

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from primetone.server.live._feeds import Feed
from primetone.server.live._figures import Levels, News
from serving import assert_problem, serving, wait_for

END = '{"end": true}'
FRAMES = "sample_rate=8000&frame=512"


def tone(frequency, amplitude=1.0, frames=1):
    ticks = np.arange(512 * frames)
    return (amplitude * np.cos(2 * np.pi * frequency * ticks / 8000)).astype("<f4")


def opened(server, path, **options):
    return connect(f"ws://127.0.0.1:{server.port}/v1/{path}", **{"max_queue": None} | options)


def replies(server, query, *messages):
    with opened(server, f"stream?{query}") as socket:
        for message in (*messages, END):
            socket.send(message)
        return list(map(json.loads, socket))


def listed(server, **options):
    streams = server.http.get("/v1/streams", **options).json()["streams"]
    return {each["name"]: each for each in streams}


def gauges(server, name, **options):
    families = text_string_to_metric_families(server.http.get("/metrics", **options).text)
    return {
        sample.name.removeprefix("primetone_stream_") + sample.labels.get("tone", ""): sample.value
        for family in families
        for sample in family.samples
        if sample.labels.get("stream") == name
    }


def trend(updates, field):
    return [value for update in updates for value in update["trend"][field]]


@pytest.mark.parametrize("task", ["tones", "distortion"])
def test_every_frame_has_a_row_and_bad_samples_cost_only_their_own(server, task):
    wave, began = np.concatenate([tone(1000.5), tone(0, 0), tone(700, frames=3)]), time.time()
    wave[3 * 512 + 5] = np.nan
    rows = replies(server, f"{FRAMES}&task={task}", wave.tobytes())
    found = [row["tones"] and round(row["tones"][0]["frequency"], 2) for row in rows]
    assert found == [1000.5, [], 700, [], 700]
    assert ["bad_samples" in row["warning_codes"] for row in rows] == [0, 0, 0, 1, 0]
    for row in rows:
        assert began - 1 < datetime.fromisoformat(row["wall_time"]).timestamp() < time.time() + 1


def test_the_distortion_of_one_of_several_channels(server):
    right = tone(997, 0.5, 8) + tone(3 * 997, 0.005, 8)
    codes = np.rint(2**15 * np.c_[tone(440, 0.9, 8), right]).astype("<i2").tobytes()
    query = "task=distortion&sample_rate=8000&frame=256ms&dtype=s16&interleaved=2&channel=1"
    rows = replies(server, query, codes[:1001], codes[1001:])
    assert [(row["fundamental"], row["thd_db"]) for row in rows] == [
        pytest.approx((997, -40), abs=0.02)
    ] * 2


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("stream?frame=1s", "sample_rate"),
        ("stream?frame=soon", "100ms"),
        ("stream?frame=64&channel=1", "interleaved"),
        ("stream?frame=64&task=modes", "distortion"),
        ("stream?frame=64&name=" + "n" * 65, "64 characters"),
        ("stream?frame=64&name=a%0Ab", "printable"),
        ("watch", "name"),
        ("watch?name=nobody", "no stream"),
    ],
)
def test_a_mistake_is_named(server, path, cause):
    with opened(server, path) as socket:
        assert cause in json.loads(socket.recv(30))["detail"]


def test_a_viewer_sees_history_every_new_frame_a_burst_and_the_end(server):
    name = 'rig "1" \\ <b>é'
    query = f"stream?{FRAMES}&name={quote(name)}&unit=V&reply=none"
    steady = tone(1000) + tone(2000, 0.01)
    with opened(server, query) as sender:
        sender.send(steady.tobytes())
        wait_for(lambda: listed(server).get(name, {}).get("frames"))
        figures = gauges(server, name)
        assert (figures["frequency_hertz0"], figures["amplitude1"], figures["thd_db"]) == (
            pytest.approx((1000, 0.01, -40), rel=1e-3)
        )
        with opened(server, query) as second:
            assert json.loads(second.recv(30))["code"] == "taken"
        with opened(server, f"watch?name={quote(name)}") as viewer:
            updates = [json.loads(viewer.recv(30))]
            assert listed(server)[name]["viewers"] == 1
            sender.send(np.concatenate([tone(3000, 0.5), steady * np.nan, steady]).tobytes())
            sender.send(END)
            updates += map(json.loads, viewer)
        assert list(sender) == []
    assert trend(updates, "frame") == [0, 1, 2, 3]
    assert trend(updates, "frequency") == pytest.approx([1000, 3000, None, 1000])
    news, last = updates[1], updates[-1]
    assert (last["name"], last["unit"], last["ended"]) == (name, "V", True)
    assert [each["harmonic"] for each in last["latest"]["tones"][:2]] == [1, 2]
    assert "bad_samples" in news["warning_codes"]
    spectrum = news["spectrum"]
    low, high = (round((f - spectrum["lowest"]) / spectrum["step"]) for f in (1000, 3000))
    assert (spectrum["amplitudes"][low], spectrum["peaks"][high]) == pytest.approx((1, 0.5))
    assert spectrum["amplitudes"][high] < 1e-4
    assert name not in listed(server)
    assert not gauges(server, name)


def test_a_sender_may_take_updates_in_place_of_rows(server):
    wave = np.exp(-2j * np.pi * 1234 * np.arange(2**16) / 8000).astype("<c8")
    query = "sample_rate=8000&frame=32768&dtype=cf32&band=-2000,0&reply=updates&task=distortion"
    updates = replies(server, query, wave.tobytes())
    assert trend(updates, "frequency") == pytest.approx([-1234] * 2)
    spectrum = next(filter(None, (update["spectrum"] for update in updates)))
    cells = spectrum["lowest"] + spectrum["step"] * np.arange(len(spectrum["peaks"]))
    assert len(cells) <= 2400
    assert cells[[0, np.argmax(spectrum["peaks"]), -1]] == pytest.approx([-2000, -1234, 0], abs=1)
    assert updates[-1]["ended"]


def narrow(server):
    """A connection that holds little, so that a pause in reading soon stops the server's writes."""
    connection = sockets.socket()
    connection.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 2**12)
    connection.connect(("127.0.0.1", server.port))
    return {"sock": connection, "max_queue": 1}


def test_a_sender_that_reads_too_slowly_is_told_and_loses_nothing(server):
    query = "stream?sample_rate=1e6&frame=512&trace=true"
    with opened(server, query, **narrow(server)) as socket, ThreadPoolExecutor(1) as pool:
        pool.submit(list, map(socket.send, [tone(1000, frames=300).tobytes(), END]))
        rows = [json.loads(socket.recv(30))]
        time.sleep(1.2)
        rows += map(json.loads, socket)
    assert [row["frame"] for row in rows] == [*range(300)]
    assert "too_slow" in rows[256]["warning_codes"]


def test_keys_and_limits_apply_to_viewers_and_to_the_figures():
    key = {"Authorization": "Bearer s3cret"}
    offered = {"subprotocols": ["primetone", "key." + b"s3cret".hex()]}
    with (
        serving(api_keys="s3cret", max_viewers=1, max_sockets=1) as server,
        opened(server, f"stream?{FRAMES}&name=rig1", **offered) as sender,
    ):
        sender.send(tone(1000).tobytes())
        sender.recv(30)
        assert sender.subprotocol == "primetone"
        assert_problem(server.http.get("/v1/streams"), 401, "API key")
        assert list(listed(server, headers=key)) == ["rig1"]
        assert gauges(server, "rig1", headers=key)["frames_total"] == 1
        for headers in ({}, {"Authorization": "Bearer wrong"}):
            assert (
                "rig1" not in server.http.get("/metrics", headers=headers).raise_for_status().text
            )
        for options in ({}, {"subprotocols": ["primetone", "key.00"]}):
            with pytest.raises(InvalidStatus, match="401"):
                opened(server, "watch?name=rig1", **options).close()
        with opened(server, "watch?name=rig1", **offered) as viewer:
            assert json.loads(viewer.recv(30))["latest"]["frame"] == 0
            with opened(server, "watch?name=rig1", additional_headers=key) as second:
                assert "MAX_VIEWERS" in json.loads(second.recv(30))["detail"]
        wait_for(lambda: not listed(server, headers=key)["rig1"]["viewers"])
        log = json.dumps(server.events("request"))
        assert "s3cret" not in log
        assert b"s3cret".hex() not in log


def test_without_keys_no_other_site_may_watch(server):
    with opened(server, f"stream?{FRAMES}&name=private") as sender:
        sender.send(tone(1000).tobytes())
        sender.recv(30)
        with opened(server, "watch?name=private", origin="https://example.org") as viewer:
            assert json.loads(viewer.recv(30))["status"] == 403
        with opened(server, "watch?name=private", origin=server.url) as viewer:
            assert json.loads(viewer.recv(30))["latest"]["frame"] == 0


def test_tracks_follow_a_sweep_and_its_harmonic(server):
    t = np.arange(8000) / 1000
    phase = 2 * np.pi * (49 * t + t**2 / 8)
    path = "/v1/tracks?dtype=f64&sample_rate=1000&frame=500ms&hop=250ms&trace=true&k=2"
    wave = np.cos(phase) + 0.1 * np.cos(3 * phase)
    answer = server.http.post(path, content=wave.tobytes()).raise_for_status().json()
    times = np.array(answer["time"])
    assert times == pytest.approx(0.25 * np.arange(1, 32))
    assert answer["tracks"][0]["frequency"] == pytest.approx(49 + times / 4, abs=0.01)
    assert answer["thd_db"] == pytest.approx([-20] * 31, abs=0.1)
    assert len(answer["waterfall"]["amplitudes"]) == 31


def test_a_viewer_that_is_stuck_holds_up_nothing_and_is_told_what_it_lost():
    class Stuck:
        def __init__(self):
            self.updates, self.is_free = [], asyncio.Event()

        async def send_text(self, text):
            await self.is_free.wait()
            self.updates.append(json.loads(text))

    async def run():
        feed, viewer, absent = Feed({}), Stuck(), Stuck()
        shown = asyncio.create_task(feed.show(viewer, 60))
        with pytest.raises(TimeoutError):
            await feed.show(absent, 0.01)
        for number in range(50):
            levels = Levels(0, 1, np.ones(2), np.array([1.0, 50 - number]))
            feed.publish(News({"frame": number}, np.zeros((5, 100)), levels, {}, 0))
        feed.end()
        viewer.is_free.set()
        await shown
        return viewer.updates

    _, last = asyncio.run(run())
    assert (last["skipped"], last["warning_codes"]) == (5000 - 2048, ["too_slow"])
    assert last["trend"]["frame"] == [*range(5000 - 2048, 5000)]
    assert last["spectrum"]["peaks"] == [1, 50]
