"""An hour of a 48 kHz stream, sent at full speed, alone and with viewers coming and going."""

import asyncio
import itertools
import json
import statistics
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import httpx
import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from common import against, hardware, print_table
from service import SERVE, memory_of, process_at, running

RATE, SECONDS, FRAME = 48_000, 3600, 4800
MARKS = (10, 20, 30, 40, 50, 60)  # minutes of the stream
PATIENT: dict[str, Any] = {"open_timeout": None, "ping_timeout": None}


def one_second() -> bytes:
    """Stereo, with a bad sample in one of its frames."""
    t = np.arange(RATE) / RATE
    x = 0.5 * np.cos(2 * np.pi * 997 * t) + 0.005 * np.cos(2 * np.pi * 2991 * t)
    x = np.c_[x, x] + np.random.default_rng(0).normal(0, 1e-4, (RATE, 2))
    x[1000] = np.nan
    return x.astype("<f4").tobytes()


async def send_all(socket: ClientConnection) -> None:
    for message in (*[one_second()] * SECONDS, '{"end": true}'):
        await socket.send(message)
        await asyncio.sleep(0)


async def visit(port: int, kind: str, visits: Counter[str]) -> None:
    """One after another, each for up to a second; but a viewer that never reads stays."""
    async with httpx.AsyncClient(timeout=None) as http:
        for seconds in itertools.cycle((0.2, 1.0, 0.5)):
            visits[kind] += 1
            if kind == "scrapes":
                (await http.get(f"http://127.0.0.1:{port}/metrics")).raise_for_status()
                await asyncio.sleep(seconds)
                continue
            viewer = await connect(
                f"ws://127.0.0.1:{port}/v1/watch?name=rig1", max_queue=1, **PATIENT
            )
            try:
                await asyncio.sleep(0 if kind == "viewers" else SECONDS)
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        async for update in viewer:
                            assert '"trend"' in update
            finally:
                viewer.transport.abort()


async def hour(port: int, kinds: list[str]) -> list[str]:
    query = f"name=rig1&sample_rate={RATE}&frame={FRAME}&interleaved=2&channel=1"
    server, visits, memory, rows = process_at(port), Counter[str](), [], 0
    async with (
        connect(f"ws://127.0.0.1:{port}/v1/stream?{query}", **PATIENT) as socket,
        asyncio.TaskGroup() as tasks,
    ):
        began, _ = time.perf_counter(), tasks.create_task(send_all(socket))
        async for row in socket:
            if (rows := rows + 1) == 1:
                visitors = [tasks.create_task(visit(port, kind, visits)) for kind in kinds]
            if rows % 60 == 0:
                memory.append(memory_of(server) / 2**20)
                assert abs(json.loads(row)["tones"][0]["frequency"] - 997) < 0.01
            if rows == SECONDS * RATE // FRAME - 1:
                [each.cancel() for each in visitors]
    assert rows == SECONDS * RATE // FRAME
    levels = [statistics.median(part) for part in np.array_split(memory, len(MARKS))]
    return [
        ", ".join(f"{count} {kind}" for kind, count in visits.items()) or "none",
        f"{SECONDS / (time.perf_counter() - began):,.0f}",
        *(f"{level:.1f}" for level in levels),
        against(levels[-1] / levels[1], 1.05, at_most=True),
    ]


def row_for(kinds: list[str]) -> list[str]:
    with running(*SERVE) as port:
        return asyncio.run(hour(port, kinds))


def main() -> None:
    print(hardware())
    crowd = ["viewers"] * 4 + ["viewers that never read"] * 2 + ["scrapes"]
    head = ["visits", "times real time", *(f"MiB, to minute {mark}" for mark in MARKS)]
    print_table([*head, "last / second"], map(row_for, ([], crowd)))


if __name__ == "__main__":
    main()
