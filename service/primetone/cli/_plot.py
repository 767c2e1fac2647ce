"""`--plot`: a panel for each file, of amplitude against frequency, or of frequency over time."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import InputError
from ._text import Answer, printable

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_PANELS = 24


def check_plot(path: str, files: Sequence[str]) -> None:
    """Before any work is done."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_SUFFIXES)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if len(files) > _MOST_PANELS:
        raise InputError(f"--plot draws {_MOST_PANELS} files at most, not {len(files)}")


def _decibels(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-300))


def _frequency(tone: Answer) -> float:
    return tone["absolute_frequency" if "absolute_frequency" in tone else "frequency"]


def _draw_tones(axes: Any, answer: Answer, in_hertz: Any) -> None:
    tones = answer["tones"]
    levels = [_decibels(tone["amplitude"]) for tone in tones]
    floor = max(_decibels(answer["floor"] or 0), min(levels, default=-100) - 100)
    bottom = min([floor, *levels]) - 10
    axes.axhline(floor, color="0.5", linestyle=":", label="floor")
    for steady, color, name in ((True, "C0", "steady"), (False, "C1", "not steady")):
        points = [
            (_frequency(t), v) for t, v in zip(tones, levels, strict=True) if t["steady"] == steady
        ]
        if points:
            places, heights = zip(*points, strict=True)
            axes.vlines(places, bottom, heights, color)
            axes.plot(places, heights, "o", color=color, label=name)
    for tone, level in zip(tones[:6], levels, strict=False):
        axes.annotate(
            in_hertz(_frequency(tone)),
            (_frequency(tone), level),
            (0, 6),
            textcoords="offset points",
            ha="center",
            size=8,
        )
    axes.set(ylabel="amplitude, dB", ylim=(bottom, max([floor, *levels]) + 20))
    axes.margins(x=0.1)
    axes.xaxis.set_major_formatter(in_hertz)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_frames(axes: Any, answer: Answer, in_hertz: Any) -> None:
    found = [(frame["start_time"], tone) for frame in answer["frames"] for tone in frame["tones"]]
    times, places = [time for time, _ in found], [_frequency(tone) for _, tone in found]
    dots = axes.scatter(times, places, 10, [_decibels(tone["amplitude"]) for _, tone in found])
    axes.figure.colorbar(dots, label="amplitude, dB")
    axes.set_xlabel("time, s")
    axes.yaxis.set_major_formatter(in_hertz)


def plot(answers: Sequence[Answer], path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(9, 3.4 * len(answers)), layout="constrained")
    for (axes,), answer in zip(figure.subplots(len(answers), squeeze=False), answers, strict=True):
        (_draw_frames if "frames" in answer else _draw_tones)(axes, answer, EngFormatter("Hz"))
        axes.set_title(printable(Path(answer["file"]).name), parse_math=False)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
