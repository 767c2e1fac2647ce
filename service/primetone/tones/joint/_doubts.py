"""What makes the figures of a distortion doubtful."""

import math

import numpy as np

from ..._caveats import Caveat
from ..._result import Spectrum
from .._waves import Reals
from ._record import Record

_STRONG = 0.01  # of the fundamental's power; such a line is hardly its distortion
_ALONE = 10  # times the power of any other spur; sidebands come in pairs, and a second tone not
_WHOLE = 0.01  # a ratio of frequencies this near a whole number is taken for one
_ON_A_MULTIPLE = 0.25  # bins
_HIGHEST_ALIASED = 15  # beyond this harmonic, one of them aliases near any spur
_WORTH_TELLING = 0.2  # dB of THD
_OF_THE_NOISE = 0.03  # an ideal quantiser's own harmonics hold less
MOST_HARMONICS = 100


def clicks_as_noise(clicks: Caveat) -> Caveat:
    """Keeps the places that it names."""
    sentence = clicks.replace("left out of the fit", "found, and counted as noise")
    return Caveat("clicks_as_noise", sentence)


def of_record(seen: Spectrum, is_steady: bool, has_baseline: bool) -> list[Caveat]:
    codes = ("clipped", "drift") if has_baseline else ("clipped",)
    told = [each for each in seen.warnings if each.code in codes]
    told += [clicks_as_noise(each) for each in seen.warnings if each.code == "clicks"]
    sentence = (
        "The fundamental is not steady, and its wandering counts as noise and as spurs; "
        "use shorter frames."
    )
    return told + [Caveat("unsteady_fundamental", sentence)] * (not is_steady)


def _orders(record: Record, tone: float, spurs: Reals, fold_aliases: bool) -> Reals:
    """Which harmonic each spur is, or 0."""
    orders = np.arange(2, MOST_HARMONICS + 1)
    orders = orders if record.real else np.column_stack([orders, -orders]).ravel()
    at = orders * tone / record.hertz
    counts = (abs(at) < record.length / 2) | (fold_aliases & (abs(orders) <= _HIGHEST_ALIASED))
    gaps = abs(spurs[:, None] / record.hertz - record.folded(at, record.length)[0])
    is_on = (gaps < _ON_A_MULTIPLE) & counts
    return abs(orders[is_on.argmax(axis=1)]) * is_on.any(axis=1)


def of_spurs(
    record: Record,
    tones: Reals,
    spurs: Reals,
    powers: Reals,
    thd: float,
    rest: float,
    fold_aliases: bool,
) -> list[Caveat]:
    """Frequencies are in hertz. The spurs' `powers`, `thd` and the noise, `rest`, are shares of
    the tones' power."""
    if not len(spurs):
        return []
    told, worst = [], powers.argmax()
    orders = np.max([_orders(record, tone, spurs, fold_aliases) for tone in tones], axis=0)
    if powers[worst] > _STRONG:
        ratio = abs(tones[0] / spurs[worst]) if spurs[worst] else 0
        cure = ""
        if orders[worst]:
            cure = f"; raise harmonics (--harmonics) to {orders[worst]}"
        elif len(tones) == 2:
            cure = "; it is a third tone"
        elif ratio > 1.5 and abs(ratio - round(ratio)) < _WHOLE:
            cure = "; if it is the fundamental, set fundamental (--fundamental) to it"
        elif powers[worst] > _ALONE * np.delete(powers, worst).max(initial=0):
            cure = "; for a two-tone test, set tones (--tones) to 2"
        sentence = f"The strong line at {spurs[worst]:.6g} Hz counts as noise{cure}."
        told.append(Caveat("strong_spur", sentence))
    fuller = thd + powers[orders > 0].sum()
    if fuller > max(thd * 10 ** (_WORTH_TELLING / 10), thd + _OF_THE_NOISE * rest):
        sentence = (
            "There are harmonics beyond the count, which count as noise. With them THD would be "
            f"{10 * math.log10(fuller):.1f} dB or more; set harmonics (--harmonics) to at least "
            f"{orders[powers > 0].max()}."
        )
        told.append(Caveat("more_harmonics", sentence))
    return told
