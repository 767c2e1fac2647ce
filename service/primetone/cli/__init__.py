"""The `primetone` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import PrimetoneError
from ._arguments import parsed
from ._doctor import doctor
from ._plan import plan
from ._text import tell
from ._tones import tones

__all__ = ["main"]

_IS_WINDOWS = os.name == "nt"


def _serve(options: Any) -> int:
    from ..server._run import serve  # FastAPI is slow to import

    names = ("host", "port", "backend", "threads", "allow_anonymous")
    serve(**{name: value for name in names if (value := getattr(options, name)) is not None})
    return 0


_COMMANDS = {"tones": tones, "distortion": tones, "plan": plan, "serve": _serve, "doctor": doctor}


def _set_encoding(stream: Any) -> None:
    """Windows would write a pipe or a file in its legacy code page."""
    if reconfigure := getattr(stream, "reconfigure", None):
        is_legacy = _IS_WINDOWS and not os.environ.get("PYTHONIOENCODING")
        reconfigure(encoding="utf-8" if is_legacy else None, errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0; with 1 after an error; with 2 for a command line that cannot be parsed; or with
    3 where a `--limit` is not met."""
    for stream in (sys.stdout, sys.stderr):
        _set_encoding(stream)
    options = parsed(arguments)
    command = _COMMANDS[options.command]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(str(message))
            status = command(options)
        sys.stdout.flush()
        return status
    except PrimetoneError as error:
        tell(f"error: {error}")
    except MemoryError:
        tell("error: out of memory; use --frame, or a lower -k")
    except BrokenPipeError:  # as in `primetone plan | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 1
