"""WS /v1/stream."""

import json
import socket as sockets

import numpy as np
import psutil
import pytest
from websockets.client import ClientProtocol
from websockets.sync.client import connect
from websockets.uri import parse_uri

from serving import serving

HOPS = [1000.5, 2222.0, 310.25, 3000.0]
WAVE = np.concatenate([np.cos(2 * np.pi * f * np.arange(512) / 8000) for f in HOPS]).astype("<f4")


def address(server, query):
    return f"ws://127.0.0.1:{server.port}/v1/stream?{query}"


def answers_to(server, query, messages):
    with connect(address(server, query), max_queue=None) as socket:
        for message in [*messages, '{"end": true}']:
            socket.send(message)
        return [json.loads(answer) for answer in socket]


@pytest.mark.parametrize("size", [3, 1001, 10**6])
@pytest.mark.parametrize(("frame", "hop"), [(512, 512), (200, 512)])
def test_chunks_may_end_anywhere(server, size, frame, hop):
    data = WAVE.tobytes()
    chunks = [data[first : first + size] for first in range(0, len(data), size)]
    answers = answers_to(server, f"k=1&sample_rate=8000&frame={frame}&hop={hop}", chunks)
    assert [answer["tones"][0]["frequency"] for answer in answers] == pytest.approx(HOPS)
    assert [(a["frame"], a["start_time"]) for a in answers] == [
        (n, n * 512 / 8000) for n in range(4)
    ]


def test_overlapping_frames_of_iq_in_json(server):
    x = np.exp(-2j * np.pi * 0.123 * np.arange(100))
    chunk = json.dumps({"re": x.real.tolist(), "im": x.imag.tolist()})
    answers = answers_to(server, "frame=64&hop=12&dtype=complex128", [chunk])
    assert [answer["tones"][0]["frequency"] for answer in answers] == pytest.approx([-0.123] * 4)


@pytest.mark.parametrize(
    ("query", "message", "cause"),
    [
        ("k=1", None, "frame"),
        ("frame=64&dtype=x", None, "dtype"),
        ("frame=64", "{", "JSON"),
    ],
)
def test_an_error_arrives_as_a_problem_document(server, query, message, cause):
    with connect(address(server, query)) as socket:
        if message:
            socket.send(message)
        assert cause in json.loads(socket.recv(30))["detail"]


def test_a_client_that_outruns_the_server_is_held_back():
    with (
        serving(memory_cap=400 * 2**20, threads=2, max_sockets=1) as server,
        sockets.create_connection(("127.0.0.1", server.port), 2) as connection,
    ):
        protocol = ClientProtocol(parse_uri(address(server, "frame=512")))
        protocol.send_request(protocol.connect())
        connection.sendall(b"".join(protocol.data_to_send()))
        protocol.receive_data(connection.recv(65536))
        protocol.send_binary(np.tile(WAVE, 128).tobytes())
        megabyte, process = b"".join(protocol.data_to_send()), psutil.Process(server.process.pid)
        before = process.memory_info().rss
        with pytest.raises(TimeoutError):
            [connection.sendall(megabyte) for _ in range(500)]
        assert process.memory_info().rss - before < 100e6
        with connect(address(server, "frame=512")) as second:
            assert "MAX_SOCKETS" in json.loads(second.recv(30))["detail"]
        server.process.kill()


def test_the_frames_before_a_bad_message_are_answered(server):
    with connect(address(server, "k=1&frame=512"), max_queue=None) as socket:
        socket.send(np.tile(WAVE, 100).tobytes())
        socket.send("{")
        answers = [json.loads(socket.recv(30)) for _ in range(401)]
    assert [answer.get("frame") for answer in answers] == [*range(400), None]
    assert "JSON" in answers[-1]["detail"]
