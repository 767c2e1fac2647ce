"""The command line's grammar."""

import argparse
import difflib
import glob
import os
import re
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

from .. import __version__
from ..backends._choose import BACKENDS
from ..transform.plan._settings import METHODS
from ._limits import limit_for
from ._numbers import count, hertz, length, seconds

_PURPOSE = (
    "Finds the tones in a recorded or a live signal: their frequencies, amplitudes and phases, how "
    "they change over time, and how distorted they are. It reads instruments' files as they were "
    "saved, and says how far each answer can be trusted."
)
_EXAMPLES = """examples:
  primetone tones scope.csv --channel CH2 --plot tones.png
  primetone distortion adc.wav --limit "thd_n_db<-90"
  arecord -f S16_LE -r 48000 | primetone tones - --frame 100ms

`primetone COMMAND --help` lists a command's options."""
_OTHER_NAMES = {"--band": "--within", "--start": "--from", "--end": "--to", "--fs": "--sample-rate"}


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command._negative_number_matcher = re.compile(r"-\.?\d")  # so that -5M and -1e6 are values
    command.set_defaults(parser=command)
    return command


def _add_record(command: argparse.ArgumentParser, name: str, limit: str) -> None:
    """What `tones` and `distortion` share."""
    add: Any = command.add_argument
    add("files", nargs="+", metavar="FILE", help="or - for standard input")
    add("--frame", type=length, metavar="N", help="samples or a time, as 100ms: answer each frame")
    add("--hop", type=length, metavar="N", help="from one frame to the next (default: the frame)")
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
    add("--interleaved", type=count, metavar="N", help="channels that take turns in raw samples")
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
    add("--jsonl", action="store_true", help="a line of JSON for each frame, or for each file")
    add("--csv", action="store_true", help="a row for each tone")
    add = group.add_argument
    add("--plot", metavar="OUT.png", help="draw the spectrum and the waveform (png, svg or pdf)")
    add("--log", action="store_true", help="with --plot: a logarithmic frequency axis")
    add("--trace", action="store_true", help="with JSON: add the points that --plot draws")
    add(
        "--limit",
        action="append",
        type=partial(limit_for, name),
        default=[],
        help=f'such as "{limit}"; the exit status is 3 unless every frame and file meets it',
    )
    add("--fail-fast", action="store_true", help="with --limit: stop at the first that does not")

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
    _add_record(command, "tones", "frequency>49.9")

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
    _add_record(command, "distortion", "thd_n_db<-90")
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
    top = argparse.ArgumentParser(
        prog="primetone",
        description=textwrap.fill(_PURPOSE, 78),
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"primetone {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_tones(_command(commands, "tones", "find the tones in instrument files"))
    _add_distortion(_command(commands, "distortion", "measure THD, SNR, SINAD, SFDR and ENOB"))
    _add_plan(_command(commands, "plan", "say what to sample: grids, or rates for a bank of ADCs"))
    _add_serve(_command(commands, "serve", "run the server; PRIMETONE_* variables set its limits"))
    doctor = _command(commands, "doctor", "test the back ends, and list the extras")
    doctor.add_argument("--backend", choices=BACKENDS, help="cuda: fail unless the GPU works")
    return top


def _meant(flag: str, known: Sequence[str]) -> str | None:
    name = "--" + flag.partition("=")[0].lstrip("-").lower().replace("_", "-")
    holding = [each for each in known if len(name) > 3 and name[2:] in each]
    near = [_OTHER_NAMES.get(name), name[1:], *difflib.get_close_matches(name, known, 1, 0.8)]
    near += [*sorted(holding, key=len), *difflib.get_close_matches(name, known, 1, 0.7)]
    return next((each for each in near if each in known), None)


def _expanded(name: str) -> list[str]:
    """The shells of Windows leave wildcards to the program."""
    if os.path.exists(name) or not re.search(r"[*?]", name):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]


def parsed(arguments: Sequence[str] | None) -> Any:
    options, unknown = parser().parse_known_args(arguments)
    if unknown:
        known = list(options.parser._option_string_actions)
        flags = (each for each in unknown if re.match("--?[a-zA-Z]", each))
        meant = [each for flag in flags if (each := _meant(flag, known))]
        hint = f"; did you mean {' and '.join(meant)}?" * bool(meant)
        options.parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    if "files" in options:
        options.files = [each for name in options.files for each in _expanded(name)]
    return options
