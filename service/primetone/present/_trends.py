"""Frames over time: frequency, level and THD, each scaled to what moves, above the waterfall."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._synthesis import Reals
from ._axes import DEEPEST, decibels, finish, hertz, in_units, level_title
from ._text import Answer

_MOST_DRAWN = 8  # tracks, each with its colour
_WEAKEST_DRAWN = 0.01  # of the first track's energy
_HARMONIC = 0.002  # how near to a whole multiple of the first track's frequency, as a share of it
_FINEST = 1e-9  # of a frequency; an axis that is finer shows only rounding
_FINEST_DECIBELS = 1e-4
_TREND_INCHES, _WATERFALL_INCHES = 1.45, 3.0


class Trends(NamedTuple):
    """Arrays are `[frame, track]`, with NaN where a tone is absent."""

    times: Reals  # of the frames' middles
    frequencies: Reals
    amplitudes: Reals
    thd_db: Reals
    duration: float  # of a frame
    are_joined: bool  # whether a column is one tone, and not each frame's strongest or next

    @property
    def heights(self) -> list[float]:
        """Of its panels."""
        trends = (2 + np.isfinite(self.thd_db).any()) * bool(self.frequencies.size)
        return [_TREND_INCHES] * trends + [_WATERFALL_INCHES]


def trends_of(answer: Answer) -> Trends:
    """From the answer's tracks. Distortion and joint fits have none, and give their frames' own."""
    if tracks := answer.get("tracks"):
        times, duration = np.array(tracks["time"]), tracks["frame"] / tracks["sample_rate"]
        frequencies, amplitudes = (
            np.array([each[name] for each in tracks["tracks"]], float).reshape(-1, len(times)).T
            for name in ("frequency", "amplitude")
        )
        thd = np.array(tracks["thd_db"], float)
        return Trends(times, frequencies, amplitudes, thd, duration, True)
    frames = answer["frames"]
    duration = max(frame["samples_read"] for frame in frames) / answer["sample_rate"]
    lines = [[tone for tone in frame["tones"] if tone.get("detected", True)] for frame in frames]
    table = np.full((2, len(frames), max(map(len, lines))), np.nan)
    for number, tones in enumerate(lines):
        for place, tone in enumerate(tones):
            table[:, number, place] = tone["frequency"], tone["amplitude"]
    starts = np.array([frame["start_time"] - frame.get("onset", 0) for frame in frames])
    thd = np.array([frame.get("thd_db") for frame in frames], float)
    return Trends(starts + duration / 2, table[0], table[1], thd, duration, False)


def _worth_drawing(trends: Trends) -> list[int]:
    """The strong tracks. A harmonic only repeats its fundamental's course, and shows in the THD."""
    if not trends.are_joined:
        return [0]
    energies = np.nansum((trends.amplitudes / np.nanmax(trends.amplitudes)) ** 2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = trends.frequencies / trends.frequencies[:, :1]
        is_multiple = (ratios > 1.5) & (abs(ratios - np.rint(ratios)) < _HARMONIC * ratios)
    is_own = 2 * is_multiple.sum(axis=0) <= np.isfinite(trends.frequencies).sum(axis=0)
    return np.flatnonzero(is_own & (energies >= _WEAKEST_DRAWN * energies[0]))[
        :_MOST_DRAWN
    ].tolist()


def _draw_trend(
    axes: Any, times: Reals, values: Reals, names: Sequence[str], finest: float
) -> bool:
    """Tracks that sound together, and lie further apart than any moves, are each drawn about their
    own median. Gives whether they were."""
    medians, moves = np.nanmedian(values, axis=0), np.nanmax(values, 0) - np.nanmin(values, 0)
    are_together = (np.isfinite(values).sum(axis=1) > 1).mean() > 0.5
    is_relative = bool(are_together and np.ptp(medians) > 10 * moves.max())
    marks = {"marker": ".", "ms": 1.5 if len(times) > 150 else 4, "lw": 0.8}
    for column, name in zip((values - medians * is_relative).T, names, strict=True):
        axes.plot(times, column, **marks, label=name if len(names) > 1 else None)
    low, high = axes.get_ylim()
    if (moves.max() if is_relative else np.nanmax(values) - np.nanmin(values)) < finest:
        axes.set_ylim((low + high - finest) / 2, (low + high + finest) / 2)
    axes.ticklabel_format(axis="y", useOffset=False)
    return is_relative


def _draw_trends(panels: Sequence[Any], trends: Trends, answer: Answer) -> None:
    drawn, times = _worth_drawing(trends), trends.times
    frequencies, levels = trends.frequencies[:, drawn], decibels(trends.amplitudes[:, drawn])
    medians = np.nanmedian(frequencies, axis=0)
    names = [hertz(each, 1e-4 * abs(each)) for each in medians]
    is_relative = _draw_trend(panels[0], times, frequencies, names, _FINEST * abs(medians).max())
    panels[0].set_ylabel("Hz from the\nmedian" if is_relative else "frequency, Hz")
    is_relative = _draw_trend(panels[1], times, levels, [""] * len(drawn), _FINEST_DECIBELS)
    title = level_title([answer]).replace(" re ", " re\n")
    panels[1].set_ylabel("dB from the\nmedian" if is_relative else f"level, {title}")
    for axes in panels[2:]:
        _draw_trend(axes, times, trends.thd_db[:, None], [""], _FINEST_DECIBELS)
        axes.set_ylabel("THD, dB")


def _draw_waterfall(axes: Any, trends: Trends, answer: Answer) -> None:
    is_there = np.isfinite(trends.frequencies)
    times, places = trends.times[is_there.nonzero()[0]], trends.frequencies[is_there]
    if fall := answer.get("waterfall"):
        levels, rows = decibels(fall["amplitudes"]).T, np.array(fall["times"])
        low = max(np.percentile(levels, 5), levels.max() - DEEPEST)
        # A row holds a run of frames, and reaches from its first one's place to the next row's.
        hop = np.diff(trends.times).mean() if len(trends.times) > 1 else trends.duration
        edges = np.append(rows + trends.duration / 2, trends.times[-1] + hop) - hop / 2
        middles = np.array(fall["frequencies"])
        bands = np.r_[middles[0], (middles[1:] + middles[:-1]) / 2, middles[-1]]
        colours = axes.pcolormesh(edges, bands, levels, vmin=low, rasterized=True)
        axes.plot(times, places, ".", ms=2 if len(times) > 300 else 4, color="C3")
    else:
        colours = axes.scatter(times, places, 10, decibels(trends.amplitudes[is_there]))
        if not len(times):
            axes.set_ylim(0, answer["sample_rate"] / 2)
    beside = axes.inset_axes((1.01, 0, 0.018, 1))
    axes.figure.colorbar(colours, beside, label=level_title([answer]))
    in_units(axes.xaxis, "s")


def draw_frames(panels: Sequence[Any], trends: Trends, answer: Answer) -> None:
    """On a panel for each of the trends' `heights`."""
    *above, last = panels
    _draw_waterfall(last, trends, answer)
    for axes in above:
        axes.sharex(last)
        axes.tick_params(labelbottom=False)
    if above:
        _draw_trends(above, trends, answer)
    for axes in above:
        finish(axes)
