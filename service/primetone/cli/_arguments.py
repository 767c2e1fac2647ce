"""The command line's grammar."""

import argparse
import re
from decimal import Decimal
from typing import Any

from .. import __version__
from ..backends._choose import BACKENDS
from ..captures.resolve._units import seconds_in
from ..transform.plan._settings import METHODS

_POWERS = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_DECIMAL = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?) ?"
_NUMBER = _DECIMAL + "([kKMGT]?)"


def hertz(text: str) -> float:
    if not (match := re.fullmatch(_NUMBER + "(?:Hz|Sa?/s)?", text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a frequency, such as 48000, 2.4e6 or 10M"
        )
    return float(Decimal(match[1]).scaleb(_POWERS[match[2]]))


def seconds(text: str) -> float:
    match = re.fullmatch(_DECIMAL + r"([^\W\d]*)", text)
    if not match or not (unit := seconds_in(match[2] or "s")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time, such as 45, 250ms, 2min or 1h")
    return float(Decimal(match[1]) * Decimal(str(unit)))


def count(text: str) -> int:
    if power := re.fullmatch(r"(\d{1,3})(?:\*\*|\^)(\d{1,2})", text):
        return int(power[1]) ** int(power[2])
    match = re.fullmatch(_NUMBER, text)
    if not match or (value := Decimal(match[1]).scaleb(_POWERS[match[2]])) != int(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 4096 or 2^40")
    return int(value)


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command._negative_number_matcher = re.compile(r"-\.?\d")  # so that -5M and -1e6 are values
    return command


def _add_record(command: argparse.ArgumentParser) -> None:
    """What `tones` and `distortion` share."""
    add: Any = command.add_argument
    add("files", nargs="+", metavar="FILE", help="or - for standard input")
    add("--frame", type=count, metavar="N", help="samples in a frame, for an answer over time")
    add("--hop", type=count, metavar="N", help="samples between frames (default: the frame)")
    add("--from", dest="start", type=seconds, metavar="TIME", help="where to start, such as 250ms")
    add("--to", dest="end", type=seconds, metavar="TIME", help="where to end, such as 90s or 2min")

    add = command.add_argument_group("reading the file").add_argument
    add(
        "--channel",
        action="append",
        metavar="C",
        help='a name, a number from 0, or "iq" (default: the first signal)',
    )
    add("--sample-rate", type=hertz, metavar="HZ", help="overrides what the file says")
    add("--center-frequency", type=hertz, metavar="HZ")
    add("--format", help="where the content does not tell, such as csv or cf32")
    add("--dtype", help="the sample type of a raw file or block, such as cs16 or s16be")
    add("--encoding", help="of text, such as shift_jis")
    add("--decimal", choices=(".", ","), metavar="MARK", help='"." or ","')
    add("--time-column", metavar="C", help='the clock: a name, a number from 0, or "none"')
    add("--time-unit", metavar="UNIT", help="of the clock, such as ms or d; dmy or mdy for dates")
    add(
        "--missing",
        action="append",
        metavar="MARK",
        help='what marks a missing sample, such as -9999; "words" for any text, or "none"',
    )
    add("--partial", action="store_true", help="read the longest unbroken part of a damaged file")

    group = command.add_argument_group("output")
    add = group.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="as the server answers; a list, for several files")
    add("--csv", action="store_true", help="a row for each tone")
    add = group.add_argument
    add("--plot", metavar="OUT.png", help="draw the spectrum and the waveform (png, svg or pdf)")
    add("--log", action="store_true", help="with --plot: a logarithmic frequency axis")
    add("--trace", action="store_true", help="with --json: add the points that --plot draws")

    group = command.add_argument_group("where it runs")
    group.add_argument("--backend", choices=BACKENDS, default="auto")
    group.add_argument("--workers", type=count, metavar="N", help="CPU threads (default: all)")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--server", metavar="URL", help="upload to a server; its key is read from PRIMETONE_API_KEY"
    )
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers see the files")


def _add_tones(command: argparse.ArgumentParser) -> None:
    add: Any = command.add_argument
    add("-k", type=count, default=5, help="how many tones at most (default 5)")
    add("--channels", metavar="A,B|all", help="fit them together, for their gains and phases")
    add("--damped", action="store_true", default=None, help="a ring-down: give each decay and Q")
    add("--min-amplitude", type=float, metavar="A", help="the weakest tone that must be found")
    add("--dynamic-range", type=float, metavar="DB", help="how far under the strongest to search")
    add(
        "--within", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="the band that counts, in Hz"
    )
    add("--method", choices=("auto", "dense", "peel"), default="auto")
    _add_record(command)

    add = command.add_argument_group("a bank: one signal, and a file for each ADC").add_argument
    add("--band", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="where to search, in Hz")
    add("--rates", type=hertz, nargs="+", metavar="HZ", help="one for each file")
    add("--delays", type=float, nargs="+", metavar="S", help="of each file's first sample")


def _add_distortion(command: argparse.ArgumentParser) -> None:
    add: Any = command.add_argument
    add("--harmonics", type=count, default=6, metavar="N", help="the highest to count (default 6)")
    add(
        "--fold-aliases",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="count harmonics where they alias to, or else as noise",
    )
    add("--full-scale", type=float, metavar="A", help="a full-scale sine's peak, for ENOB")
    add("--tones", type=int, choices=(1, 2), default=1, help="2 for IMD3 and the intercept")
    add(
        "--within", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="the band that counts, in Hz"
    )
    add("--fundamental", type=hertz, metavar="HZ", help="near this (default: the strongest tone)")
    add("--weighting", choices=("A", "C"), help="of the noise and the harmonics")
    add(
        "--follow",
        action=argparse.BooleanOptionalAction,
        help="follow the source's drift (the default), or else fit a constant sine",
    )
    _add_record(command)
    command.set_defaults(band=None, rates=None, delays=None)


def _add_plan(command: argparse.ArgumentParser) -> None:
    add: Any = command.add_mutually_exclusive_group(required=True).add_argument
    add("--bandwidth", type=count, metavar="N", help="plan the grids of a transform")
    add("--band", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="propose rates for a bank")
    command.add_argument("-k", type=count, default=5, help="how many tones (default 5)")
    command.add_argument("--json", action="store_true", help="in full, as the server answers")

    add = command.add_argument_group("with --bandwidth").add_argument
    add("--method", choices=METHODS, default="auto")
    add("--no-certify", dest="certify", action="store_false", help='stop at "checked"')
    add("--adaptive", action="store_true", help="the first grids only; later ones suit the fit")
    add("--sparsity", type=count, metavar="N", help="the most tones there are, if more than k")
    add("--dynamic-range", type=float, metavar="DB", help="weaker tones need not be found")
    add("--source", choices=("sampler", "array"), default="sampler")
    add("--seed", type=count, default=0, help="of the randomized method")
    add("--constants", choices=("tight", "paper"), default="tight")
    add("--decay", choices=("algebraic", "exponential"), help="in place of --sparsity")
    add("--decay-rate", type=float, metavar="P")
    add("--delta", type=float, help="the share by which the error may exceed the best")

    add = command.add_argument_group("with --band").add_argument
    add("--max-rate", type=hertz, metavar="HZ", help="the fastest ADC clock")
    add("--iq", action="store_true", help="the converters give I and Q")


def _add_serve(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--host", help="default 127.0.0.1; any other needs PRIMETONE_API_KEYS")
    add("--port", type=int, help="default 8000; 0 takes a free one")
    add("--backend", choices=BACKENDS)
    add("--threads", type=int, metavar="N", help="for each CPU worker (default: all cores)")
    add("--allow-anonymous", action="store_true", default=None, help="waive keys on any address")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="primetone", description="A sparse Fourier transform.")
    top.add_argument("--version", action="version", version=f"primetone {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_tones(_command(commands, "tones", "find the tones in instrument files"))
    _add_distortion(_command(commands, "distortion", "measure THD, SNR, SINAD, SFDR and ENOB"))
    _add_plan(_command(commands, "plan", "say what to sample: grids, or rates for a bank of ADCs"))
    _add_serve(_command(commands, "serve", "run the server; PRIMETONE_* variables set its limits"))
    doctor = _command(commands, "doctor", "test the back ends, and list the extras")
    doctor.add_argument("--backend", choices=BACKENDS, help="cuda: fail unless the GPU works")
    return top
