"""Units of time, and where a label states one."""

import re
from functools import lru_cache

from ..._errors import InputError, shown

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
YEAR = 365.25 * DAY  # Julian, as in astronomy and geology

PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "": 1.0}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SECOND = "s|se[ckg]s?|seconde?s?|sekunden?|se[cg][ou]nd[oi]s?|\u0441|\u0441\u0435\u043a|\u79d2"
# The symbol that an answer gives, the length in seconds, and the spellings in lower case.
_UNITS = (
    ("s", 1.0, _SECOND),
    ("ms", 1e-3, f"(m|mill?i|\u043c|\u6beb)({_SECOND})"),
    ("ns", 1e-9, f"(n|nano|\u043d)({_SECOND})"),
    # A micro sign in an unknown code page is a question mark, or a few characters outside ASCII.
    ("us", 1e-6, f"(u|mi[ck]ro|\\?|[^\\0-\x7f]{{1,3}})({_SECOND})"),
    ("ps", 1e-12, f"(p|pi[ck]o)({_SECOND})"),
    ("fs", 1e-15, f"(f|femto)({_SECOND})"),
    ("as", 1e-18, f"(a|atto)({_SECOND})"),
    ("min", MINUTE, "mins?|minut(e[ns]?|os)|\u043c\u0438\u043d"),
    ("h", HOUR, "h|hrs?|hours?|stunden|heures|horas|\u0447"),
    ("d", DAY, "d|days?|tage|jours|d[i\u00ed]as|[bhmr]?[kt]?jd|julian ?da(y|te)s?"),
    ("week", 7 * DAY, "weeks?"),
    ("month", YEAR / 12, "months?"),
    ("yr", YEAR, "y|yrs?|years?|jahre"),
    ("kyr", 1e3 * YEAR, "kyrs?|ky"),
    ("Myr", 1e6 * YEAR, "myrs?"),
    ("Gyr", 1e9 * YEAR, "gyrs?"),
)
_LONGEST = 20  # letters of a unit
_ANNUM = {"a": "yr", "ka": "kyr", "Ma": "Myr", "Ga": "Gyr"}  # in other cases they are amperes
# Outside brackets these are other words, such as the names of axes and of logic lines.
_ONLY_IN_BRACKETS = ("a", "as", "d", "y", "fs", "ka", "ma", "ga", "\u0441")
# What a heading's brackets may hold without naming a unit.
_REMARK = re.compile(
    r"(?:utc|gmt|[a-z]{1,2}[sd]t|cet|local|rel(ative)?|abs(olute)?|elapsed|unix|epoch|posix|time|"
    r"float|double|u?int|none|[\W\d_])*+",
    re.I,
)
_BRACKETS = re.compile(r"[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_HERTZ = re.compile(r"[mkg]?(hz|hertz)|1/s|rad/s(ec)?|(1/cm|cm\^?-1)", re.I)
SECONDS = {symbol: seconds for symbol, seconds, _ in _UNITS}
EXAMPLES = "such as s, ms, us, min, h, d or yr"


def symbol_of(unit: str) -> str | None:
    """That of a unit of time, however it is spelled; None if it is not one."""
    unit = unit.strip("()[] .")
    return _spelled(unit) if len(unit) <= _LONGEST else None


@lru_cache(maxsize=1024)
def _spelled(unit: str) -> str | None:
    spelled = (symbol for symbol, _, pattern in _UNITS if re.fullmatch(pattern, unit.lower()))
    return _ANNUM.get(unit) or next(spelled, None)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    return SECONDS.get(symbol_of(unit) or "")


def words_of(label: str) -> list[str]:
    """Those of "TimeUS" and "time_us" too."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[:200]))


def unit_in(label: str) -> str:
    """What stands where a unit would, in a label such as "Time (ms)", "t/s" or "time_us"."""
    match = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$|[_/ ]([^_/ ]+)$", label)
    return (match[1] or match[2] or "") if match else ""


def time_unit_of(unit: str) -> str | None:
    """The symbol in a text that is there to state a unit, such as "ms" or "hours since 2020"."""
    first = re.sub(r"^(in|en|cal|decimal|unix|elapsed) | .*|,.*", "", unit.strip("()[] "))
    return symbol_of(unit) or symbol_of(first)


def bare_unit(word: str) -> str | None:
    """The symbol of a word that is a unit of time even where nothing marks it as a unit."""
    return None if word.lower() in _ONLY_IN_BRACKETS else symbol_of(word)


def time_unit_in(label: str) -> str | None:
    """The symbol of the unit of time that a heading names, in brackets or as a word."""
    if brackets := _BRACKETS.findall(label[:200]):
        return next(filter(None, map(time_unit_of, brackets)), None)
    if re.fullmatch(r"(t|time|age) ?[/,] ?[^\W\d]+", label, re.I):
        return symbol_of(words_of(label)[-1])
    if re.search(r"[^\W\d_]/[^\W\d_]{1,3}$", label) and not re.match("(?i)t|zeit", label):
        return None  # a quotient, such as m/s
    *others, last = words_of(label) or [""]
    ending = [last] * label.endswith(last)
    return next(filter(None, map(bare_unit, [*ending, *(w for w in others if len(w) > 2)])), None)


def claimed_units(unit: str, label: str) -> list[str]:
    """The texts that claim to be a column's unit, whether or not they are known."""
    return [
        text for text in (unit, *_BRACKETS.findall(label[:200])) if not _REMARK.fullmatch(text[:80])
    ]


def is_hertz(unit: str) -> bool:
    return bool(_HERTZ.fullmatch(unit.strip("()[] ")))


def spectrum(axis: str) -> InputError:
    return InputError(
        f"the file is a spectrum, since {axis} is a frequency; save the waveform that it was made "
        "from"
    )


def unknown_unit(what: str, unit: str) -> InputError:
    if is_hertz(unit):
        return spectrum(what)
    return InputError(
        f"{what} is in {shown(unit.strip('()[] '))}, which is no known unit of time; set time_unit "
        f"(--time-unit) to one, {EXAMPLES}, or give sample_rate (--sample-rate)"
    )
