"""Tunes an RTL-SDR radio, and sends its IQ samples to a server as a stream that the page can watch.

Start `rtl_tcp` and `primetone serve` first. Each line printed has the carriers of one frame.
"""

import argparse
import socket
import struct
from contextlib import suppress

from primetone_client import Client

SET_FREQUENCY, SET_SAMPLE_RATE = 1, 2  # rtl_tcp takes a command's byte, and then its value
GREETING = 12  # bytes: "RTL0", the tuner's type and its number of gains


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frequency", type=float, help="to tune to, in Hz, such as 433.92e6")
    parser.add_argument("--rate", type=float, default=1.024e6)
    parser.add_argument("--host", default="127.0.0.1", help="where rtl_tcp runs")
    parser.add_argument("--port", type=int, default=1234)
    parser.add_argument("--server", default="http://127.0.0.1:8000")
    parser.add_argument("--name", default="radio")
    options = parser.parse_args()

    with (
        socket.create_connection((options.host, options.port), timeout=10) as radio,
        radio.makefile("rb") as samples,
        Client(options.server) as client,
    ):
        if not samples.read(GREETING).startswith(b"RTL0"):
            raise SystemExit(f"What listens on port {options.port} is not rtl_tcp.")
        radio.sendall(struct.pack(">BI", SET_SAMPLE_RATE, round(options.rate)))
        radio.sendall(struct.pack(">BI", SET_FREQUENCY, round(options.frequency)))
        samples.read(2 * round(options.rate / 2))  # half a second, which may be of the old tuning
        tuning = {"sample_rate": options.rate, "center_frequency": options.frequency}
        frames = client.stream(samples, k=3, frame=65_536, dtype="cu8", name=options.name, **tuning)
        for found in frames:
            carriers = [f"{hertz / 1e6:.6f} MHz" for hertz in found.absolute_frequencies]
            print(f"{found.start_time:.3f} s ", "  ".join(carriers) or "no carrier", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
