"""Takes trace after trace from an oscilloscope, and sends them to a server as a stream that the
page can watch. Each line printed has the tones of one trace.

It needs `pip install pyvisa pyvisa-py`. The SCPI commands are those of Keysight's InfiniiVision.
"""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyvisa
from numpy.typing import NDArray

from primetone_client import Client


def traces(scope: Any, channel: int) -> Iterator[tuple[NDArray[np.float64], float]]:
    """The volts and the sample rate of each new acquisition."""
    scope.write(f":WAV:SOUR CHAN{channel}")
    scope.write(":WAV:FORM BYTE")
    while True:
        scope.query(f":DIG CHAN{channel};*OPC?")
        preamble = scope.query_ascii_values(":WAV:PRE?")
        interval, (volts_per_code, origin, reference) = preamble[4], preamble[7:10]
        codes = scope.query_binary_values(":WAV:DATA?", datatype="B", container=np.array)
        yield (codes.astype(float) - reference) * volts_per_code + origin, 1 / interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("resource", help="such as TCPIP::scope.example::5025::SOCKET")
    parser.add_argument("--server", default="http://127.0.0.1:8000")
    parser.add_argument("--name", default="scope")
    parser.add_argument("--channel", type=int, default=1)
    parser.add_argument("--traces", type=int, help="stop after this many; by default, at Ctrl-C")
    parser.add_argument("-k", type=int, default=3)
    options = parser.parse_args()

    lines = {"read_termination": "\n", "write_termination": "\n"}
    with (
        pyvisa.ResourceManager().open_resource(options.resource, timeout=10_000, **lines) as scope,
        Client(options.server) as client,
    ):
        taken = islice(traces(scope, options.channel), options.traces)
        # Traces have gaps between them, so each is one frame. A new timebase starts a new stream.
        for (length, rate), run in groupby(taken, lambda trace: (len(trace[0]), trace[1])):
            about = {"frame": length, "sample_rate": rate, "unit": "V", "name": options.name}
            for found in client.stream((volts for volts, _ in run), options.k, **about):
                tones = zip(found.frequencies, found.amplitudes, strict=True)
                texts = [f"{hertz:.2f} Hz {peak:.4f} V" for hertz, peak in tones]
                print(", ".join(texts) or "no tone", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
