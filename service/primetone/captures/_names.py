"""What radio programs put in a file's name."""

import re
from typing import NamedTuple

from .._caveats import Caveat
from ._binary import RAW_TYPES
from ._capture import Found, Wanted

_POWERS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_SUFFIXES = {"complex": "cf32", "complex16s": "cs8", "complex16u": "cu8", "complex32s": "cs16"}
_LOWEST_CENTRE = 1e5  # a lower frequency in a name is more likely that of a tone
# Universal Radio Hacker writes its decimal point as an underscore.
_NUMBER = r"(?<![a-z\d.])(\d{1,12}(?:\.\d+)?|(?<=-)\d{1,4}_\d{1,6}(?=[mg]))([kmg]?)"
_END = r"(?![a-z\d])"


class Named(NamedTuple):
    rate: float | None
    centre: float | None
    dtype: str | None
    iq: bool

    def fill(self, found: Found, wanted: Wanted) -> Found:
        """Adds what neither the file nor the user has said."""
        if self.rate and not (found.sample_rate or wanted.sample_rate):
            found = found._replace(sample_rate=self.rate)
            found = found.warned(
                Caveat("rate_from_name", f"The rate, {self.rate:.10g} Hz, is from the file's name.")
            )
        if self.centre and found.center_frequency is None and found.samples.dtype.kind == "c":
            found = found._replace(center_frequency=self.centre)
            found = found.warned(
                Caveat(
                    "center_from_name",
                    f"The centre frequency, {self.centre:.10g} Hz, is from the file's name.",
                )
            )
        return found


def _hertz(match: re.Match[str] | None, group: int = 1) -> float | None:
    if not match:
        return None
    return round(float(match[group].replace("_", ".")) * _POWERS[match[group + 1]], 3)


def named_in(name: str) -> Named:
    name = name.lower()
    suffix = name.rpartition(".")[2] if "." in name else ""
    dtype = suffix if suffix in RAW_TYPES else _SUFFIXES.get(suffix)
    if gqrx := re.search(r"gqrx_\d+_\d+_(\d{1,12})_(\d{1,12})_fc", name):
        return Named(float(gqrx[2]), float(gqrx[1]), dtype or "cf32", True)
    if rtl_433 := re.search(rf"_{_NUMBER}(?<=m)_{_NUMBER}(?<=k)\.\w+$", name):
        return Named(_hertz(rtl_433, 3), _hertz(rtl_433), dtype, True)
    rate = _hertz(re.search(rf"{_NUMBER}(?:sps|sa){_END}", name))
    centre = _hertz(re.search(rf"{_NUMBER}hz{_END}", name))
    is_iq = re.search(r"(?<![a-z])(iq|baseband)(?![a-z])|^hdsdr_.*_rf\.|^sdruno_", name)
    return Named(rate, centre if centre and centre >= _LOWEST_CENTRE else None, dtype, bool(is_iq))
