"""Keys, logs, merging, clients that leave, shutdown, and a device that fails."""

import asyncio
import json
import os
import subprocess
import threading

import httpx
import numpy as np
import pytest

from gpu.simulator.statuses import ILLEGAL_ADDRESS, SHORTAGES
from primetone import InputError
from primetone.backends import _choose
from primetone.server import _run
from primetone.server._app import create_app
from primetone.server._settings import Settings
from primetone_client import AuthenticationError, Client
from serving import LONG, PRIMETONE, assert_problem, found_in, serving, tone_list, wait_for


def test_keys_guard_the_routes_and_the_socket_and_stay_out_of_the_log():
    with serving(api_keys="first-key, second-key") as server:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"X-API-Key": "first"}):
            assert_problem(
                server.http.post("/v1/transform", json=tone_list(5), headers=headers),
                401,
                "API key",
            )
        for headers in ({"Authorization": "Bearer first-key"}, {"X-API-Key": "second-key"}):
            assert found_in(server.http.post("/v1/transform", json=tone_list(5), headers=headers))
        with pytest.raises(AuthenticationError):
            list(Client(server.url).stream([np.ones(64)], frame=32))
        assert (
            len(list(Client(server.url, api_key="first-key").stream([np.ones(64)], frame=32))) == 2
        )
        assert server.http.get("/healthz").json()["status"] == "ok"
        wait_for(lambda: len(server.events("request")) == 7)
        assert "-key" not in json.dumps(server.events("request"))


def test_an_outside_address_needs_keys_or_a_waiver(monkeypatch):
    def refuse(address, **_):
        raise OSError(f"would have bound {address[0]}")

    monkeypatch.setattr(_run.socket, "create_server", refuse)
    with pytest.raises(InputError, match="PRIMETONE_API_KEYS"):
        _run._listen(Settings(host="0.0.0.0"))
    for settings in ({"api_keys": "key"}, {"allow_anonymous": True}):
        with pytest.raises(InputError, match="would have bound"):
            _run._listen(Settings(host="0.0.0.0", **settings))
    assert Settings().host == "127.0.0.1"


def test_a_bad_setting_or_a_taken_port_is_named(server):
    for name, value, cause in (
        ("MAX_K", "many", "PRIMETONE_MAX_K"),
        ("PORT", server.port, "cannot listen"),
    ):
        environment = os.environ | {f"PRIMETONE_{name}": str(value)}
        done = subprocess.run(
            [*PRIMETONE, "serve"], env=environment, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 1
        assert cause in done.stderr
        assert "Traceback" not in done.stderr


def test_request_ids_reach_the_log_and_metrics_count(server):
    before = server.metric("primetone_requests_total")
    response = server.http.post(
        "/v1/transform", json=tone_list(5), headers={"X-Request-ID": "bench-7"}
    )
    assert response.headers["x-request-id"] == "bench-7"
    (entry,) = wait_for(
        lambda: [e for e in server.events("request") if e["request_id"] == "bench-7"]
    )
    assert (entry["route"], entry["status"]) == ("/v1/transform", 200)
    assert server.metric("primetone_requests_total") > before + 1
    assert (
        "<"
        not in server.http.get("/healthz", headers={"X-Request-ID": "<b>"}).headers["x-request-id"]
    )


def test_long_work_blocks_nothing_and_is_dropped_when_its_client_leaves(server):
    dropped = server.metric("primetone_dropped_total")
    with server.begin("/v1/transform", json.dumps(LONG).encode()):
        wait_for(lambda: server.metric("primetone_workers_busy"))
        assert found_in(server.http.post("/v1/transform", json=tone_list(5))).keys() == {5}
        assert server.metric("primetone_requests_in_progress") == 1
    wait_for(lambda: not server.metric("primetone_workers_busy"), 10)
    assert server.metric("primetone_dropped_total") == dropped + 1


def test_sigterm_finishes_what_was_accepted():
    body = json.dumps(tone_list(*range(8), method="majority")).encode()
    with serving() as server, server.begin("/v1/transform", body[:9], len(body)) as connection:
        wait_for(lambda: server.metric("primetone_requests_in_progress"))
        server.process.terminate()
        connection.sendall(body[9:])
        answer = b"".join(iter(lambda: connection.recv(65536), b""))
        assert json.loads(answer.partition(b"\r\n\r\n")[2])["status"] == "certified"
        assert server.process.wait(30) == 0


def in_process(converse, **settings):
    async def run():
        app = create_app(Settings(**settings))
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
        async with app.router.lifespan_context(app), client:
            return await converse(client)

    return asyncio.run(run())


def test_waiting_requests_merge_into_one_batch_that_a_bad_one_does_not_harm(device, monkeypatch):
    from primetone.server.work._engine import Engine

    release, serve = threading.Event(), Engine._serve
    monkeypatch.setattr(Engine, "_serve", lambda *arguments: release.wait() and serve(*arguments))

    async def converse(client):
        requests = [tone_list(w, certify=False) for w in (11, 22, 10**10, 44)]
        answers = asyncio.gather(*(client.post("/v1/transform", json=each) for each in requests))
        await asyncio.sleep(0.5)
        release.set()
        return await answers

    first, second, bad, fourth = in_process(converse, backend="cuda")
    assert [list(found_in(each)) for each in (first, second, fourth)] == [[11], [22], [44]]
    assert_problem(bad, 422, "outside the band")
    assert device.counts["download"] == 1


def test_each_gpu_has_workers_and_a_fatal_error_turns_the_probes_red(device):
    async def converse(client):
        assert found_in(await client.post("/v1/transform", json=tone_list(5))).keys() == {5}
        assert (await client.get("/readyz")).json()["backend"] == "cuda"
        device.fault = ILLEGAL_ADDRESS
        return [
            await client.post("/v1/transform", json=tone_list(5)),
            await client.get("/readyz"),
            await client.get("/healthz"),
        ]

    for response in in_process(converse, backend="cuda"):
        assert_problem(response, 503, "restart the process")
    assert set(_choose._known.gpus) == {0, 1}


@pytest.mark.parametrize(("call", "statuses"), SHORTAGES)
def test_the_server_answers_again_after_running_out_of_memory(device, call, statuses):
    async def converse(client):
        device.troubles[call] = statuses * 2
        refused = await client.post("/v1/transform", json=tone_list(5))
        return (
            refused,
            await client.get("/readyz"),
            await client.post("/v1/transform", json=tone_list(6)),
        )

    refused, ready, answered = in_process(converse, backend="cuda")
    assert_problem(refused, 503, "out of memory")
    assert (ready.status_code, list(found_in(answered))) == (200, [6])


def test_a_gpu_server_keeps_small_work_on_the_cpu(device, monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")
    x = np.cos(np.arange(2**19) * np.pi / 4)

    async def converse(client):
        path = "/v1/transform?k=2&dtype=float64&method=dense"
        return [(await client.post(path, content=part.tobytes())).json() for part in (x[:64], x)]

    small, large = in_process(converse, threads=1)
    assert (small["backend"], large["backend"]) == ("cpu", "cuda")
    assert [tone["frequency"] for tone in large["tones"]] == [-(2**16), 2**16]
