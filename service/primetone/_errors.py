"""The exception tree, and the checks on single values that raise from it."""

import math
import numbers
import reprlib
from collections.abc import Collection


class PrimetoneError(Exception):
    """The base of every error that primetone raises."""


class InputError(PrimetoneError, ValueError):
    """An argument, a signal or a file cannot be used as given."""


class LimitError(InputError):
    """The work asked for is beyond a limit on samples or memory."""


class BackendError(PrimetoneError, RuntimeError):
    """A back end is not available, or its device has failed."""


class StoppedError(PrimetoneError):
    """The caller's `stop` function ended the work."""


class BackendWarning(UserWarning):
    """`backend="auto"` could not use a GPU, though there is an NVIDIA driver or CuPy."""


def shown(value: object) -> str:
    """A short, single-line rendering of a user's value, for a message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    return reprlib.repr(value)


def whole(name: str, value: object, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:  # the test for any integer is slow
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer, not {shown(value)}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {shown(int(value))}")
    return int(value)


def finite(name: str, value: object, above: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise InputError(f"{name} must be a number, not {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not above < number < math.inf:
        wanted = "finite" if above == -math.inf else f"finite and above {above:g}"
        raise InputError(f"{name} must be {wanted}, not {shown(value)}")
    return number


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {shown(value)}")
    return value


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {shown(value)}")
    return value


def not_finite() -> InputError:
    return InputError(
        "the signal has a sample that is NaN or infinite, or so large that sums overflow; "
        "remove or replace it"
    )
