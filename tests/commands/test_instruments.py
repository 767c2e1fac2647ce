"""The live examples of clients/examples, each against a stand-in for its instrument."""

import os
import socket
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from serving import ROOT, wait_for

# ALSA plays a file of samples into its default input, so the real PortAudio does the recording.
ALSA = """
pcm.!default {{ type file slave.pcm {{ type null }} file "/dev/null" infile "{}" format raw }}
"""


def lines_of(example, *arguments, **options):
    command = [sys.executable, ROOT / "clients" / "examples" / example, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return [line.split() for line in done.stdout.splitlines()]


@contextmanager
def instrument(talk):
    """The port of a listener on loopback, whose one connection is given to `talk`."""

    def serve():
        with listener.accept()[0] as connection, connection.makefile("rb") as received:
            talk(received, connection.sendall)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]


def names_on(server):
    return [stream["name"] for stream in server.http.get("/v1/streams").json()["streams"]]


@pytest.mark.skipif(sys.platform != "linux", reason="it needs ALSA")
def test_a_sound_card(tmp_path):
    probe = [sys.executable, "-c", "import sounddevice"]
    times = np.arange(96_000) / 48_000
    wave = np.where(times < 0.3, 0.25 * np.cos(2 * np.pi * 997.3 * times), 0)
    wave.astype("<f4").tofile(samples := tmp_path / "input.raw")
    (settings := tmp_path / "alsa.conf").write_text(ALSA.format(samples))
    environment = os.environ | {"ALSA_CONFIG_PATH": str(settings)}
    if subprocess.run(probe, env=environment, capture_output=True).returncode:
        pytest.skip("sounddevice or PortAudio is not installed")
    lines = lines_of("sound_card.py", "--frames", 4, env=environment)
    assert lines == [
        *([f"0.{n}", "s", "997.300", "Hz", "-12.04", "dBFS"] for n in range(3)),
        ["0.3", "s", "no", "tone"],
    ]


def test_a_radio(server):
    seen = []

    def rtl_tcp(received, send):
        send(b"RTL0" + struct.pack(">II", 5, 29))
        settings = dict(struct.iter_unpack(">BI", received.read(10)))
        centre, rate = settings[1], settings[2]
        times = np.arange(rate // 2 + 2 * 65_536) / rate
        offsets = np.array([[433.95e6], [433.8125e6]]) - centre
        wave = [0.5, 0.1] @ np.exp(2j * np.pi * offsets * times)
        pairs = np.c_[wave.real, wave.imag] + np.random.default_rng(0).normal(
            0, 0.02, (len(wave), 2)
        )
        send(np.round(127.5 + 127.5 * pairs).astype("u1").tobytes())
        seen.append(wait_for(lambda: "radio" in names_on(server)))

    with instrument(rtl_tcp) as port:
        lines = lines_of("radio.py", "433.92e6", "--port", port, "--server", server.url)
    assert seen == [True]
    assert lines == [
        [start, "s", "433.950000", "MHz", "433.812500", "MHz"] for start in ("0.000", "0.064")
    ]


def test_an_oscilloscope_whose_timebase_is_turned(server):
    acquisitions = [(12_345.6, 1e-6), (12_400.0, 1e-6), (3000.5, 1e-5)]  # hertz, and the interval

    def oscilloscope(commands, send):
        coming = iter(acquisitions)
        for command in commands:
            if command == b":DIG CHAN2;*OPC?\n":
                hertz, interval = next(coming)
                send(b"1\n")
            elif command == b":WAV:PRE?\n":
                send(f"0,0,5000,1,{interval},0,0,0.02,0,128\n".encode())
            elif command == b":WAV:DATA?\n":
                codes = 128 + 100 * np.cos(2 * np.pi * hertz * interval * np.arange(5000))
                send(b"#800005000" + codes.round().astype("u1").tobytes() + b"\n")

    with instrument(oscilloscope) as port:
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        options = ["--server", server.url, "--channel", 2, "--traces", 3, "-k", 1]
        lines = lines_of("oscilloscope.py", resource, *options)
    assert [(float(hertz), float(volts)) for hertz, _, volts, _ in lines] == [
        (pytest.approx(hertz, abs=0.1), pytest.approx(2, abs=0.01)) for hertz, _ in acquisitions
    ]
