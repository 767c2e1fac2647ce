"""Reads a trace from an oscilloscope with PyVISA, and prints the tones that a server finds in it.

The commands are the :WAVeform family of Keysight InfiniiVision oscilloscopes.
"""

import argparse
from typing import Any

import numpy as np
import pyvisa
from numpy.typing import NDArray

from primetone_client import Client


def read_trace(scope: Any, channel: int) -> tuple[NDArray[np.float64], float]:
    """Volts, and the sample rate."""
    scope.write(f":WAV:SOUR CHAN{channel}")
    scope.write(":WAV:FORM BYTE")
    preamble = scope.query_ascii_values(":WAV:PRE?")
    interval, (volts_per_code, origin, reference) = preamble[4], preamble[7:10]
    codes = scope.query_binary_values(":WAV:DATA?", datatype="B", container=np.array)
    return (codes.astype(float) - reference) * volts_per_code + origin, 1 / interval


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("resource", help="such as TCPIP::scope.example::5025::SOCKET")
    parser.add_argument("--server", default="http://127.0.0.1:8000")
    parser.add_argument("--channel", type=int, default=1)
    parser.add_argument("-k", type=int, default=3)
    options = parser.parse_args()

    with pyvisa.ResourceManager().open_resource(
        options.resource, read_termination="\n", write_termination="\n"
    ) as scope:
        volts, rate = read_trace(scope, options.channel)
    with Client(options.server) as client:
        found = client.find_tones(volts, options.k, sample_rate=rate)
    for hertz, peak in zip(found.frequencies, found.amplitudes, strict=True):
        print(f"{hertz:.2f} Hz  {peak:.4f} V")


if __name__ == "__main__":
    main()
