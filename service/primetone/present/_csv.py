"""Answers as CSV."""

import csv
import sys
from typing import Any

from ..captures._capture import CLOCK_FIELDS
from ..tones.joint._distortion import FIGURES, LATER_FIGURES
from ._text import Answer, channels_of, frames_of, printable

_OF_TONE = ("frequency", "amplitude", "phase", "snr_db", "frequency_uncertainty", "steady")
_CSV_COLUMNS = (
    *("file", "channel", "start_time", *_OF_TONE, "absolute_frequency", "status"),
    *("amplitude_uncertainty", "phase_uncertainty", "explained", "warnings", "unit"),
)
# By the field that an answer has with them. A line has an `snr_db` of its own.
_MORE_CSV_COLUMNS = {
    "onset": ("decay_rate", "decay_uncertainty", "q_factor", "q_uncertainty"),
    "by_channel": ("gain", "phase_difference"),
    "fundamental": (
        *("name", "unaliased_frequency", "dbc", "detected", "harmonics"),
        *(name.replace("snr_db", "total_snr_db") for name in FIGURES),
    ),
}
_LAST_CSV_COLUMNS = ("warning_codes", "more_lines", "width", *CLOCK_FIELDS)
_LATER_CSV_COLUMNS = {
    "fundamental": LATER_FIGURES,
    "by_channel": ("gain_uncertainty", "phase_difference_uncertainty"),
    "wall_time": ("wall_time",),
    "unmet_limits": ("unmet_limits",),
}


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)


def write_csv(answer: Answer, header: bool) -> None:
    """A row for each tone, and one for each frame that has none."""
    writer, frames = csv.writer(sys.stdout, lineterminator="\n"), frames_of(answer)
    more = (names for field, names in _MORE_CSV_COLUMNS.items() if field in frames[0])
    columns = sum(more, _CSV_COLUMNS) + _LAST_CSV_COLUMNS
    columns = sum((names for key, names in _LATER_CSV_COLUMNS.items() if key in frames[0]), columns)
    if header:
        writer.writerow(columns)
    for frame, channel in ((one, each) for one in frames for each in channels_of(one)):
        shared = {
            "warnings": " ".join(channel.get("warnings", ())),
            "warning_codes": " ".join(channel.get("warning_codes", ())),
            "total_snr_db": channel.get("snr_db"),
            "unmet_limits": " ".join(frame.get("unmet_limits", ())),
        }
        for tone in channel["tones"] or [{}] * ("frames" in answer):
            known = answer | channel | tone | shared
            writer.writerow(_inert(known.get(name)) for name in columns)
