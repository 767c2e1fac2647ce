"""`--frame` on a pipe of WAV or of bare samples: a row for each frame as it arrives."""

import json
import sys
from collections.abc import Iterator
from typing import Any

from .. import InputError
from .._result import RESULT_FORMAT
from ..captures._binary import NUMPY_NAMES, RAW_TYPES
from ..captures._chunks import Decoder
from ..captures._pipes import is_pipe
from ..captures._wav_stream import WavStream
from ..present._csv import write_csv
from ..present._tables import frame_rows
from ..present._text import Answer, warnings_by_kind
from ..tones._inputs import checked_rate, framing
from ..tones._span import ends_of, samples_before
from ..tones._stream import Stream
from ._job import Job
from ._limits import UNMET, judged
from ._text import tell

_PIECE = 2**20
_COLUMN = 14  # characters; a live table cannot wait to see its widest cell


def raw_type(options: Any) -> str | None:
    if options.format in (*RAW_TYPES, *NUMPY_NAMES):
        return options.dtype or options.format
    return options.dtype if options.format in (None, "raw") else None


def may_be_live(options: Any) -> bool:
    """Whether it is, for a pipe that is not of bare samples, its first bytes tell."""
    elsewhere = options.plot or options.server or options.scheduler or options.band
    needs_all = vars(options).get("channels") or options.partial
    if elsewhere or needs_all or not options.frame or len(options.files) > 1:
        return False
    is_overruled = options.missing or options.time_column or options.time_unit
    may_be_wav = options.format in (None, "wav") and not is_overruled
    return bool(raw_type(options) or may_be_wav) and is_pipe(options.files[0])


class _Output:
    """Prints rows in the form that was asked for, and tells of each change as it comes."""

    def __init__(self, options: Any, about: Answer) -> None:
        self._options, self._about = options, about
        self._told: set[tuple[str, str, int]] = set()
        self._headings: list[str] = []
        self._unmet: dict[str, str] = {}
        self._has_begun = self.has_failed = False

    def _tell_of(self, row: Answer) -> None:
        file, when = self._about["file"], f"at {row['start_time']:.9g} s"
        for kind, sentence in warnings_by_kind(row).items():
            if kind not in self._told or kind[0] == "too_slow":
                self._told.add(kind)
                tell(f"warning: {file}: {f'first {when}: ' * bool(row['frame'])}{sentence}")
        unmet = judged(row, self._options.limit)
        for text in (text for text in unmet if text not in self._unmet):
            tell(f"limit: {file}: {text} is not met {when}: {unmet[text]}")
        for text in (text for text in self._unmet if text not in unmet):
            tell(f"limit: {file}: {text} is met again {when}")
        self._unmet, self.has_failed = unmet, self.has_failed or bool(unmet)

    def _print_cells(self, row: Answer) -> None:
        """Cells that bring a new column add it to the headings, which are then printed."""
        for cells in frame_rows(self._about | {"frames": [row]}):
            if new := [name for name in cells if name not in self._headings]:
                self._headings += new
                print(" ".join(name.rjust(_COLUMN) for name in self._headings))
            print(" ".join(cells.get(name, "-").rjust(_COLUMN) for name in self._headings))

    def write(self, row: Answer) -> None:
        self._tell_of(row)
        if self._options.jsonl:
            print(json.dumps(row))
        elif self._options.json:
            print("," if self._has_begun else '{"frames": [\n', json.dumps(row), sep="")
        elif self._options.csv:
            write_csv(self._about | {"frames": [row]}, header=not self._has_begun)
        else:
            self._print_cells(row)
        self._has_begun = True

    def close(self, samples: int) -> None:
        """With `--json`, the rows are the usual document, however the stream stops."""
        if self._options.json and self._has_begun:
            print("],", json.dumps(self._about | {"samples": samples})[1:])


def _chunks(pipe: Any, size: int, decoder: Decoder, most: int) -> Iterator[Any]:
    """Of `size` bytes, and `most` samples, at most. No more is waited for."""
    while size and most and (piece := pipe.read1(min(_PIECE, size))):
        samples = decoder.samples(piece)[:most]
        size, most = size - len(piece), most - len(samples)
        yield samples


def _source(job: Job, options: Any, wav: WavStream | None) -> tuple[Decoder, float, Answer]:
    """What turns the pipe's bytes into samples, their rate, and what an answer says of them."""
    if job.missing or job.time_column or job.time_unit:
        raise InputError("--missing, --time-column and --time-unit do not go with a live pipe")
    if wav and job.interleaved not in (None, wav.channels):
        raise InputError(f"the WAV stream states {wav.channels} channels; leave --interleaved out")
    rate = job.sample_rate if job.sample_rate is not None or not wav else wav.sample_rate
    if rate is None:
        raise InputError("a pipe does not state its sample rate; give --sample-rate")
    dtype, count = (wav.dtype, wav.channels) if wav else (raw_type(options), job.interleaved)
    decoder = Decoder(dtype, count, job.channel)
    about: Answer = {"format": RESULT_FORMAT, "sample_rate": checked_rate(rate)}
    about |= {"channel": decoder.channel, "channels": decoder.channels}
    about |= {"file_format": "wav" if wav else "raw", "unit": "FS" if wav else decoder.unit}
    return decoder, rate, about | {"file": options.files[0]}


def live(job: Job, options: Any, pipe: Any, wav: WavStream | None) -> int:
    """Of a pipe whose next byte is its first sample's."""
    decoder, rate, about = _source(job, options, wav)
    frame, hop = framing(options.frame, job.hop, rate)
    skipped, last = (samples_before(at, rate, sys.maxsize) for at in ends_of(job.span or (0, None)))
    stream = Stream(job.plan(frame), frame, hop, rate, job.center_frequency, about["unit"], skipped)
    chunks = _chunks(pipe, (wav and wav.size) or sys.maxsize, decoder, last)
    output = _Output(options, about)
    try:
        for piece, results in stream.follow(
            chunks, backend=options.backend, workers=options.workers
        ):
            for place, found in enumerate(results):
                output.write(stream.row(piece, place, found, bool(job.trace)))
                if output.has_failed and options.fail_fast:
                    return UNMET
            sys.stdout.flush()
    except KeyboardInterrupt:  # the usual end of a stream that has none of its own
        if not output.has_failed:
            raise
    finally:
        output.close(samples := max(stream.samples - skipped, 0))
    if not stream.frames:
        read = f" in the span, of the {stream.samples / rate:.9g} s that were read" * bool(job.span)
        raise InputError(f"frame is {frame:,} samples, but the pipe gave only {samples:,}{read}")
    return UNMET if output.has_failed else 0
