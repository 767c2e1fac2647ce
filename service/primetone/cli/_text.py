"""Answers as a table to read, or as CSV."""

import csv
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

Answer = dict[str, Any]

_OF_TONE = ("frequency", "amplitude", "phase", "snr_db", "frequency_uncertainty", "steady")
_CSV_COLUMNS = (
    *("file", "channel", "start_time", *_OF_TONE, "absolute_frequency", "status"),
    *("amplitude_uncertainty", "phase_uncertainty", "explained", "warnings", "unit"),
)
_MOST_WARNINGS = 8  # for one file; each frame may have its own


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    print(f"primetone: {printable(message)}", file=sys.stderr)


def frames_of(answer: Answer) -> list[Answer]:
    return answer.get("frames", [answer])


def warnings_of(answer: Answer) -> Iterator[str]:
    """Each sentence once, with the number of frames that it holds for."""
    frames = frames_of(answer)
    counts = Counter(sentence for frame in frames for sentence in frame.get("warnings", ()))
    for sentence, count in counts.most_common(_MOST_WARNINGS):
        some = f"in {count:,} of {len(frames):,} frames: " * (count < len(frames))
        yield some + sentence
    if len(counts) > _MOST_WARNINGS:
        yield f"and {len(counts) - _MOST_WARNINGS:,} more; --json and --csv have them all"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)).rstrip()


def _hertz(value: float, uncertainty: float) -> str:
    """To two digits of the uncertainty, and twelve in all."""
    step = max(uncertainty or 0, 1e-10 * abs(value), 1e-20)
    return f"{value:.{max(0, 1 - math.floor(math.log10(step)))}f}"


def cells_of(tone: Answer, start: float | None, unit: str | None) -> dict[str, str]:
    spread, absolute = tone["frequency_uncertainty"], tone.get("absolute_frequency")
    cells = {
        "start, s": None if start is None else f"{start:.9g}",
        "frequency, Hz": _hertz(tone["frequency"], spread),
        "+/-": f"{spread:.2g}",
        "absolute, Hz": None if absolute is None else _hertz(absolute, spread),
        printable(f"amplitude, {unit}" if unit else "amplitude"): f"{tone['amplitude']:#.5g}",
        "phase, rad": f"{tone['phase']:.3f}",
        "SNR, dB": f"{tone['snr_db']:.1f}",
        "steady": "yes" if tone["steady"] else "NO",
    }
    return {name: cell for name, cell in cells.items() if cell is not None}


def table(answer: Answer) -> Iterator[str]:
    frames, heading = frames_of(answer), answer["file"]
    if "channel" in answer:
        heading += f": {answer['file_format']}, channel {answer['channel']}"
        if len(names := answer["channels"]) > 1:
            heading += f" (of {', '.join(names[:8])}{', ...' * (len(names) > 8)})"
        heading += f", {answer['samples']:,} samples at {answer['sample_rate']:.9g} Hz"
    yield printable(heading)
    unit = answer.get("unit")
    rows = [
        cells_of(tone, frame["start_time"], unit) for frame in frames for tone in frame["tones"]
    ]
    yield from (
        aligned([list(rows[0]), *(list(row.values()) for row in rows)]) if rows else ["no tones"]
    )
    if "frames" in answer:
        statuses = " or ".join(sorted({frame["status"] for frame in frames}))
        empty = sum(not frame["tones"] for frame in frames)
        yield f"{len(frames):,} frames, {statuses}; {empty:,} with no tone"
        return
    offset = complex(answer["offset"]["re"], answer["offset"]["im"])
    floor = "" if answer["floor"] is None else f", floor {answer['floor']:.3g}"
    share = answer.get("explained")
    explained = f"; {100 * share:.4g}% of the power explained" if share else ""
    yield (
        f"{answer['status']}, by {answer['method']} from {answer['samples_read']:,} samples; "
        f"DC {offset if offset.imag else offset.real:.5g}{floor}{explained}"
    )


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)


def write_csv(answer: Answer, header: bool) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    if header:
        writer.writerow(_CSV_COLUMNS)
    for frame in frames_of(answer):
        for tone in frame["tones"]:
            known = answer | frame | tone | {"warnings": " ".join(frame.get("warnings", ()))}
            writer.writerow(_inert(known.get(name)) for name in _CSV_COLUMNS)
