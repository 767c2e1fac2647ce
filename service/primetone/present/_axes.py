"""What all panels of a plot share: levels, units and text."""

from typing import Any

import numpy as np

from ._tables import rounded
from ._text import Answer, printable

DEEPEST = 180  # dB under the top; below lies only rounding error
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def decibels(amplitudes: Any) -> Any:
    return 20 * np.log10(np.maximum(amplitudes, 1e-300))


def plain(text: str) -> str:
    """Text from a file is no formula."""
    return printable(text).replace("$", r"\$")


def unit_of(channels: list[Answer]) -> str:
    return plain(" or ".join(dict.fromkeys(each.get("unit") or "" for each in channels)).strip())


def level_title(channels: list[Answer]) -> str:
    unit = unit_of(channels)
    return "dBFS" if unit == "FS" else f"dB re 1 {unit} peak" if unit else "dB re a peak of 1"


def hertz(value: float, uncertainty: float) -> str:
    scale, prefix = next((each for each in _PREFIXES if abs(value) >= each[0]), (1, ""))
    digits = rounded(value / scale, max(10 * uncertainty, 1e-6 * abs(value)) / scale)
    return f"{digits.rstrip('0').rstrip('.') if '.' in digits else digits} {prefix}Hz"


def in_units(axis: Any, unit: str, title: str = "") -> None:
    from matplotlib.ticker import EngFormatter

    axis.set_major_formatter(EngFormatter(unit))
    axis.set_label_text(title)


def finish(axes: Any) -> None:
    axes.grid(color="0.92")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
