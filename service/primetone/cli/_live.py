"""`--frame` on a pipe of bare samples: each frame is answered as it arrives, in constant memory."""

import json
import sys
from collections.abc import Hashable, Iterator
from typing import Any

from .. import Capture, InputError
from .._errors import finite
from .._result import RESULT_FORMAT
from ..captures._binary import NUMPY_NAMES, RAW_TYPES, sample_unit
from ..captures._pipes import is_pipe, open_pipe
from ..tones._answers import frame_answers
from ..tones._framer import Framer
from ..tones._span import ends_of, samples_before
from ._job import Job
from ._tables import frame_rows, write_csv
from ._text import Answer, tell, warnings_by_kind

_PIECE = 2**20
_COLUMN = 14  # characters; a live table cannot wait to see its widest cell
_MOST_TOLD = 8  # kinds of warning


def _dtype(options: Any) -> str | None:
    if options.format in (*RAW_TYPES, *NUMPY_NAMES):
        return options.dtype or options.format
    return options.dtype if options.format in (None, "raw") else None


def is_live(options: Any) -> bool:
    elsewhere = (
        options.plot or options.server or options.scheduler or options.band or options.channel
    )
    is_raw = options.frame and _dtype(options) and not (elsewhere or vars(options).get("channels"))
    return bool(is_raw) and len(options.files) == 1 and is_pipe(options.files[0])


def _batches(job: Job, options: Any, framer: Framer, about: Answer) -> Iterator[list[Answer]]:
    plan, rate = job.plan(framer.frame), finite("sample_rate", about["sample_rate"], above=0)
    how, size = {"backend": options.backend, "workers": options.workers}, 0
    ends = ends_of(job.span or (None, None))
    skipped, last = (samples_before(at, rate, sys.maxsize) for at in ends)
    width = framer.width
    with open_pipe(options.files[0]) as pipe:
        while piece := pipe.read1(min(_PIECE, last * width - size)):
            framer.add(piece[max(skipped * width - size, 0) :])
            about["samples"] = max((size := size + len(piece)) // width - skipped, 0)
            while framer.ready:
                samples, first = framer.take()
                capture = Capture(samples, rate, job.center_frequency, unit=about["unit"])
                cut = capture, plan, framer.frame, framer.hop
                yield [
                    each | {"start_time": (skipped + n * framer.hop) / rate + each.get("onset", 0)}
                    for n, each in enumerate(frame_answers(*cut, bool(job.trace), **how), first)
                ]
    if not framer.done:
        read = f" in the span, of the {size // width / rate:.9g} s that were read" * bool(job.span)
        raise InputError(
            f"frame is {framer.frame:,} samples, but the pipe gave only {about['samples']:,}{read}"
        )


def _print_rows(frames: list[Answer], unit: str | None, headings: list[str]) -> None:
    """A row that brings a new column adds it to the `headings`, which are then printed."""
    for row in frame_rows({"frames": frames, "unit": unit}):
        if new := [name for name in row if name not in headings]:
            headings += new
            print(" ".join(name.rjust(_COLUMN) for name in headings))
        print(" ".join(row.get(name, "-").rjust(_COLUMN) for name in headings))


def live(job: Job, options: Any) -> int:
    """With `--json`: the usual document, a frame to a line, closed however the stream stops."""
    job.check()
    if job.sample_rate is None:
        raise InputError("a pipe does not state its sample rate; give --sample-rate")
    if job.missing or job.time_column or job.time_unit:
        raise InputError("--missing, --time-column and --time-unit do not go with a live pipe")
    dtype, file = _dtype(options) or "", options.files[0]
    about = {
        "format": RESULT_FORMAT,
        "sample_rate": job.sample_rate,
        "channel": "0",
        "channels": ["0"],
    }
    about |= {"file_format": "raw", "samples": 0, "unit": sample_unit(dtype), "file": file}
    told: set[Hashable] = set()
    headings: list[str] = []
    has_begun = False
    try:
        for frames in _batches(job, options, Framer(dtype, options.frame, job.hop), about):
            for kind, sentence in (w for each in frames for w in warnings_by_kind(each).items()):
                if kind not in told and len(told) < _MOST_TOLD:
                    told.add(kind)
                    tell(f"warning: {file}: {sentence}")
            if options.json:
                lines = ",\n".join(map(json.dumps, frames))
                print("," if has_begun else '{"frames": [\n', lines, sep="")
            elif options.csv:
                write_csv(about | {"frames": frames}, header=not has_begun)
            else:
                _print_rows(frames, sample_unit(dtype), headings)
            has_begun = True
            sys.stdout.flush()
    finally:
        if options.json and has_begun:
            print("],", json.dumps(about)[1:])
    return 0
