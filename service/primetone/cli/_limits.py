"""`--limit`: conditions on an answer's figures, for a production test or an alarm."""

import argparse
import math
import operator
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from .. import InputError
from ..present._text import Answer, channels_of, frames_of
from ..tones.joint._distortion import FIGURES, LATER_FIGURES
from ._numbers import NUMBER, POWERS

UNMET = 3  # the exit status

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_OF_ANY = ("frequency", "amplitude", "phase", "snr_db", "width", "absolute_frequency", "explained")
_AGAINST_FIRST = ("gain", "phase_difference")
_OF_OPTION = {"damped": ("decay_rate", "q_factor"), "channels": _AGAINST_FIRST}
_NAMES = {
    "tones": (*_OF_ANY, *_OF_OPTION["damped"], *_AGAINST_FIRST),
    "distortion": tuple(dict.fromkeys((*FIGURES, *LATER_FIGURES, "fundamental", *_OF_ANY))),
}
# What JSON's null stands for, where there is a tone.
_ENDLESS = {"thd_db": -math.inf, "wander_db": -math.inf, "sfdr_db": math.inf, "q_factor": math.inf}


class Limit(NamedTuple):
    text: str
    name: str
    comparison: str
    bound: float

    def faults(self, frame: Answer) -> Iterator[str]:
        """Of the answer's own figure, or else of its strongest tone; in each of its channels."""
        channels = channels_of(frame)
        for channel in channels[self.name in _AGAINST_FIRST and len(channels) > 1 :]:
            where = f" in {channel['channel']}" if len(channels) > 1 else ""
            if not channel["tones"]:
                yield f"there is no tone{where}"
                continue
            value = (channel["tones"][0] | channel).get(self.name)
            if (value := _ENDLESS.get(self.name) if value is None else value) is None:
                yield f"there is no {self.name}{where}"
            elif not _COMPARISONS[self.comparison](value, self.bound):
                yield f"{self.name} is {value:.9g}{where}"


def limit_for(command: str, text: str) -> Limit:
    match = re.fullmatch(rf"\s*(\w+)\s*([<>]=?)\s*{NUMBER}(?:Hz|dB)?\s*", text)
    if not match:
        raise argparse.ArgumentTypeError(
            f'{text!r} is not a limit, such as "frequency>49.9"; it needs its quotes in a shell'
        )
    if match[1] not in _NAMES[command]:
        raise argparse.ArgumentTypeError(
            f"{command} has no figure {match[1]!r}; it has {', '.join(_NAMES[command])}"
        )
    bound = float(Decimal(match[3]).scaleb(POWERS[match[4]]))
    return Limit(text.strip(), match[1], match[2], bound)


def check_limits(options: Any) -> None:
    """Before any work is done."""
    if options.fail_fast and not options.limit:
        raise InputError("--fail-fast needs --limit as well")
    for limit in options.limit:
        for option, names in _OF_OPTION.items():
            if limit.name in names and not getattr(options, option):
                raise InputError(f"a limit on {limit.name} needs --{option} as well")


def judged(frame: Answer, limits: Sequence[Limit]) -> dict[str, str]:
    """Each limit that it does not meet, and why. It lists them in its own `unmet_limits`."""
    faults = {limit.text: fault for limit in limits if (fault := ", ".join(limit.faults(frame)))}
    if limits:
        frame["unmet_limits"] = list(faults)
    return faults


def unmet_in(answer: Answer, limits: Sequence[Limit]) -> list[str]:
    """A sentence for each limit that the answer, or any of its frames, does not meet."""
    frames, sentences = frames_of(answer), []
    verdicts = [judged(frame, limits) for frame in frames]
    for text in dict.fromkeys(limit.text for limit in limits):
        if failed := [number for number, faults in enumerate(verdicts) if text in faults]:
            when = f"first at {frames[failed[0]].get('start_time') or 0:.9g} s"
            counted = f" in {len(failed):,} of {len(frames):,} frames, {when}" * (
                "frames" in answer
            )
            sentences.append(f"{text} is not met{counted}: {verdicts[failed[0]][text]}")
    return sentences
