"""The server's memory, and the wait for a probe, under bodies that are costly to parse.

Each kind is sent to a new server, alone and then many at once. Its memory is the resident memory of
the server and its readers together, without mapped files. On Linux each process is also capped.
"""

import gzip
import io
import json
import logging
import ssl
import sys
import threading
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import httpx
import numpy as np
import psutil
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from common import against, hardware, print_table
from service import SERVE, memory_of, process_at, running

MB = 2**20
MAX_MEMORY, MAX_SECONDS, AT_ONCE, CROWD = 256 * MB, 20, 12, 200
ALLOWED = 2 * MAX_MEMORY + 100 * MB  # over the idle server: what docs/deployment.md says
NO_CERTIFICATES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # loading them would slow each client
GZIPPED = {"Content-Encoding": "gzip"}
TONES = "/v1/tones?k=1&sample_rate=1"

Send = Callable[[int], str]  # to a port; gives the outcome


def post(path: str, port: int, **body: Any) -> str:
    address = f"http://127.0.0.1:{port}{path}"
    return str(httpx.post(address, timeout=120, verify=NO_CERTIFICATES, **body).status_code)


def converse(message: str | bytes, port: int) -> str:
    address = f"ws://127.0.0.1:{port}/v1/stream?frame=65536"
    with connect(address, max_queue=None) as socket, suppress(ConnectionClosed):
        for each in (*[message] * 4, '{"end": true}'):
            socket.send(each)
        list(socket)
    return str(socket.close_code)


def zipped(name: str, data: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return file.getvalue()


def request(signal: bytes) -> bytes:
    return b'{"k": 1, "signal": {%b}}' % signal


def kinds() -> Iterator[tuple[str, Send]]:
    def inflated(path: str, body: bytes) -> Send:
        return partial(post, path, content=gzip.compress(body), headers=GZIPPED)

    def samples(count: int) -> bytes:
        return request(b'"kind": "samples", "re": [%b0]' % (b"0,1," * (count // 2))[:-2])

    yield "JSON, gzip, 63 million samples", inflated(TONES, samples(60 * MB))
    yield "JSON, gzip, 2 million samples", inflated(TONES, samples(2 * MB))
    yield "JSON, 7 million samples", partial(post, TONES, content=samples(7 * MB))
    yield "JSON in UTF-16", inflated(TONES, samples(30 * MB).decode().encode("utf-16"))
    tones = b",".join([b'{"frequency":1,"coefficient":{"re":1}}'] * 45_000)
    yield (
        "JSON, 45,000 tones",
        inflated("/v1/transform", request(b'"kind":"tones","tones":[%b]' % tones)),
    )
    yield "JSON, 20 million nulls", inflated("/v1/batch", b"[%b0]" % (b"null," * 20 * MB))
    yield "CSV, gzip, 31 million rows", inflated(TONES, b"0\n1\n" * 15 * MB)
    yield "CSV, 1 million rows", partial(post, TONES, content=b"0\n1\n" * (MB // 2))
    yield "CSV, gzip, cells with units", inflated(TONES, b"0V\n1V\n" * 5 * MB)
    form = httpx.Request("POST", "/", files={"file": ("a.csv", b"0\n1\n" * 8 * MB)})
    yield (
        "multipart, CSV",
        partial(
            post, TONES, content=form.read(), headers={"Content-Type": form.headers["Content-Type"]}
        ),
    )
    yield ".csv.gz", partial(post, TONES, content=gzip.compress(b"0\n1\n" * 15 * MB))
    yield ".zip of a CSV", partial(post, TONES, content=zipped("a.csv", b"0,1\n1,0\n" * 7 * MB))
    soundfile.write(wav := io.BytesIO(), np.tile([0, 0.5], 12 * MB), 8000, format="WAV")
    yield ".zip of a WAV", partial(post, TONES, content=zipped("a.wav", wav.getvalue()))
    yield "JSON data file", inflated(TONES, json.dumps({"v": [0, 1] * MB}).encode())
    yield "JSON Lines data file", inflated(TONES, b'{"v":0}\n{"v":1}\n' * (MB // 2 - 9))
    yield "raw samples, gzip", inflated(f"{TONES}&dtype=s16", b"\0\0\1\0" * 32 * MB)
    lines = {"content": b"\0\0\1\0" * 2 * MB, "headers": {"Accept": "application/jsonl"}}
    yield "frames as JSON Lines", partial(post, f"{TONES}&dtype=s16&frame=4096", **lines)
    yield "small JSON, gzip", inflated(TONES, samples(120_000))
    yield "small CSV, gzip", inflated(TONES, b"0V\n1V\n" * 15_000)
    yield "socket, JSON", partial(converse, '{"re": [%s0]}' % ("0,1," * (MB // 4 - 9)))
    yield "socket, binary", partial(converse, bytes(MB))
    yield "socket, 16 MiB of JSON", partial(converse, '{"re": [%s0]}' % ("0,1," * (4 * MB - 9)))


def cpu_seconds(server: psutil.Process) -> float:
    """With those of its readers, running or ended."""
    return sum(sum(each.cpu_times()[:4]) for each in (server, *server.children()))


def measured(send: Send, count: int) -> list[str]:
    settings = {"PRIMETONE_MAX_MEMORY": str(MAX_MEMORY), "PRIMETONE_MAX_SECONDS": str(MAX_SECONDS)}
    with running(*SERVE, **settings) as port, httpx.Client(timeout=60) as http:
        server, done = process_at(port), threading.Event()
        http.get(probe := f"http://127.0.0.1:{port}/healthz")
        idle, peaks, waits = memory_of(server), [0], [0.0]
        worked = cpu_seconds(server)
        if sys.platform == "linux":  # each thread's stack counts here, though little of it is used
            server.rlimit(psutil.RLIMIT_DATA, [server.memory_info().data + 2 * ALLOWED] * 2)

        def watch() -> None:
            while not done.wait(0.005):
                peaks.append(memory_of(server) - idle)

        def ask() -> None:
            while not done.wait(0.02):
                waits.append(http.get(probe).raise_for_status().elapsed.total_seconds())

        with ThreadPoolExecutor(count + 2) as pool:
            began, watchers = time.perf_counter(), [pool.submit(watch), pool.submit(ask)]
            try:
                outcomes = Counter(pool.map(send, [port] * count))
            finally:
                done.set()
            [each.result() for each in watchers]
        seconds, worked = time.perf_counter() - began, cpu_seconds(server) - worked
    return [
        ", ".join(f"{times} x {outcome}" for outcome, times in sorted(outcomes.items())),
        f"{seconds:.1f}",
        f"{worked:.1f}",
        against(max(peaks) / MB, ALLOWED / MB, at_most=True),
        against(max(waits), 1, at_most=True),
    ]


def main() -> None:
    """Any arguments are parts of the names of the kinds to send."""
    logging.getLogger(
        "websockets.client"
    ).disabled = True  # it reports each socket that was cut off
    print(hardware())
    print(f"MAX_MEMORY is {MAX_MEMORY // MB} MiB, and MAX_SECONDS is {MAX_SECONDS}.")
    rows = (
        [name, *measured(send, count)]
        for name, send in kinds()
        for count in (1, CROWD if name.startswith("small") else AT_ONCE)
        if any(part in name for part in sys.argv[1:] or [""])
    )
    print_table(
        ["body", "answers", "seconds", "CPU seconds", "MiB over idle", "slowest probe, s"], rows
    )


if __name__ == "__main__":
    main()
