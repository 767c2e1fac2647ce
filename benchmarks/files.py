"""Reading an oscilloscope's CSV, against pandas.read_csv; and uneven rows, against even ones."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas

import primetone
from common import against, hardware, print_table, timed

HZ = 1964.7


def write(path: Path, rows: int, jitter: float = 0) -> Path:
    steps = 1 + jitter * np.random.default_rng(0).uniform(-1, 1, rows)
    times = np.cumsum(steps) * 4e-7 - 0.01
    with path.open("w") as file:
        file.write("Model,XY 100\nSample Interval,4e-07\n\nTIME,CH1\n")
        np.savetxt(file, np.c_[times, np.cos(2 * np.pi * HZ * times)], "%.8e,%.5f")
    if abs(tones(path).frequencies[0] - HZ) > 1e-3:
        raise SystemExit("the file was misread")
    return path


def tones(path: Path) -> primetone.Spectrum:
    return primetone.find_tones(
        primetone.read_capture(path, uneven=True), 5, backend="cpu", workers=1
    )


def one_round(paths: list[Path]) -> list[float]:
    """Ours on each file; then pandas on the middle one, told where its table begins."""
    ours = [timed(primetone.read_capture, path)[0] for path in paths]
    return [*ours, timed(pandas.read_csv, paths[1], skiprows=3)[0]]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [write(Path(folder) / f"{n}.csv", 10**n) for n in (5, 6, 7)]
        rounds = [one_round(paths) for _ in range(9)]
        pair = paths[1], write(Path(folder) / "uneven.csv", 10**6, jitter=0.4)
        even, uneven = (statistics.median(timed(tones, p)[0] for _ in range(9)) for p in pair)
    tenth, ours, tenfold, theirs = map(statistics.median, zip(*rounds, strict=True))
    print(hardware())
    print_table(
        ["ratio", "of, ms", "to, ms", "figure (target)"],
        (
            [name, f"{1e3 * a:,.0f}", f"{1e3 * b:,.0f}", against(a / b, target, True)]
            for name, a, b, target in (
                ("a million rows, read_capture to pandas.read_csv", ours, theirs, 1.5),
                ("a million rows to 100,000", ours, tenth, 12),
                ("ten million rows to a million", tenfold, ours, 12),
                ("a million uneven rows to even ones, read and fitted", uneven, even, 5),
            )
        ),
    )


if __name__ == "__main__":
    main()
