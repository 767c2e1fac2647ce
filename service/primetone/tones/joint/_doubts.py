"""What makes the figures of a distortion doubtful."""

import math
from typing import NamedTuple

from ..._caveats import Caveat
from ..._result import Spectrum

_STRONG = 0.01  # of the fundamental's power; such a line is hardly its distortion
_ALONE = 10  # times the power of any other spur; sidebands come in pairs, and a second tone not
_WHOLE = 0.01  # a ratio of frequencies this near a whole number is taken for one
_WORTH_TELLING = 0.2  # dB of THD
_OF_THE_NOISE = 0.03  # an ideal quantiser's own harmonics hold less
MOST_HARMONICS = 100


def clicks_as_noise(clicks: Caveat) -> Caveat:
    """Keeps the places that it names."""
    sentence = clicks.replace("left out of the fit", "found, and counted as noise")
    return Caveat("clicks_as_noise", sentence)


_UNSTEADY = Caveat(
    "unsteady_fundamental",
    "The fundamental is not steady, and its wandering counts as noise and as spurs; "
    "use shorter frames.",
)


def of_record(seen: Spectrum, is_steady: bool, has_baseline: bool) -> list[Caveat]:
    codes = ("clipped", "drift") if has_baseline else ("clipped",)
    told = [each for each in seen.warnings if each.code in codes]
    told += [clicks_as_noise(each) for each in seen.warnings if each.code == "clicks"]
    return told if is_steady else [*told, _UNSTEADY]


class Spurs(NamedTuple):
    """Those that stand over the noise. Powers are shares of the tones'."""

    hertz: float  # of the worst
    worst: float
    order: float  # which harmonic that is, or 0
    second: float
    harmonics: float  # all that are harmonics beyond the count
    highest: float  # the order of the last of those


def of_spurs(spurs: Spurs, tone: float, tones: int, thd: float, rest: float) -> list[Caveat]:
    """`tone` is in hertz. `thd` and the noise, `rest`, are shares of the tones' power."""
    told = []
    if spurs.worst > _STRONG:
        ratio, cure = abs(tone / spurs.hertz) if spurs.hertz else 0, ""
        if spurs.order:
            cure = f"; raise harmonics (--harmonics) to {spurs.order:.0f}"
        elif tones == 2:
            cure = "; it is a third tone"
        elif ratio > 1.5 and abs(ratio - round(ratio)) < _WHOLE:
            cure = "; if it is the fundamental, set fundamental (--fundamental) to it"
        elif spurs.worst > _ALONE * spurs.second:
            cure = "; for a two-tone test, set tones (--tones) to 2"
        sentence = f"The strong line at {spurs.hertz:.6g} Hz counts as noise{cure}."
        told.append(Caveat("strong_spur", sentence))
    fuller = thd + spurs.harmonics
    if fuller > max(thd * 10 ** (_WORTH_TELLING / 10), thd + _OF_THE_NOISE * rest):
        sentence = (
            "There are harmonics beyond the count, which count as noise. With them THD would be "
            f"{10 * math.log10(fuller):.1f} dB or more; set harmonics (--harmonics) to at least "
            f"{spurs.highest:.0f}."
        )
        told.append(Caveat("more_harmonics", sentence))
    return told
