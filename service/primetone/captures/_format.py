"""What a file in `formats` must offer, and the table of them all."""

import importlib
import pkgutil
import re
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

from .._caveats import Caveat
from ._capture import Found, Wanted

HEAD_BYTES = 8192
_STRAY_NULS = 8  # that some loggers leave between their lines


class Fit(IntEnum):
    """How sure a format is of a file. The surest is taken."""

    NONE = 0
    FALLBACK = 1
    POSSIBLE = 2
    LIKELY = 3  # a short mark, with which bare samples could begin by chance
    TOLD = 4  # bare samples, since the user gives their type
    FRAMED = 5
    SUFFIX = 6
    SIGNATURE = 7
    NAMED = 8


class Head(NamedTuple):
    path: Path
    data: bytes  # the file's first
    text: bytes | None  # the same without any byte-order mark or padding, unless they are binary
    dtype: str | None

    @classmethod
    def of(cls, path: Path, data: bytes, dtype: str | None) -> "Head":
        text = data.lstrip(b"\xef\xbb\xbf\xfe\xff\0")
        zeros = max(data[:200:2].count(0), data[1:200:2].count(0))
        is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff") or zeros > 90
        if is_wide or text.count(0) <= min(_STRAY_NULS, text.count(b"\n")):
            text = text.replace(b"\0", b"")
        is_binary = re.search(rb"[\0-\x08\x0e-\x19]", text[: 64 if is_wide else 4096]) or not text
        return cls(path, data, None if is_binary else text, dtype)

    @property
    def suffix(self) -> str:
        return self.path.suffix[1:].lower()

    def begins(self, pattern: bytes) -> bool:
        return bool(re.match(pattern, self.data, re.DOTALL))

    def reads(self, pattern: bytes) -> bool:
        return bool(self.text and re.match(pattern, self.text, re.DOTALL))


class Format(NamedTuple):
    """A container has `unpack` in place of `read`: it fills a folder and names the file to read."""

    name: str
    fit: Callable[[Head], Fit]
    read: Callable[[Path, Wanted], Found] | None
    pair: tuple[str, ...] = ()  # the suffixes of a recording that is two files
    unpack: Callable[[Path, Wanted, Path], tuple[Path, tuple[Caveat, ...]]] | None = None


def signature(pattern: bytes, fit: Fit = Fit.SIGNATURE) -> Callable[[Head], Fit]:
    return lambda head: fit if head.begins(pattern) else Fit.NONE


@cache
def formats() -> dict[str, Format]:
    """Each module of `formats` lists its own in `FORMATS`. It imports its library only to read."""
    package = importlib.import_module(".formats", __package__)
    names = sorted(module.name for module in pkgutil.iter_modules(package.__path__))
    modules = (importlib.import_module(f".{name}", package.__name__) for name in names)
    return {each.name: each for module in modules for each in module.FORMATS}


def is_pair(names: list[str]) -> bool:
    suffixes = sorted(Path(name).suffix.lower() for name in names)
    return any(suffixes == sorted(each.pair) for each in formats().values() if each.pair)


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either case."""
    others = (path.with_suffix(case) for case in (suffix, suffix.upper()))
    return next((other for other in others if other.is_file()), None)


def files_of(path: Path) -> list[Path]:
    """With the other file of its pair, if that is there."""
    suffix = path.suffix.lower()
    ends = (end for each in formats().values() if suffix in each.pair for end in each.pair)
    return [path, *filter(None, (beside(path, end) for end in ends if end != suffix))]
