"""A figure of answers: for each its spectrum and its waveform, or its frames over time."""

import textwrap
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ._axes import DEEPEST, decibels, finish, hertz, in_units, level_title, plain, unit_of
from ._tables import figures_of, source_of
from ._text import Answer, channels_of, frames_of, reasons_of, warnings_of
from ._trends import Trends, draw_frames, trends_of

_MOST_CHANNELS = 8  # in one panel, where each has a colour
_MOST_LABELS = 12
_MOST_WARNINGS, _LINE = 4, 150  # the second in characters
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
_FAINT = "0.45"

Label = tuple[Any, str, float, float]  # its axes, its text, and the point that it names


def _frequency_axis(axis: Any, answer: Answer) -> None:
    if "sample_rate" not in answer:
        axis.set_label_text("cycles in a period")
        return
    centre = answer["center_frequency"]
    in_units(axis, "Hz", f"from the centre, {hertz(centre, 0)}" if centre else "")


def _is_iq(answer: Answer) -> bool:
    lowest = answer["trace"]["frequencies"][0] if "trace" in answer else 0
    return (
        bool(answer["offset"]["im"])
        or min([lowest, *(t["frequency"] for t in answer["tones"])]) < 0
    )


def _label_of(tone: Answer) -> str:
    field = "absolute_frequency" if "absolute_frequency" in tone else "frequency"
    text = hertz(tone[field], tone["frequency_uncertainty"])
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
        levels = decibels(trace["amplitudes"])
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
                decibels([t["amplitude"] for t in tones]),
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
        name = plain(f" {each['channel']}") if len(channels) > 1 else None
        shown += _draw_lines(axes, each, f"C{number}", name)
    labels = [
        (axes, _label_of(tone), tone["frequency"], decibels(tone["amplitude"]))
        for tone in answer["tones"][:_MOST_LABELS]
        if tone.get("detected", True)
    ]
    carrier = abs(complex(answer["offset"]["re"], answer["offset"]["im"]))
    if _is_iq(answer) and carrier > (answer["floor"] or 0):
        shown.append(decibels(carrier))
        axes.plot(0, shown[-1], "D", ms=5, color="C3", label="carrier")
        labels.insert(0, (axes, "carrier", 0, shown[-1]))
    if answer["floor"] and "onset" not in answer:
        shown.append(decibels(answer["floor"]))
        axes.axhline(shown[-1], color=_FAINT, linestyle=":", lw=1, label="floor")
    shown = [level for level in shown if level > _NOTHING]
    top = max(shown, default=0)
    bottom = max(min(shown, default=-100), top - DEEPEST) - 8
    axes.set(ylabel=level_title(channels), ylim=(bottom, top + 0.16 * (top - bottom)))
    if half := (answer.get("sample_rate") or 0) / 2:
        axes.set_xlim(-1.02 * half if _is_iq(answer) else -0.02 * half, 1.02 * half)
    if not labels:
        axes.text(0.5, 0.93, "no tones", transform=axes.transAxes, ha="center", va="top")
    return labels


def _draw_coefficients(axes: Any, answer: Answer) -> list[Label]:
    """Of a transform, which has neither a floor nor a trace."""
    places = [tone["frequency"] for tone in answer["tones"]]
    levels = decibels([np.hypot(*tone["coefficient"].values()) for tone in answer["tones"]])
    top, bottom = (levels.max(), levels.min() - 20) if places else (0, -100)
    axes.vlines(places, bottom, levels, lw=0.8)
    axes.plot(places, levels, "o", ms=4.5)
    axes.set(ylabel="dB re a coefficient of 1", ylim=(bottom, top + 0.16 * (top - bottom)))
    return [
        (axes, str(at), at, level) for at, level in zip(places, levels[:_MOST_LABELS], strict=False)
    ]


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
    axes.set_ylabel(", ".join(filter(None, ["I" * _is_iq(answer), unit_of(channels)])) or "value")
    axes.margins(x=0)
    in_units(axes.xaxis, "s")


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
    names = [Path(answer["file"]).name]
    is_one_of_several = (
        len(answer["channels"]) > 1 if "channels" in answer else answer.get("channel")
    )
    if is_one_of_several and "by_channel" not in answer:
        names.append(f"channel {answer['channel']}")
    title = plain(", ".join(filter(None, names)))
    if "frames" not in answer:
        status = "" if answer["status"] == "exact" else f"{answer['status']}, "
        title += f"{': ' * bool(title)}{status}{source_of(answer)}"
    if answer.get("explained"):
        title += f"; the tones explain {100 * answer['explained']:.4g}% of the power"
    if "fundamental" in answer:
        figures = (name.replace(",", f" {value}") for name, value in figures_of(answer).items())
        title += "\n" + ",  ".join(figures)
    return title


def _add_warnings(axes: Any, answer: Answer) -> None:
    """Under the panel, since a picture travels without what the command has printed."""
    sentences = filter(None, (answer.get("note"), *reasons_of(answer), *warnings_of(answer)))
    if told := [textwrap.shorten(each, _LINE) for each in sentences]:
        text = "\n".join(map(plain, told[:_MOST_WARNINGS]))
        where = {"xycoords": ("axes fraction", axes.xaxis.label), "textcoords": "offset points"}
        axes.annotate(text, (0, 0), (0, -4), **where, va="top", size=8, color="#a84a00")


def _show(axes: Any, name: str, answer: Answer, within: Any, is_log: bool) -> None:
    """Sets the scale and the range of the frequency axis, "x" or "y"."""
    low, high = within or getattr(axes, f"get_{name}lim")()
    first = (frames_of(answer) or [answer])[0]
    if is_log:
        lowest = (answer.get("sample_rate") or high) / (
            first.get("samples_read") or answer["frame"]
        )
        decade = 10 ** np.ceil(np.log10(lowest))
        is_two_sided = low < -high / 2
        scale = {"value": "symlog", "linthresh": decade} if is_two_sided else {"value": "log"}
        getattr(axes, f"set_{name}scale")(**scale)
        low = low if is_two_sided else max(low, lowest)
    axes.set(**{f"{name}lim": (low, high)})
    _frequency_axis(getattr(axes, f"{name}axis"), first)


def _heights(answer: Answer, trends: Trends | None) -> list[float]:
    return trends.heights if trends else [3.6, 1.9][: 1 + ("waveform" in answer)]


def figure_of(
    answers: Sequence[Answer], within: Any = None, is_log: bool = False, make: Any = None
) -> Any:
    """`make` takes the arguments of matplotlib's `Figure`, and is that by default."""
    from matplotlib.figure import Figure

    trends = [trends_of(answer) if "frames" in answer else None for answer in answers]
    groups = list(map(_heights, answers, trends))
    heights = list(chain(*groups))
    figure = (make or Figure)(figsize=(10, sum(heights)), dpi=120, layout="constrained")
    panels = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    labels = []
    for answer, over_time, group in zip(answers, trends, groups, strict=True):
        own = list(islice(panels, len(group)))
        own[0].set_title(_title(answer), size=10)
        if over_time:
            draw_frames(own, over_time, answer)
            _show(own[-1], "y", answer, within, is_log)
        else:
            is_in_hertz = "offset" in answer
            labels += (_draw_spectrum if is_in_hertz else _draw_coefficients)(own[0], answer)
            _show(own[0], "x", answer, within, is_log)
            if "waveform" in answer:
                _draw_waveform(own[1], answer)
            for axes in own:
                finish(axes)
        _add_warnings(own[-1], answer)
    _place(figure, labels)
    return figure
