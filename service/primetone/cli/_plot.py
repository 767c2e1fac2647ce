"""`--plot`: the picture as a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import InputError
from ..present._plot import figure_of
from ..present._text import Answer

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_PANELS = 24


def check_plot(path: str, files: Sequence[str]) -> None:
    """Before any work is done."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_SUFFIXES)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if len(files) > _MOST_PANELS:
        raise InputError(f"--plot draws {_MOST_PANELS} files at most, not {len(files)}")


def plot(answers: Sequence[Answer], path: str, within: Any, is_log: bool) -> None:
    try:
        figure_of(answers, within, is_log).savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
