"""Numbers as people type them."""

import argparse
import re
from decimal import Decimal

from ..captures.resolve._units import seconds_in
from ..tones._inputs import Length, duration_of

POWERS = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_DECIMAL = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) ?"
NUMBER = _DECIMAL + "([kKMGT]?)"


def hertz(text: str) -> float:
    if not (match := re.fullmatch(NUMBER + "(?:Hz|Sa?/s)?", text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a frequency, such as 48000, 2.4e6 or 10M"
        )
    return float(Decimal(match[1]).scaleb(POWERS[match[2]]))


def seconds(text: str) -> float:
    match = re.fullmatch(_DECIMAL + r"([^\W\d]*)", text)
    if not match or not (unit := seconds_in(match[2] or "s")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time, such as 45, 250ms, 2min or 1h")
    return float(Decimal(match[1]) * Decimal(str(unit)))


def count(text: str) -> int:
    if power := re.fullmatch(r"(\d{1,3})(?:\*\*|\^)(\d{1,2})", text):
        return int(power[1]) ** int(power[2])
    match = re.fullmatch(NUMBER, text)
    if not match or (value := Decimal(match[1]).scaleb(POWERS[match[2]])) != int(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 4096 or 2^40")
    return int(value)


def length(text: str) -> Length:
    """A time stays text until the sample rate is known."""
    try:
        return count(text)
    except argparse.ArgumentTypeError:
        if duration_of(text):
            return text
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither a number of samples, such as 4096, nor a time, such as 100ms"
    )
