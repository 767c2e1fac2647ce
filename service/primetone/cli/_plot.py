"""`--plot`: for each file its spectrum and its waveform, or a waterfall of its frames."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import InputError
from ._tables import figures_of, rounded, source_of
from ._text import Answer, channels_of, frames_of, printable, reasons_of, warnings_of

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_PANELS = 24
_MOST_CHANNELS = 8  # in one panel, where each has a colour
_MOST_LABELS = 12
_MOST_WARNINGS, _LINE = 4, 150  # the second in characters
_DEEPEST = 180  # dB under the top; below lies only rounding error
_NOTHING = -5000  # dB; only zero is lower
# Points from its mark, and how it lies. The last hangs beside its line, where tones crowd.
_LABEL_PLACES: tuple[tuple[tuple[int, int], dict[str, Any]], ...] = (
    ((5, 5), {"ha": "left"}),
    ((7, 0), {"ha": "left", "va": "center"}),
    ((0, 7), {"ha": "center"}),
    ((-5, 5), {"ha": "right"}),
    ((3, -8), {"ha": "left", "va": "top", "rotation": 90}),
)
_MARK_PIXELS = 3
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_FAINT = "0.45"

Label = tuple[Any, str, float, float]  # its axes, its text, and the point that it names


def check_plot(path: str, files: Sequence[str]) -> None:
    """Before any work is done."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_SUFFIXES)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if len(files) > _MOST_PANELS:
        raise InputError(f"--plot draws {_MOST_PANELS} files at most, not {len(files)}")


def _decibels(amplitudes: Any) -> Any:
    return 20 * np.log10(np.maximum(amplitudes, 1e-300))


def _plain(text: str) -> str:
    """Text from a file is no formula."""
    return printable(text).replace("$", r"\$")


def _unit(channels: list[Answer]) -> str:
    return _plain(" or ".join(dict.fromkeys(each.get("unit") or "" for each in channels)).strip())


def _level_title(channels: list[Answer]) -> str:
    unit = _unit(channels)
    return "dBFS" if unit == "FS" else f"dB re 1 {unit} peak" if unit else "dB re a peak of 1"


def _hertz(value: float, uncertainty: float) -> str:
    scale, prefix = next((each for each in _PREFIXES if abs(value) >= each[0]), (1, ""))
    digits = rounded(value / scale, max(10 * uncertainty, 1e-6 * abs(value)) / scale)
    return f"{digits.rstrip('0').rstrip('.') if '.' in digits else digits} {prefix}Hz"


def _in_units(axis: Any, unit: str, title: str = "") -> None:
    from matplotlib.ticker import EngFormatter

    axis.set_major_formatter(EngFormatter(unit))
    axis.set_label_text(title)


def _frequency_axis(axis: Any, answer: Answer) -> None:
    centre = answer.get("center_frequency")
    _in_units(axis, "Hz", f"from the centre, {_hertz(centre, 0)}" if centre else "")


def _is_iq(answer: Answer) -> bool:
    lowest = answer["trace"]["frequencies"][0] if "trace" in answer else 0
    return (
        bool(answer["offset"]["im"])
        or min([lowest, *(t["frequency"] for t in answer["tones"])]) < 0
    )


def _label_of(tone: Answer) -> str:
    field = "absolute_frequency" if "absolute_frequency" in tone else "frequency"
    text = _hertz(tone[field], tone["frequency_uncertainty"])
    if "name" in tone:
        return f"{tone['name']}, {tone['dbc']:z.1f} dBc" if tone["dbc"] else text
    if tone.get("q_factor") and not tone["steady"]:
        return f"{text}, Q {tone['q_factor']:.3g}"
    text += f" (H{tone['harmonic']})" if tone.get("harmonic") not in (None, 1) else ""
    return f"{text}\n{tone['dbc']:z.1f} dBc" if tone.get("dbc") else text


def _draw_lines(axes: Any, answer: Answer, colour: str, name: str | None) -> list[float]:
    """Gives the levels that the panel must show."""
    trace, shown = answer.get("trace"), []
    if trace:
        levels = _decibels(trace["amplitudes"])
        axes.plot(trace["frequencies"], levels, color=colour, lw=0.6, alpha=0.55, label=name)
        shown += [np.percentile(levels, 3), levels.max()]
    for is_filled in (True, False):
        tones = [
            t
            for t in answer["tones"]
            if t.get("detected", t["steady"] or "onset" in answer) == is_filled
        ]
        if tones:
            hollow = "under the noise" if "fundamental" in answer else "not steady"
            places, levels = (
                [t["frequency"] for t in tones],
                _decibels([t["amplitude"] for t in tones]),
            )
            kind = ("first amplitude" if "onset" in answer else "tone") if is_filled else hollow
            face = colour if is_filled else "white"
            axes.plot(
                places, levels, "o", ms=4.5, color=colour, mfc=face, label=None if name else kind
            )
            if is_filled or "fundamental" not in answer:
                shown += list(levels)
            if not trace or "onset" in answer:
                axes.vlines(places, -1e4, levels, colour, lw=0.8)
    return shown


def _draw_spectrum(axes: Any, answer: Answer) -> list[Label]:
    channels, shown = channels_of(answer)[:_MOST_CHANNELS], []
    for number, each in enumerate(channels):
        name = _plain(f" {each['channel']}") if len(channels) > 1 else None
        shown += _draw_lines(axes, each, f"C{number}", name)
    labels = [
        (axes, _label_of(tone), tone["frequency"], _decibels(tone["amplitude"]))
        for tone in answer["tones"][:_MOST_LABELS]
        if tone.get("detected", True)
    ]
    carrier = abs(complex(answer["offset"]["re"], answer["offset"]["im"]))
    if _is_iq(answer) and carrier > (answer["floor"] or 0):
        shown.append(_decibels(carrier))
        axes.plot(0, shown[-1], "D", ms=5, color="C3", label="carrier")
        labels.insert(0, (axes, "carrier", 0, shown[-1]))
    if answer["floor"] and "onset" not in answer:
        shown.append(_decibels(answer["floor"]))
        axes.axhline(shown[-1], color=_FAINT, linestyle=":", lw=1, label="floor")
    shown = [level for level in shown if level > _NOTHING]
    top = max(shown, default=0)
    bottom = max(min(shown, default=-100), top - _DEEPEST) - 8
    axes.set(ylabel=_level_title(channels), ylim=(bottom, top + 0.16 * (top - bottom)))
    if half := (answer.get("sample_rate") or 0) / 2:
        axes.set_xlim(-1.02 * half if _is_iq(answer) else -0.02 * half, 1.02 * half)
    if not labels:
        axes.text(0.5, 0.93, "no tones", transform=axes.transAxes, ha="center", va="top")
    return labels


def _draw_waveform(axes: Any, answer: Answer) -> None:
    channels = channels_of(answer)[:_MOST_CHANNELS]
    for number, each in enumerate(channels):
        wave, colour, is_first = each["waveform"], f"C{number}", not number
        own = "0.7" if len(channels) == 1 else colour
        alpha = 1 if len(channels) == 1 else 0.35
        axes.plot(
            wave["times"], wave["samples"], color=own, alpha=alpha, lw=2, label="samples" * is_first
        )
        axes.plot(wave["times"], wave["fit"], color=colour, lw=0.7, label="fit" * is_first)
    axes.set_ylabel(", ".join(filter(None, ["I" * _is_iq(answer), _unit(channels)])) or "value")
    axes.margins(x=0)
    _in_units(axes.xaxis, "s")


def _draw_frames(axes: Any, answer: Answer) -> None:
    found = [
        (frame["start_time"], tone)
        for frame in answer["frames"]
        for tone in frame["tones"]
        if tone.get("detected", True)
    ]
    times, places = [time for time, _ in found], [tone["frequency"] for _, tone in found]
    if fall := answer.get("waterfall"):
        levels = _decibels(fall["amplitudes"]).T
        low = max(np.percentile(levels, 5), levels.max() - _DEEPEST)
        if len(rows := fall["times"]) == 1:
            end = rows[0] + answer["samples"] / answer["sample_rate"]
            rows, levels = [rows[0], end], levels.repeat(2, 1)
        colours = axes.pcolormesh(rows, fall["frequencies"], levels, vmin=low, rasterized=True)
        axes.plot(times, places, ".", ms=2 if len(times) > 300 else 4, color="C3", label="tone")
    else:
        colours = axes.scatter(times, places, 10, _decibels([t["amplitude"] for _, t in found]))
        if not found:
            axes.set_ylim(0, answer["sample_rate"] / 2)
    axes.figure.colorbar(colours, label=_level_title([answer]), pad=0.01)
    _in_units(axes.xaxis, "s")


def _place(figure: Any, labels: list[Label]) -> None:
    """Each where it covers no other, and no mark. One that has no such place is left out."""
    from matplotlib.transforms import Bbox

    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    marks = (axes.transData.transform((x, y)) for axes, _, x, y in labels)
    taken = [Bbox([mark, mark]).padded(_MARK_PIXELS) for mark in marks]
    for axes, text, x, y in labels:
        for offset, lie in _LABEL_PLACES:
            words = text.replace("\n", ", ") if "rotation" in lie else text
            label = axes.annotate(words, (x, y), offset, textcoords="offset points", size=8, **lie)
            box = label.get_window_extent().padded(2)
            is_inside = all(axes.bbox.contains(*corner) for corner in box.corners())
            if is_inside and not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def _title(answer: Answer) -> str:
    title = _plain(Path(answer["file"]).name)
    if len(answer.get("channels", ())) > 1 and "by_channel" not in answer:
        title += _plain(f", channel {answer['channel']}")
    if "frames" not in answer:
        status = "" if answer["status"] == "exact" else f"{answer['status']}, "
        title += f": {status}{source_of(answer)}"
    if answer.get("explained"):
        title += f"; the tones explain {100 * answer['explained']:.4g}% of the power"
    if "fundamental" in answer:
        figures = (name.replace(",", f" {value}") for name, value in figures_of(answer).items())
        title += "\n" + ",  ".join(figures)
    return title


def _add_warnings(axes: Any, answer: Answer) -> None:
    """Under the panel, since a picture travels without what the command has printed."""
    told = [textwrap.shorten(each, _LINE) for each in (*reasons_of(answer), *warnings_of(answer))]
    if told:
        text = "\n".join(map(_plain, told[:_MOST_WARNINGS]))
        where = {"xycoords": ("axes fraction", axes.xaxis.label), "textcoords": "offset points"}
        axes.annotate(text, (0, 0), (0, -4), **where, va="top", size=8, color="#a84a00")


def _show(axes: Any, name: str, answer: Answer, within: Any, is_log: bool) -> None:
    """Sets the scale and the range of the frequency axis, "x" or "y"."""
    low, high = within or getattr(axes, f"get_{name}lim")()
    if is_log:
        lowest = (answer.get("sample_rate") or high) / frames_of(answer)[0]["samples_read"]
        decade = 10 ** np.ceil(np.log10(lowest))
        is_two_sided = low < -high / 2
        scale = {"value": "symlog", "linthresh": decade} if is_two_sided else {"value": "log"}
        getattr(axes, f"set_{name}scale")(**scale)
        low = low if is_two_sided else max(low, lowest)
    axes.set(**{f"{name}lim": (low, high)})
    _frequency_axis(getattr(axes, f"{name}axis"), frames_of(answer)[0])


def figure_of(answers: Sequence[Answer], within: Any = None, is_log: bool = False) -> Any:
    from matplotlib.figure import Figure

    heights = [h for answer in answers for h in (3.6, 1.9)[: 1 + ("waveform" in answer)]]
    figure = Figure(figsize=(10, sum(heights)), dpi=120, layout="constrained")
    panels = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    labels = []
    for answer in answers:
        (axes := next(panels)).set_title(_title(answer), size=10)
        if "frames" in answer:
            _draw_frames(axes, answer)
            _show(axes, "y", answer, within, is_log)
            _add_warnings(axes, answer)
            continue
        labels += _draw_spectrum(axes, answer)
        _show(axes, "x", answer, within, is_log)
        drawn = [axes]
        if "waveform" in answer:
            drawn.append(next(panels))
            _draw_waveform(drawn[-1], answer)
        _add_warnings(drawn[-1], answer)
        for each in drawn:
            each.grid(color="0.92")
            if each.get_legend_handles_labels()[0]:
                each.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    _place(figure, labels)
    return figure


def plot(answers: Sequence[Answer], path: str, within: Any, is_log: bool) -> None:
    try:
        figure_of(answers, within, is_log).savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
