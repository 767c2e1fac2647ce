"""The latest figures of each stream, and those who watch them.

A sender only overwrites what is here. Each viewer takes what is new to it when it is ready for
more, so a slow one holds up no one, and costs no more memory than a quick one.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np
from starlette.websockets import WebSocket

from ..._caveats import Caveat, warning_fields
from .._encoding import encoded
from .._problems import Problem
from ..work._work import Answer
from ._figures import TREND, Levels, News

_HISTORY = 2048  # frames whose trend is kept, for a viewer that joins or falls behind
_UPDATE_SECONDS = 0.1  # the eye follows figures no faster
_SLOW_SECONDS = 1.0  # for which sending an update may wait before its viewer is told
_SLOW = Caveat(
    "too_slow",
    "The updates are read more slowly than the stream gives them, so some were merged, and "
    "`skipped` counts the frames that the trend has lost. The stream itself has lost none.",
)


class _Viewer:
    """What has happened since its last update."""

    def __init__(self, seen: int) -> None:
        self.seen, self.has_news = seen, asyncio.Event()
        self.levels: Levels | None = None
        self.warnings: dict[str, Caveat] = {}


class Feed:
    def __init__(self, about: Answer) -> None:
        self.about, self.frames, self.bad_frames = about, 0, 0
        self.latest: Answer | None = None
        self.trend = np.empty((len(TREND), 0))
        self.viewers: set[_Viewer] = set()
        self._is_ended = False

    def publish(self, news: News) -> None:
        self.latest, self.bad_frames = news.latest, self.bad_frames + news.bad_frames
        self.frames += news.trend.shape[1]
        self.trend = np.hstack([self.trend, news.trend])[:, -_HISTORY:]
        for viewer in self.viewers:
            viewer.levels = news.levels.after(viewer.levels) if news.levels else viewer.levels
            viewer.warnings |= news.warnings
            viewer.has_news.set()

    def end(self) -> None:
        self._is_ended = True
        for viewer in self.viewers:
            viewer.has_news.set()

    def _update(self, viewer: _Viewer, is_slow: bool) -> Answer:
        first = max(viewer.seen, self.frames - self.trend.shape[1])
        skipped, trend = (
            first - viewer.seen,
            self.trend[:, self.trend.shape[1] - self.frames + first :],
        )
        told = viewer.warnings | ({_SLOW.code: _SLOW} if skipped or is_slow else {})
        update = {
            "latest": self.latest,
            "trend": {"frame": np.arange(first, self.frames)}
            | dict(zip(TREND, trend, strict=True)),
            "spectrum": viewer.levels and viewer.levels.to_dict(),
            "skipped": skipped,
            **warning_fields(tuple(told.values())),
            "ended": self._is_ended,
        }
        viewer.seen, viewer.levels, viewer.warnings = self.frames, None, {}
        viewer.has_news.clear()
        return self.about | update

    async def show(self, socket: WebSocket, idle_seconds: float) -> None:
        """Sends updates until the last. Raises TimeoutError if the viewer stops reading."""
        self.viewers.add(viewer := _Viewer(self.frames - self.trend.shape[1]))
        try:
            waited = 0.0
            while True:
                update, began = self._update(viewer, waited > _SLOW_SECONDS), perf_counter()
                async with asyncio.timeout(idle_seconds):
                    await socket.send_text(encoded(update).decode())
                if update["ended"]:
                    return
                waited = perf_counter() - began
                await asyncio.sleep(_UPDATE_SECONDS)
                await viewer.has_news.wait()
        finally:
            self.viewers.remove(viewer)


class Feeds(dict[str, Feed]):
    """Those with a name, while their senders stay. So `max_sockets` bounds their number."""

    @contextmanager
    def offering(self, feed: Feed) -> Iterator[None]:
        if (name := feed.about["name"]) in self:
            raise Problem(409, "taken", f"another stream is being sent under the name {name!r}")
        if name is not None:
            self[name] = feed
        try:
            yield
        finally:
            self.pop(name, None)
            feed.end()

    def listed(self) -> list[Answer]:
        return [
            feed.about | {"frames": feed.frames, "viewers": len(feed.viewers)}
            for _, feed in sorted(self.items())
        ]
