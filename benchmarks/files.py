"""Reading an oscilloscope's CSV, against pandas.read_csv."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas

import primetone
from common import against, hardware, print_table, timed


def write(path: Path, rows: int) -> Path:
    times = np.arange(rows) * 4e-7 - 0.01
    with path.open("w") as file:
        file.write("Model,XY 100\nSample Interval,4e-07\n\nTIME,CH1\n")
        np.savetxt(file, np.c_[times, np.cos(12345 * times)], "%.8e,%.5f")
    capture = primetone.read_capture(path)
    if len(capture.samples) != rows or abs(capture.sample_rate - 2.5e6) > 1:
        raise SystemExit("the file was misread")
    return path


def one_round(paths: list[Path]) -> list[float]:
    """Ours on each file; then pandas on the middle one, told where its table begins."""
    ours = [timed(primetone.read_capture, path)[0] for path in paths]
    return [*ours, timed(pandas.read_csv, paths[1], skiprows=3)[0]]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [write(Path(folder) / f"{n}.csv", 10**n) for n in (5, 6, 7)]
        rounds = [one_round(paths) for _ in range(9)]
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
            )
        ),
    )


if __name__ == "__main__":
    main()
