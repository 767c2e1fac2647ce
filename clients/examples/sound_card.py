"""Prints the strongest tone at a sound card's input, ten times a second. It needs no server.

It records through PortAudio: `pip install sounddevice`. `python -m sounddevice` lists the devices.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import sounddevice
from numpy.typing import NDArray

import primetone


def chunks(card: sounddevice.InputStream, length: int) -> Iterator[NDArray[np.float32]]:
    while True:
        samples, has_overflowed = card.read(length)
        if has_overflowed:
            print("The card lost samples before this frame was read.", file=sys.stderr)
        yield samples[:, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="a part of its name; by default, the system's input")
    parser.add_argument("--rate", type=int, default=48_000)
    parser.add_argument("--frames", type=int, help="stop after this many; by default, at Ctrl-C")
    options = parser.parse_args()

    rate, frame = options.rate, options.rate // 10
    with sounddevice.InputStream(rate, device=options.device, channels=1, latency=0.5) as card:
        frames = primetone.stream_tones(chunks(card, frame), k=5, frame=frame, sample_rate=rate)
        for found in islice(frames, options.frames):
            if len(found.frequencies):
                hertz, level = found.frequencies[0], 20 * np.log10(found.amplitudes[0])
                print(f"{found.start_time:.1f} s  {hertz:.3f} Hz  {level:.2f} dBFS", flush=True)
            else:
                print(f"{found.start_time:.1f} s  no tone", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
