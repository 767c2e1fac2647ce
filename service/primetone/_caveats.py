"""The sentences in `warnings`. docs/warnings.md lists their codes."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self


class Caveat(str):
    """A sentence for people, with a `code` for programs. It compares as its words do."""

    code: str

    def __new__(cls, code: str, sentence: str) -> Self:
        made = super().__new__(cls, sentence)
        made.code = code
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self))


def warn_caller(sentence: str, category: type[Warning]) -> None:
    """For what cannot wait for an answer. The warning names the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("primetone."):
        level, frame = level + 1, frame.f_back
    warnings.warn(sentence, category, stacklevel=level)


def as_caveats(sentences: Iterable[str]) -> tuple[Caveat, ...]:
    """A caller's own sentences get the general code."""
    listed = [sentences] if isinstance(sentences, str) else sentences
    return tuple(each if isinstance(each, Caveat) else Caveat("other", each) for each in listed)


def warning_fields(sentences: Sequence[str]) -> dict[str, list[str]]:
    """As an answer holds them, in types that JSON has."""
    if not sentences:
        return {"warnings": [], "warning_codes": []}
    caveats = as_caveats(sentences)
    return {"warnings": list(map(str, caveats)), "warning_codes": [each.code for each in caveats]}


def warned(answer: dict[str, Any], *caveats: Caveat) -> dict[str, Any]:
    """The answer, with these before its own warnings."""
    more = warning_fields(caveats)
    return answer | {name: [*more[name], *answer.get(name, ())] for name in more}
