"""The server's overhead over a bare route, merging, batches, fairness, the SDK, the socket."""

import json
import os
import re
import selectors
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import httpx
import numpy as np
import psutil
from websockets.sync.client import ClientConnection, connect

import primetone
from common import (
    add_noise,
    against,
    hardware,
    print_table,
    support,
    synthesize,
    timed,
    unit_phases,
)
from primetone_client import Client

BARE = """
import os, fastapi, uvicorn
app = fastapi.FastAPI()

@app.post("/v1/transform")
async def read(request: fastapi.Request):
    return {"bytes": len(await request.body())}

uvicorn.run(app, host="127.0.0.1", port=int(os.environ["PRIMETONE_PORT"]), log_level="error")
"""
SERVE = ("-m", "primetone", "serve", "--host", "127.0.0.1")


@contextmanager
def running(*arguments: str, **settings: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = os.environ | {"PRIMETONE_PORT": str(port), "PRIMETONE_API_KEYS": "", **settings}
    with subprocess.Popen(
        [sys.executable, *arguments], env=environment, stderr=subprocess.DEVNULL
    ) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


def process_at(port: int) -> psutil.Process:
    """The server that `running` has started there."""
    children = psutil.Process().children()
    return next(each for each in children if each.environ().get("PRIMETONE_PORT") == str(port))


def memory_of(server: psutil.Process) -> int:
    """Resident bytes, with those of its readers, and without mapped files."""
    total = 0
    for process in (server, *server.children()):
        with suppress(psutil.Error):
            total += (told := process.memory_info()).rss - getattr(told, "shared", 0)
    return total


def rate(port: int, request: bytes, clients: int, seconds: float = 0.5) -> float:
    """Answers a second. The load comes from bare sockets, so as to take little of the machine."""
    with selectors.DefaultSelector() as waiting, ExitStack() as stack:
        for _ in range(clients):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            waiting.register(connection, selectors.EVENT_READ, connection)
            connection.sendall(request)
        left: Counter[int] = Counter()  # bytes of each answer
        answers, began = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - began) < seconds:
            for key, _ in waiting.select():
                data = key.data.recv(2**16)
                if not data or (data.startswith(b"HTTP") and not data.startswith(b"HTTP/1.1 200")):
                    raise SystemExit(f"the server refused: {data!r}")
                head, _, _ = data.partition(b"\r\n\r\n") if not left[key.fd] else (b"", 0, 0)
                if head:
                    left[key.fd] = len(head) + 4 + int(re.search(rb"length: (\d+)", head)[1])
                left[key.fd] -= len(data)
                if not left[key.fd]:
                    answers += 1
                    key.data.sendall(request)
    return answers / elapsed


def signal(length: int, k: int) -> np.ndarray:
    rng = np.random.default_rng(length)
    return synthesize(
        np.empty(length, complex), support("random", length, k, rng), unit_phases(k, rng)
    )


def posted(path: str, body: bytes, kind: str) -> bytes:
    head = f"POST /v1/{path} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
    return f"{head}Content-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body


def request_for(x: np.ndarray, query: str, route: str = "transform") -> bytes:
    return posted(f"{route}?dtype=complex128&{query}", x.tobytes(), "application/octet-stream")


def overhead_rows(bare: int, ours: int) -> Iterator[list[str]]:
    for length in (256, 1024, 4096):
        x, rounds = signal(length, 4), []
        for _ in range(15):
            compute = statistics.median(
                timed(primetone.sfft, x, 4, backend="cpu")[0] for _ in range(200)
            )
            rounds.append(
                [compute, *(1 / rate(port, request_for(x, "k=4"), 1) for port in (bare, ours))]
            )
        compute, least, taken = map(statistics.median, zip(*rounds, strict=True))
        times = (f"{1e6 * seconds:.0f}" for seconds in (least, compute, taken))
        yield [f"{length:,} samples", *times, against((taken - compute) / least, 2, True)]


def merging_rows(merging: int, single: int) -> Iterator[list[str]]:
    for length, method in ((256, "auto"), (1024, "auto"), (1024, "peel"), (4096, "peel")):
        request = request_for(signal(length, 4), f"k=4&method={method}")
        rounds = [[rate(port, request, 32) for port in (single, merging)] for _ in range(15)]
        alone, merged = map(statistics.median, zip(*rounds, strict=True))
        yield [
            f"{length:,} samples, {method}",
            f"{alone:,.0f}",
            f"{merged:,.0f}",
            against(merged / alone, 1.5),
        ]


def batch_rows(port: int, count: int = 256, length: int = 1024) -> Iterator[list[str]]:
    """From one client, on one connection."""
    x = signal(length, 4)
    matrix = np.tile(x, count)
    for route, query in (("transform", "k=4"), ("tones", "k=4&sample_rate=1000")):
        single = request_for(x, query, route)
        batch = request_for(matrix, f"{query}&task={route}&length={length}", "batch")
        rounds = [(rate(port, single, 1), count * rate(port, batch, 1)) for _ in range(9)]
        alone, together = map(statistics.median, zip(*rounds, strict=True))
        yield [route, f"{alone:,.0f}", f"{together:,.0f}", against(together / alone, 5)]


def fairness_rows(port: int) -> Iterator[list[str]]:
    """The longest of 20 waits for a request of about 0.05 s, beside jobs of over a minute."""
    rng = np.random.default_rng(0)
    short = np.cos(np.arange(2**20) * 0.3) + rng.normal(0, 0.1, 2**20)
    tones = [{"frequency": w, "coefficient": {"re": 1.0}} for w in range(300)]
    vote = {"k": 30, "bandwidth": 2**32, "method": "majority"}
    vote = json.dumps(vote | {"signal": {"kind": "tones", "tones": tones}}).encode()
    frames = np.tile(short[: 2**16] + 1j, 20)
    long = {
        "a vote": [posted("transform", vote, "application/json")],
        "eight votes": [posted("transform", vote, "application/json")] * 8,
        "frames": [request_for(frames, "sample_rate=1&frame=262144&hop=16", "tones")],
    }
    ask = partial(
        httpx.post,
        f"http://127.0.0.1:{port}/v1/tones?dtype=f64&sample_rate=1",
        content=short.tobytes(),
    )
    alone = statistics.median(timed(ask)[0] for _ in range(9))
    for name, requests in long.items():
        with ExitStack() as stack:
            for request in requests:
                stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
            time.sleep(1)
            waits = [timed(lambda: ask().raise_for_status())[0] for _ in range(20)]
        yield [name, f"{alone:.3f}", against(max(waits), 1, True)]
        time.sleep(3)  # for the server to notice that those clients have left


def sdk_rows(port: int) -> Iterator[list[str]]:
    x = signal(2**26, 10)
    with Client(f"http://127.0.0.1:{port}") as client:
        for certify, target in ((True, 1), (False, 0.05)):
            seconds, found = min(
                (timed(client.sfft, x, 10, certify=certify) for _ in range(5)),
                key=lambda run: run[0],
            )
            yield [
                found.status,
                f"{1e3 * seconds:.0f}",
                f"{found.bytes_sent:,}",
                against(100 * found.bytes_sent / x.nbytes, target, True),
            ]


def socket_rate(port: int, data: bytes, frame: int, message: int) -> float:
    """Frames a second, for a client that writes from one thread and reads from another."""
    address = f"ws://127.0.0.1:{port}/v1/stream?frame={frame}&dtype=cu8&sample_rate=2400000"

    def send_all(connection: ClientConnection) -> None:
        for first in range(0, len(data), message):
            connection.send(data[first : first + message])
        connection.send('{"end": true}')

    with connect(address, compression=None, max_queue=None) as connection:
        began = time.perf_counter()
        threading.Thread(target=send_all, args=(connection,)).start()
        frames = sum(1 for _ in connection)
        assert frames == len(data) // (2 * frame)
        return frames / (time.perf_counter() - began)


def socket_rows(port: int, frame: int = 4096, frames: int = 4096) -> Iterator[list[str]]:
    """Three tones in noise, as an RTL-SDR gives them. The library reads the same bytes' file."""
    rng, length = np.random.default_rng(0), frame * frames
    x = synthesize(np.empty(length, complex), rng.uniform(0, length, 3), np.array([0.5, 0.2, 0.05]))
    add_noise(x, 0.02, rng)
    data = np.rint(127.5 * (x.view(float) + 1)).astype(np.uint8).tobytes()
    with tempfile.NamedTemporaryFile(suffix=".cu8") as file:
        file.write(data)
        file.flush()
        capture = primetone.read_capture(file.name, sample_rate=2.4e6)
        track = partial(primetone.track_tones, capture, frame=frame, backend="cpu", workers=1)
        for message in (2**14, 2**18):
            rounds = [
                (frames / timed(track)[0], socket_rate(port, data, frame, message))
                for _ in range(7)
            ]
            library, served = map(statistics.median, zip(*rounds, strict=True))
            rates = (f"{frame * each / 1e6:.1f}" for each in (library, served))
            yield [f"{message // 1024} KiB", *rates, against(served / library, 0.5)]


def main() -> None:
    print(hardware())
    with (
        running("-c", BARE) as bare,
        running(*SERVE) as ours,
        running(*SERVE, PRIMETONE_MAX_BATCH="1") as single,
    ):
        head = [
            "one client, k=4",
            "bare route, us",
            "compute",
            "primetone",
            "(primetone - compute) / bare",
        ]
        print_table(head, overhead_rows(bare, ours))
        print_table(
            ["32 clients, k=4", "not merged, a second", "merged", "gain"],
            merging_rows(ours, single),
        )
        print_table(["256 signals", "one each, a second", "batch", "gain"], batch_rows(ours))
        print_table(["beside", "alone, s", "longest, s"], fairness_rows(ours))
        print_table(["SDK, N = 2**26, k=10", "ms", "bytes sent", "% of the array"], sdk_rows(ours))
    with running(*SERVE, PRIMETONE_THREADS="1") as port:
        print_table(["messages", "library, MS/s", "socket", "ratio"], socket_rows(port))


if __name__ == "__main__":
    main()
