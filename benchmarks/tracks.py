"""`find_tracks`: its speed against `track_tones` of an earlier release, its gain from a second
thread, and its total vector error on the dynamic tests of IEEE C37.118.1.

Build the release as for benchmarks/release.py, and name its folder. The gain from threads is by the
wall clock, so it needs an idle machine.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import primetone
from common import against, hardware, print_table, timed
from release import Job, Version, gains, race

_FRAME, _FRAMES = 1024, 4096
_TURN = 2 * np.pi
_SYNCHROPHASOR: dict[str, tuple[Any, Any]] = {
    "ramp, 1 Hz/s from 45 to 55 Hz": (np.ones_like, lambda t: _TURN * (45 * t + t * t / 2)),
    "amplitude, 10% at 2 Hz": (lambda t: 1 + 0.1 * np.cos(_TURN * 2 * t), lambda t: _TURN * 50 * t),
    "phase, 0.1 rad at 2 Hz": (
        np.ones_like,
        lambda t: _TURN * 50 * t - 0.1 * np.cos(_TURN * 2 * t),
    ),
}


def tones_in_frames(frame: int, count: int, seed: int) -> Job:
    """Three steady tones in noise. A release that has no `find_tracks` runs `track_tones`."""
    rng, steps = np.random.default_rng(seed), np.arange(frame * count)
    x = 0.01 * rng.standard_normal(len(steps))
    for size, cycles in zip((1, 0.3, 0.1), [0.05, 0.2, 0.35] + 0.1 * rng.random(3), strict=True):
        x += size * np.cos(_TURN * cycles * steps)
    find = getattr(primetone, "find_tracks", primetone.track_tones)

    def check(found: Any) -> bool:
        last = found[-1].amplitudes if isinstance(found, list) else found.amplitudes[-1]
        return np.allclose(last[:3], (1, 0.3, 0.1), atol=0.01)

    return Job(partial(find, x, 5, frame=frame, workers=1, backend="cpu"), check)


def error_rows() -> Iterator[list[str]]:
    for name, (amplitude, phase) in _SYNCHROPHASOR.items():
        row = [name]
        for snr_db in (np.inf, 60):
            t, sigma = np.arange(48_000) / 4800, 10 ** (-snr_db / 20) / np.sqrt(2)
            x = amplitude(t) * np.cos(phase(t)) + np.random.default_rng(0).normal(0, sigma, len(t))
            r = primetone.find_tracks(x, frame="80ms", hop="20ms", sample_rate=4800, backend="cpu")
            found = r.amplitudes[:, 0] * np.exp(1j * (r.phases[:, 0] - phase(r.times)))
            row.append(f"{100 * abs(found / amplitude(r.times) - 1).max():.2g}")
        yield row


def thread_rows(rounds: int) -> Iterator[list[str]]:
    job = tones_in_frames(_FRAME, 4 * _FRAMES, 0)
    times = np.array([[timed(job.call, workers=n)[0] for n in (1, 2)] for _ in range(rounds)])
    one, two = times.min(axis=0) / (4 * _FRAMES)
    yield [f"{1e6 * one:.1f}", f"{1e6 * two:.1f}", against(one / two, 1.7)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, nargs="?", help="the folder that holds its package")
    parser.add_argument("--rounds", type=int, default=11)
    options = parser.parse_args()
    print(hardware())
    if options.release:
        import tracks  # by its own name, under which the two processes can load it

        make = partial(tracks.tones_in_frames, _FRAME, _FRAMES)
        times = race([Version(options.release), Version(None)], make, options.rounds)
        row = [f"{1e6 * seconds / _FRAMES:.1f}" for seconds in np.median(times, axis=0)[:, 1]]
        head = [
            "`track_tones` of the release, us a frame",
            "`find_tracks`",
            "times faster (target)",
        ]
        print_table(head, [[*row, against(gains(times)[1], 1.5)]])
    print_table(["one thread, us a frame", "two", "gain (target)"], thread_rows(options.rounds))
    print_table(["worst TVE, % (target 0.3)", "no noise", "SNR of 60 dB"], error_rows())


if __name__ == "__main__":
    main()
