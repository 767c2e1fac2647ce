"""Chromium on a server's page. PRIMETONE_SCREENSHOTS names a folder to keep pictures in."""

import os
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from serving import program

LAPTOP = {"viewport": {"width": 1280, "height": 720}}
PHONE = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}
LAB_HOST = "lab.test"  # leads to loopback, but is not a secure context
OFFLINE = [
    f"--host-resolver-rules=MAP {LAB_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
]


@contextmanager
def browsing(server, name, flags=(), device=LAPTOP):
    """Fails if the page throws, or asks for anything from elsewhere."""
    faults, own = [], (server.url, f"http://{LAB_HOST}:{server.port}", "data:", "blob:")
    chromium = {"executable_path": program("chromium"), "args": [*OFFLINE, *flags]}
    with sync_playwright() as playwright, playwright.chromium.launch(**chromium) as browser:
        page = browser.new_page(base_url=server.url, **device)
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.on("pageerror", faults.append)
        page.on(
            "console", lambda told: "Content Security" in told.text and faults.append(told.text)
        )
        page.set_default_navigation_timeout(120_000)  # plotly.js is slow to load on a busy machine
        expect.set_options(timeout=30_000)
        yield page
        if folder := os.environ.get("PRIMETONE_SCREENSHOTS"):
            page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)
    assert not faults


def microphone(wav):
    """The flags with which Chromium plays a 16-bit WAV file into its microphone."""
    return [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={wav}",
    ]


def lines_in(page, plot):
    """What a plot draws, by name."""
    lines = page.eval_on_selector(plot, "plot => plot.data ?? []")
    return {line.get("name", line.get("type")): line for line in lines}
