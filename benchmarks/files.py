"""Reading an oscilloscope's CSV, against pandas.read_csv."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas

import primetone
from common import against, hardware, print_table, timed


def seconds(path: Path, rows: int) -> tuple[float, float]:
    """Ours, and that of pandas when it is told where the table begins."""
    times = np.arange(rows) * 4e-7 - 0.01
    with path.open("w") as file:
        file.write("Model,XY 100\nSample Interval,4e-07\n\nTIME,CH1\n")
        np.savetxt(file, np.c_[times, np.cos(12345 * times)], "%.8e,%.5f")
    rounds = []
    for _ in range(7):
        ours, capture = timed(primetone.read_capture, path)
        if len(capture.samples) != rows or abs(capture.sample_rate - 2.5e6) > 1:
            raise SystemExit("the file was misread")
        rounds.append((ours, timed(pandas.read_csv, path, skiprows=3)[0]))
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    return ours, theirs


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (tenth, _), (ours, theirs), (tenfold, _) = (
            seconds(Path(folder) / "a.csv", 10**n) for n in (5, 6, 7)
        )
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
