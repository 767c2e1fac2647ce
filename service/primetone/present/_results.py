"""A result of the library as text, HTML, a data frame or a figure, by way of its JSON answer."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from .._errors import InputError
from .._result import Spectrum
from ..tones._answers import answer_of
from ..tones._frames import frame_starts
from ..tones._inputs import as_capture
from ..tones._tracks import Tracks
from ..tones.view._trace import waterfall_of
from ._plot import figure_of
from ._tables import Cells, Part, as_text, columns_of, parts_of, rounded, with_unit
from ._text import Answer, absence_of, printable, reasons_of

_MOST_ROWS = 60  # that are printed
_NO_RECORD = "The samples are no longer at hand. Give them to plot(x) to see their spectrum too."
_KINDS = {"steady": bool, "detected": bool, "name": str}  # of the columns that are no float


def _spectrum_in(found: Any) -> Spectrum:
    return getattr(found, "spectrum", found)


def _about(found: Any) -> Answer:
    """What the command's answer says of its file."""
    file = found._source and found._source.name
    return {"file": file or "", "channel": found.channel} | (
        {"samples": found._timeline.length} if getattr(found, "_timeline", None) else {}
    )


def _track_rows(found: Tracks) -> Iterator[Cells]:
    for number, (hertz, levels) in enumerate(
        zip(found.frequencies.T, found.amplitudes.T, strict=True)
    ):
        is_there = np.isfinite(hertz)
        times, hertz = found.times[is_there], hertz[is_there]
        spread = np.ptp(hertz) / 10 or found.sample_rate / found.frame / 1000
        yield {
            "track": str(number),
            "mean, Hz": rounded(hertz.mean(), spread),
            "lowest": rounded(hertz.min(), spread),
            "highest": rounded(hertz.max(), spread),
            with_unit("amplitude", found.unit): f"{levels[is_there].mean():#.5g}",
            "from, s": f"{times[0]:.6g}",
            "to, s": f"{times[-1]:.6g}",
            "frames": f"{len(times):,}",
        }


def _parts(found: Any) -> Iterator[Part]:
    if isinstance(found, Tracks):
        names = filter(None, (_about(found)["file"], found.channel and f"channel {found.channel}"))
        frames = f"{len(found.times):,} frames of {found.frame:,} samples"
        heading = ", ".join([*names, f"{frames} at {found.sample_rate:.9g} Hz"])
        parts: Any = [printable(heading), list(_track_rows(found))]
    else:
        answer = found.to_dict() | _about(_spectrum_in(found))
        reasons = filter(None, (*reasons_of(answer), absence_of(answer)))
        parts = [*parts_of(answer), *(each for each in reasons if each not in found.warnings)]
    for part in parts:
        yield part if isinstance(part, str) else part[:_MOST_ROWS]
        if not isinstance(part, str) and len(part) > _MOST_ROWS:
            yield f"and {len(part) - _MOST_ROWS:,} more, which to_frame() has"
    yield from (printable(f"warning: {each}") for each in found.warnings)


def text_of(found: Any) -> str:
    return "\n".join(as_text(_parts(found)))


def _html_table(rows: list[Cells]) -> str:
    def line(tag: str, cells: Any) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    names, *body = columns_of(rows)
    lines = "".join(line("td", cells) for cells in body)
    return f"<table><thead>{line('th', names)}</thead><tbody>{lines}</tbody></table>"


def _html_part(part: Part) -> str:
    if isinstance(part, str):
        return part and f"<p>{escape(part)}</p>"
    return _html_table(part) if part else "<p>no tones</p>"


def html_of(found: Any) -> str:
    """The classes keep a notebook from reading a name with dollar signs as a formula."""
    blocks = "".join(map(_html_part, _parts(found)))
    return f'<div class="tex2jax_ignore mathjax_ignore">{blocks}</div>'


def _track_columns(found: Tracks) -> dict[str, Any]:
    frames, tracks = places = np.isfinite(found.frequencies).nonzero()
    columns = {"time": found.times[frames], "track": tracks, "frequency": found.frequencies[places]}
    columns |= {"amplitude": found.amplitudes[places], "phase": found.phases[places]}
    absolute = found.absolute_frequencies
    return columns | ({} if absolute is None else {"absolute_frequency": absolute[places]})


def _tone_columns(found: Any) -> dict[str, Any]:
    columns = _spectrum_in(found)._columns()
    if not isinstance(found, Spectrum):
        tones = found.to_dict()["tones"]
        for name in ("name", "unaliased_frequency", "dbc", "detected"):
            columns[name] = np.array([tone[name] for tone in tones], _KINDS.get(name, float))
    return columns


def data_frame_of(found: Any) -> Any:
    import pandas  # slow to import

    is_tracks = isinstance(found, Tracks)
    return pandas.DataFrame(_track_columns(found) if is_tracks else _tone_columns(found))


def _record_of(found: Any, x: Any) -> Any:
    """The samples that a result was found in, if they can still be had."""
    if found._source:
        return found._source.record(x)
    return None if x is None else as_capture(x, found.sample_rate, found.center_frequency)


def _drawn(found: Any, x: Any) -> Answer:
    """The answer with the points of a plot."""
    if isinstance(found, Tracks):
        record, tracks = _record_of(found, x), found.to_dict()
        answer = tracks | _about(found) | {"tracks": tracks, "frames": []}
        if record:
            starts = frame_starts(len(record.samples), found.frame, found.hop)
            if len(starts) != len(found.times):
                raise InputError("x must be the record that these tracks were found in")
            answer["waterfall"] = waterfall_of(record, found.frame, starts, lambda: None)
    elif (spectrum := _spectrum_in(found)).offset is None:
        return found.to_dict() | _about(spectrum)
    else:
        record = _record_of(spectrum, x)
        if record and spectrum._timeline and len(record.samples) != spectrum._timeline.length:
            raise InputError(f"x must be the {spectrum._timeline.length:,} samples of this result")
        answer = answer_of(found, record) | _about(spectrum)
    return answer if record else answer | {"note": _NO_RECORD}


def figure_for(found: Any, x: Any, band: Any, is_log: bool) -> Any:
    from matplotlib import pyplot  # slow to import

    return figure_of([_drawn(found, x)], band, is_log, pyplot.figure)
