"""Answers as tables to read."""

import cmath
import math
from collections.abc import Iterable, Iterator

from ..captures._capture import CLOCK_FIELDS
from ..captures.resolve._units import SECONDS
from ..tones.joint._distortion import FIGURES, LATER_FIGURES
from ._text import Answer, aligned, channels_of, frames_of, printable

Cells = dict[str, str]
Part = str | list[Cells]  # a line of text, or a table

_SLOW = 0.1  # hertz, under which people think in periods
_PERIOD_UNITS = ("Myr", "kyr", "yr", "d", "h", "min")
_FIGURE_NAMES = ("THD, dB", "SNR, dB", "SINAD, dB", "SFDR, dBc", "ENOB, bits")
_FIGURE_NAMES += ("IMD3, dBc", "TOI, dB", "image, dBc")  # type: ignore[assignment]


def rounded(value: float, uncertainty: float | None) -> str:
    """To two digits of the uncertainty, and twelve in all."""
    step = max(uncertainty or 0, 1e-10 * abs(value), 1e-20)
    return f"{value:z.{max(0, 1 - math.floor(math.log10(step)))}f}"


def with_unit(name: str, unit: str | None) -> str:
    return printable(f"{name}, {unit}") if unit else name


def _amplitude(tone: Answer, unit: str | None, in_heading: bool = True) -> Cells:
    if unit and in_heading:
        return {with_unit("amplitude", unit): f"{tone['amplitude']:#.5g}"}
    return {"amplitude": printable(f"{tone['amplitude']:#.5g} {unit or ''}".rstrip())}


def period_of(frequency: float) -> str:
    """In the longest unit of which it is two or more, such as "12.42 h"."""
    seconds = 1 / abs(frequency)
    unit = next((unit for unit in _PERIOD_UNITS if seconds >= 2 * SECONDS[unit]), "s")
    return f"{seconds / SECONDS[unit]:.4g} {unit}"


def _frequency(tone: Answer) -> Cells:
    spread, absolute = tone["frequency_uncertainty"], tone.get("absolute_frequency")
    cells = {"frequency, Hz": rounded(tone["frequency"], spread), "+/-": f"{spread:.2g}"}
    cells |= {"period": period_of(tone["frequency"])} if 0 < abs(tone["frequency"]) < _SLOW else {}
    return cells | ({} if absolute is None else {"absolute, Hz": rounded(absolute, spread)})


def _width(tone: Answer) -> Cells:
    return {"width, Hz": f"{tone['width']:.3g}"} if tone.get("width") else {}


def _decay(tone: Answer) -> Cells:
    rate, spread = tone["decay_rate"], tone["decay_uncertainty"]
    has_q = tone["q_factor"] is not None and not tone["steady"]
    return {
        "decay, 1/s": f"{rounded(rate, spread)} +/- {spread:.2g}",
        "Q": rounded(tone["q_factor"], tone["q_uncertainty"]) if has_q else "-",
    }


def _against_first(tone: Answer) -> Cells:
    gain, lead = tone["gain"], tone["phase_difference"]
    is_known = gain and tone.get("gain_uncertainty")
    return {
        "gain, dB": f"{20 * math.log10(gain):z.3f}" if gain else "-",
        "+/- dB": f"{20 / math.log(10) * tone['gain_uncertainty'] / gain:.2g}" if is_known else "-",
        "lead, deg": f"{math.degrees(lead):z.2f}" if gain else "-",
        "+/- deg": f"{math.degrees(tone['phase_difference_uncertainty']):.2g}" if is_known else "-",
    }


def _tone_rows(frame: Answer, unit: str | None) -> Iterator[Cells]:
    channels = channels_of(frame)
    is_one_unit = len({each.get("unit") for each in channels}) == 1
    for tones in zip(*(each["tones"] for each in channels), strict=True):
        for channel, tone in zip(channels, tones, strict=True):
            cells = _frequency(tone)
            if "by_channel" in frame:
                cells["channel"] = printable(channel["channel"])
            cells |= _amplitude(tone, unit if is_one_unit else channel["unit"], is_one_unit)
            cells["phase, rad"] = f"{tone['phase']:.3f}"
            cells |= _against_first(tone) if "gain" in tone else {}
            cells |= _decay(tone) if "decay_rate" in tone else {}
            cells["SNR, dB"] = f"{tone['snr_db']:.1f}"
            cells |= {} if "decay_rate" in tone else {"steady": "yes" if tone["steady"] else "NO"}
            yield cells | _width(tone)


def _coefficient_rows(answer: Answer) -> Iterator[Cells]:
    """Of a transform, whose frequencies are whole."""
    for tone in answer["tones"]:
        value = complex(tone["coefficient"]["re"], tone["coefficient"]["im"])
        yield {
            "frequency": str(tone["frequency"]),
            "coefficient": f"{value:z.6g}",
            "amplitude": f"{abs(value):#.5g}",
            "phase, rad": f"{cmath.phase(value):z.3f}",
        }


def figures_of(frame: Answer) -> Cells:
    named = zip(_FIGURE_NAMES, (frame[name] for name in FIGURES), strict=True)
    return {name: f"{value:.2f}" for name, value in named if value is not None}


def _all_figures(frame: Answer) -> Cells:
    named = zip(("THD+N, dB", "THD, %", "wander, dB"), (".2f", "#.3g", ".2f"), strict=True)
    later = zip(named, map(frame.get, LATER_FIGURES), strict=True)
    return figures_of(frame) | {name: f"{x:{form}}" for (name, form), x in later if x is not None}


def _line_rows(answer: Answer) -> Iterator[Cells]:
    for line in answer["tones"]:
        true, spread = line["unaliased_frequency"], line["frequency_uncertainty"]
        is_aliased = abs(true) > answer["sample_rate"] / 2
        yield (
            {"line": line["name"]}
            | _frequency(line)
            | {"aliased from": rounded(true, spread) if is_aliased else "-"}
            | _amplitude(line, answer.get("unit"))
            | {"dBc": f"{line['dbc']:z.2f}", "over the noise": "yes" if line["detected"] else "no"}
            | _width(line)
        )


def frame_rows(answer: Answer) -> Iterator[Cells]:
    """A row for each tone of each frame; or one for the frame, for distortion or if it has none."""
    for frame in answer["frames"]:
        start = {"time, UTC": frame["wall_time"][11:23]} if "wall_time" in frame else {}
        start["start, s"] = f"{frame['start_time']:.9g}"
        if not frame["tones"]:
            yield start | {"fundamental, Hz" if "fundamental" in frame else "frequency, Hz": "-"}
        elif "fundamental" in frame:
            fundamental = rounded(frame["fundamental"], frame["tones"][0]["frequency_uncertainty"])
            yield start | {"fundamental, Hz": fundamental} | _all_figures(frame)
        else:
            yield from (start | cells for cells in _tone_rows(frame, answer.get("unit")))


def columns_of(rows: list[Cells]) -> list[list[str]]:
    """The headings, and then each row with a cell under every one of them."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return [names, *([row.get(name, "-") for name in names] for row in rows)]


def _clock(answer: Answer) -> str:
    column, unit, source = (answer.get(name) for name in CLOCK_FIELDS)
    what = "a step in the header" if column is None else f"column {column}"
    how = {"date": "as dates", "samples": "counting samples"}.get(unit or "", f"in {unit}")
    cure = "; --time-unit overrules it" * (source == "assumed" and unit != "samples")
    return f"; timed by {what}, {how} ({source}{cure})" if unit else ""


def _heading(answer: Answer) -> str:
    """A result of the library may have neither a file nor a channel."""
    names, first = answer.get("channels", ()), frames_of(answer)[0]
    said = [answer.get("file_format")]
    if read := first.get("by_channel"):
        said.append(f"{len(read)} of {len(names)} channels, against {answer['channel']}")
    elif answer.get("channel"):
        others = f" (of {', '.join(names[:8])}{', ...' * (len(names) > 8)})" * (len(names) > 1)
        said.append(f"channel {answer['channel']}{others}")
    if answer.get("samples") and answer.get("sample_rate"):
        said.append(f"{answer['samples']:,} samples at {answer['sample_rate']:.9g} Hz")
    if began := (first.get("start_time") or 0) - first.get("onset", 0):
        said.append(f"from {began:.9g} s on")
    return ": ".join(filter(None, (answer["file"], ", ".join(filter(None, said)))))


def source_of(answer: Answer) -> str:
    is_all = answer["status"] == "exact" and answer["samples_read"] == answer.get("samples")
    return "from every sample" if is_all else f"from {answer['samples_read']:,} samples"


def _account(answer: Answer) -> str:
    read = f"{answer['status']}, by {answer['method']} {source_of(answer)}"
    if "offset" not in answer:
        bound = answer["error_bound"]
        return read + (f"; each coefficient is within {bound:.3g}" if bound else "")
    offset = complex(answer["offset"]["re"], answer["offset"]["im"])
    floor = "" if answer["floor"] is None else f", floor {answer['floor']:.3g}"
    share = answer.get("explained")
    explained = f"; {100 * share:.4g}% of the power explained" if share else ""
    more = "; there are more lines" if answer.get("more_lines") else ""
    return f"{read}; DC {offset if offset.imag else offset.real:.5g}{floor}{explained}{more}"


def parts_of(answer: Answer) -> Iterator[Part]:
    if heading := _heading(answer):
        yield printable(heading + _clock(answer))
    frames = frames_of(answer)
    counted = f"harmonics up to number {frames[0].get('harmonics')} are counted"
    if "frames" in answer:
        yield list(frame_rows(answer))
        statuses = " or ".join(sorted({frame["status"] for frame in frames}))
        empty = f"{sum(not frame['tones'] for frame in frames):,} with no tone"
        crowded = sum(bool(frame.get("more_lines")) for frame in frames)
        more = f", {crowded:,} with more lines" if crowded else ""
        last = f"{empty}; {counted}" if "harmonics" in frames[0] else empty + more
        yield f"{len(frames):,} frames, {statuses}; {last}"
    elif "fundamental" in answer:
        yield from ([_all_figures(answer)], "") if answer["tones"] else ()
        yield from (list(_line_rows(answer)), counted)
    else:
        is_in_hertz = "offset" in answer
        yield list(
            _tone_rows(answer, answer.get("unit")) if is_in_hertz else _coefficient_rows(answer)
        )
        yield _account(answer)


def as_text(parts: Iterable[Part]) -> Iterator[str]:
    for part in parts:
        if isinstance(part, str):
            yield part
        else:
            yield from aligned(columns_of(part)) if part else ["no tones"]
