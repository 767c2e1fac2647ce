"""The page's live view, in Chromium, from its fake microphone and from named streams."""

import json
import threading
from contextlib import contextmanager
from itertools import count
from urllib.parse import quote, urlencode

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from websockets.sync.client import connect

from browsing import LAB_HOST, PHONE, browsing, lines_in, microphone
from serving import serving, wait_for


@pytest.fixture
def sine(tmp_path):
    """997 Hz at -12.04 dBFS, with a third harmonic 40 dB under it."""
    phase = 2 * np.pi * 997 * np.arange(5 * 44_100) / 44_100
    wave = 0.25 * (np.cos(phase) + 0.01 * np.cos(3 * phase))
    soundfile.write(path := tmp_path / "sine.wav", wave, 44_100, "PCM_16")
    return path


@contextmanager
def sending(server, name, frames, headers=None, **options):
    """An instrument that sends one of `frames` every tenth of a second."""
    query = {"name": name, "frame": 800, "sample_rate": 8000, "reply": "none"} | options
    address, done = f"ws://127.0.0.1:{server.port}/v1/stream?{urlencode(query)}", threading.Event()

    def send():
        while not done.wait(0.1):
            socket.send(next(frames).astype("<f4").tobytes())

    with connect(address, additional_headers=headers, proxy=None) as socket:
        (sender := threading.Thread(target=send)).start()
        try:
            yield
        finally:
            done.set()
            sender.join()


def tones(hertz, amplitude):
    """Frames of the tone whose frequency and amplitude are at the ends of these lists."""
    noise = np.random.default_rng(0)
    for _ in count():
        wave = amplitude[-1] * np.cos(2 * np.pi * hertz[-1] * np.arange(800) / 8000)
        yield wave + noise.normal(0, 1e-4, 800)


def shows(page, *expected, within=0.02):
    """Waits until the large figures begin with these."""

    def are_shown():
        texts = page.locator("#live-figures dd").all_inner_texts()[: len(expected)]
        values = [float(text.replace(",", "")) for text in texts if text[-1].isdigit()]
        return values == pytest.approx(expected, abs=within)

    wait_for(are_shown, 30)


def values_of(line):
    return np.array([value for value in line["y"] if value is not None])


def test_the_microphone(server, sine):
    with browsing(server, "microphone", microphone(sine)) as page:
        page.goto("/#live")
        page.fill("#controls [name=name]", "bench")
        page.keyboard.press("Enter")
        expect(page.locator("#state")).to_contain_text(
            "Live from the microphone, shared as “bench”"
        )
        shows(page, 997, -12.04)  # the browser's gain control or noise suppression would change it
        expect(page.locator("#monitor tbody tr").nth(1)).to_contain_text("-40.0")
        assert [each["name"] for each in server.http.get("/v1/streams").json()["streams"]] == [
            "bench"
        ]
        page.fill("#controls [name=name]", "")
        page.select_option("#controls [name=task]", "distortion")
        shows(page, 997, -12.04, -40, within=0.05)
        page.get_by_role("button", name="Stop").press("Enter")
        expect(page.locator("#state")).to_have_text("Stopped.")
        expect(page.get_by_role("button", name="Start")).to_be_focused()
        wait_for(lambda: not server.http.get("/v1/streams").json()["streams"])


def test_lost_samples_are_told_of(server, sine):
    wave, rate = soundfile.read(sine)
    soundfile.write(sine, np.where(np.arange(len(wave)) % rate < 441, 0, wave), rate, "PCM_16")
    with browsing(server, "dropout", microphone(sine)) as page:
        page.goto("/#live")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#live-warnings")).to_contain_text("fell silent for some milliseconds")


def test_a_microphone_that_is_refused_or_out_of_reach(server):
    flags = ["--deny-permission-prompts", "--use-fake-device-for-media-stream"]
    with browsing(server, "refused", flags) as page:
        for origin, told in (
            (server.url, "Permission to use the microphone was refused"),
            (f"http://{LAB_HOST}:{server.port}", "only to a secure page"),
        ):
            page.goto(f"{origin}/#live")
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#state")).to_contain_text(told)
            expect(page.get_by_role("button", name="Start")).to_be_visible()


def test_a_server_that_stalls_gets_no_backlog_and_is_reconnected_to(server, sine):
    sockets, frames = [], []

    def stall(socket):
        sockets.append(socket)
        socket.on_message(frames.append) if len(sockets) == 1 else socket.connect_to_server()

    with browsing(server, "stalled", microphone(sine)) as page:
        page.route_web_socket("**/v1/stream?*", stall)
        page.goto("/#live")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#state")).to_contain_text("Too slow")
        page.wait_for_timeout(300)
        assert len(frames) == 20  # two seconds
        sockets[0].close()
        expect(page.locator("#state")).to_contain_text("Disconnected")
        expect(page.locator("#state")).to_contain_text("Live from the microphone")


def test_a_named_stream_on_a_phone(server):
    name, hertz, amplitude = "<img src=x> & 100% µ", [1000.5], [0.5]
    with browsing(server, "phone", device=PHONE) as page:
        with sending(server, name, tones(hertz, amplitude), unit="<b>V</b>"):
            page.goto("/#live")
            page.select_option("#source", label=name)
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#state")).to_contain_text(f"Live from “{name}”: 8 kHz")
            shows(page, 1000.5, -6.02)
            wait_for(lambda: lines_in(page, "#live-spectrum"))
            hertz.append(3000.25), amplitude.append(0.05)
            shows(page, 3000.25, -26.02)

            def level(line, at):
                line = lines_in(page, "#live-spectrum")[line]
                near = abs(np.array(line["x"]) - at) < 20
                return np.array(line["y"])[near].max() if line["y"] else np.inf

            wait_for(lambda: level("spectrum", 1000.5) < -80)
            assert level("peak hold", 1000.5) == pytest.approx(-6.02, abs=0.5)
            page.get_by_role("button", name="Clear peaks").click()
            wait_for(lambda: level("peak hold", 1000.5) < -80)
        expect(page.locator("#state")).to_contain_text("The sender has stopped")
        wait_for(lambda: values_of(lines_in(page, "#live-trends")["Frequency"])[-1] > 3000)
        trends = lines_in(page, "#live-trends")
        assert values_of(trends["Frequency"])[[0, -1]] == pytest.approx(hertz, abs=0.01)
        assert values_of(trends["Level"])[[0, -1]] == pytest.approx([-6.02, -26.02], abs=0.01)
        fall = trends["heatmap"]
        row = np.array(fall["z"], float)[:, -1].argmax()
        assert fall["y0"] + row * fall["dy"] == pytest.approx(3000.25, abs=2 * fall["dy"])
        expect(page.locator("#live-spectrum")).to_contain_text("dB re 1 <b>V</b> peak")
        expect(page.locator("#live-view img")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.url.endswith("#live=" + quote(name, safe=""))
        with sending(server, name, tones([440], [1])):
            shows(page, 440, 0)


def test_a_key_is_asked_for(wav):
    key = {"X-API-Key": "s3cret"}
    with (
        serving(api_keys="s3cret") as server,
        browsing(server, "key") as page,
        sending(server, "rig", tones([50], [1]), key),
    ):
        addresses = []
        page.on("websocket", lambda socket: addresses.append(socket.url))
        page.goto("/#live=rig")
        expect(page.get_by_role("button", name="Start")).to_be_visible()
        expect(page.locator("#state")).to_contain_text("needs an API key")
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type("wrong\n")
        expect(page.locator("#state")).to_contain_text("does not accept this API key")
        page.get_by_label("API key").fill("s3cret")
        page.keyboard.press("Enter")
        shows(page, 50, 0)
        assert {address.partition("?")[2] for address in addresses} == {"name=rig"}
        page.get_by_role("link", name="File").click()
        page.set_input_files("#file", wav)
        expect(page.locator("#result tbody td").first).to_contain_text("440.25")


HOURS = """async () => {
    const { History } = await import("/page/live/history.js");
    const [history, sizes] = [new History([30, 3600]), []];
    for (let second = 0; second < 3 * 3600; second++) {
        const wall_time = Array.from({ length: 20 }, (_, n) => second + n / 20);
        const frequency = wall_time.map((time) => (time === 10000 ? 49 : 50));
        const peaks = [1, second === 10000 ? 10 : 1];
        const trend = { wall_time, frequency, amplitude: frequency, thd_db: [] };
        history.add({ trend, spectrum: { lowest: 0, step: 1, amplitudes: peaks, peaks } });
        const columns = [...history.strips.values()].map((strip) => strip.columns.length);
        if (second % 3600 === 3599) sizes.push(columns);
    }
    const hour = history.strips.get(3600);
    return JSON.stringify([sizes, hour.trend("frequency"), hour.waterfall([[1, 1]])[0]]);
}"""


def test_hours_of_history_take_no_more_room_and_keep_one_frames_excursion(server):
    with browsing(server, "history") as page:
        page.goto("/")
        sizes, trend, row = json.loads(page.evaluate(HOURS))
    assert sizes == [[240, 240]] * 3
    assert len(trend) <= 480
    assert [point["time"] for point in trend if point["value"] == 49] == [10_000]
    assert sorted(row)[-2:] == [0, 20]
