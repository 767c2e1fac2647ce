"""One JSON object a line, on standard error. A thread does the writing, so that no request waits
for whoever reads the log."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import orjson

_pending: deque[dict[str, Any]] = deque(maxlen=20_000)


def log(event: str, **fields: Any) -> None:
    _pending.append({"time": time.time(), "event": event, **fields})


def _flush() -> None:
    entries = [_pending.popleft() for _ in range(len(_pending))]
    text = b"".join(orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE) for entry in entries)
    with suppress(OSError):
        while text:
            text = text[os.write(2, text) :]


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = self.format(record).encode(errors="replace").decode()
        log(record.levelname.lower(), logger=record.name, message=message)


@contextmanager
def writing() -> Iterator[None]:
    """Writes the log for as long as this lasts, with the warnings of other libraries in it."""
    done = threading.Event()

    def keep_writing() -> None:
        while not done.wait(0.05):
            _flush()
        _flush()

    logging.basicConfig(level=logging.WARNING, handlers=[_Handler()], format="%(message)s")
    logging.captureWarnings(True)
    thread = threading.Thread(target=keep_writing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2)
