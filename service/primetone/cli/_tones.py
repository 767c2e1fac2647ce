"""`primetone tones` and `primetone distortion`."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from .. import Adc, BackendError, InputError, PrimetoneError, find_bank_tones
from ..captures._channels import LAST_CHANNEL
from ..captures._pipes import is_pipe, open_pipe, spooled
from ..captures._read import MAX_BYTES
from ..captures._wav_stream import read_wav_header
from ..present._csv import write_csv
from ..present._tables import as_text, parts_of
from ..present._text import Answer, absence_of, reasons_of, warnings_of
from ._cluster import cluster_answers
from ._job import Job
from ._limits import UNMET, check_limits, unmet_in
from ._live import live, may_be_live, raw_type
from ._plot import check_plot, plot
from ._progress import progress
from ._text import tell

_OF_PLOT = ("trace", "waveform", "waterfall", "tracks")


def _local_answers(
    job: Job, files: list[str], how: dict[str, Any]
) -> Iterator[Answer | PrimetoneError]:
    for file in files:
        try:
            capture = job.read(file)
            watch = partial(progress, total=job.frame_count(capture), unit="frame")
            yield job.answer(capture, watch, **how)
        except BackendError:
            raise
        except PrimetoneError as error:
            yield error


def _bank_answer(job: Job, options: Any, how: dict[str, Any]) -> Answer:
    files, (low, high) = options.files, options.band
    meant = (
        f"--band makes a bank of converters, with a file for each; to search a part of one file's "
        f"band, use --within {low:.12g} {high:.12g}"
    )
    for flags, is_given in (
        ("--server, --scheduler or --frame", options.server or options.scheduler or job.frame),
        ("--within", job.band),
        ("--damped, --channels or --trace", job.damped or job.channels or options.trace),
        ("--from or --to", job.span),
    ):
        if is_given:
            raise InputError(f"--band does not go with {flags}" + f". {meant}" * (len(files) == 1))
    rates, delays = (
        options.rates or [job.sample_rate] * len(files),
        options.delays or [0] * len(files),
    )
    if not len(files) == len(rates) == len(delays):
        raise InputError(f"--rates and --delays need a value for each of the {len(files)} files")
    adcs = []
    for file, rate, delay in zip(files, rates, delays, strict=True):
        try:
            capture = job._replace(sample_rate=rate).read(file)
            if capture.times is not None:
                raise InputError("a bank needs evenly spaced samples, and these are not")
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        adcs.append(Adc(capture.samples, capture.sample_rate, delay))
    # One converter is a bank only where it undersamples the band.
    if len(adcs) == 1 and low < adcs[0].sample_rate / 2 and not (options.rates or options.delays):
        raise InputError(meant)
    return find_bank_tones(adcs, job.k, band=options.band, **how).to_dict()


def _answers(
    job: Job, options: Any, files: list[str]
) -> Iterable[tuple[str, Answer | PrimetoneError]]:
    """By the names that the user gave. The `files` are where they can be read."""
    how = {"backend": options.backend, "workers": options.workers}
    if options.band:
        return [(", ".join(files), _bank_answer(job, options, how))]
    if options.rates or options.delays:
        raise InputError("--rates and --delays need --band as well")
    if options.server:
        if job.interleaved:
            raise InputError("--interleaved does not go with --server")
        from ._remote import remote_answers  # httpx is slow to import

        answers = remote_answers(options.server, job, files)
    elif options.scheduler:
        if any(map(is_pipe, files)):
            raise InputError("a cluster's workers cannot read a pipe; save it as a file")
        answers = cluster_answers(options.scheduler, job, files, how)
    else:
        answers = _local_answers(job, files, how)
    return progress(zip(options.files, answers, strict=True), len(files), "file", prints=True)


def _untraced(answer: Answer) -> Answer:
    kept = {name: value for name, value in answer.items() if name not in _OF_PLOT}
    if "by_channel" in kept:
        kept["by_channel"] = list(map(_untraced, kept["by_channel"]))
    return kept


def _tell_of(answer: Answer, limits: Any) -> bool:
    """Gives whether it meets the limits."""
    told = {
        "unverified": reasons_of(answer),
        "no tones": filter(None, [absence_of(answer)]),
        "warning": warnings_of(answer),
        "limit": unmet_in(answer, limits),
    }
    for kind, sentences in told.items():
        for sentence in sentences:
            tell(f"{kind}: {answer['file']}: {sentence}")
    return not told["limit"]


def _lines_of(answer: Answer) -> Iterable[Answer]:
    if "frames" not in answer:
        return [answer]
    about = {name: answer[name] for name in ("file", "channel")}
    return (frame | {"frame": number} | about for number, frame in enumerate(answer["frames"]))


def _print_all(outcomes: Iterable[tuple[str, Answer | PrimetoneError]], options: Any) -> int:
    """A file that fails is reported, and the others still have their answers."""
    kept: list[Answer] = []
    done = failed = unmet = 0
    shown = _untraced if options.plot and not options.trace else dict
    try:
        for file, outcome in outcomes:
            if isinstance(outcome, PrimetoneError):
                tell(f"error: {file}: {outcome}")
                answer, failed = {"file": file, "error": str(outcome)}, failed + 1
            else:
                answer, done = outcome | {"file": file}, done + 1
                unmet += not _tell_of(answer, options.limit)
                if options.csv:
                    write_csv(answer, header=done == 1)
                elif not (options.json or options.jsonl):
                    print("\n" * (done > 1) + "\n".join(as_text(parts_of(answer))), flush=True)
            if options.jsonl:
                print("\n".join(map(json.dumps, _lines_of(shown(answer)))), flush=True)
            kept += [answer] * bool(options.json or options.plot)
            if unmet and options.fail_fast:
                break
    finally:  # what was computed is printed even after an interruption
        several = len(options.files) > 1 and not options.band
        if options.json and (done or (several and failed)):
            print(json.dumps(list(map(shown, kept)) if several else shown(kept[0]), indent=1))
    if options.plot and done:
        drawn = [answer for answer in kept if "error" not in answer]
        plot(drawn, options.plot, options.within or options.band, options.log)
    return 1 if failed else UNMET if unmet else 0


def tones(options: Any) -> int:
    if options.plot:
        check_plot(options.plot, options.files)
    if options.trace and not (options.json or options.jsonl):
        raise InputError("--trace needs --json or --jsonl as well")
    if len(options.channel or ()) > 1:
        tell(f"warning: {LAST_CHANNEL}")
    check_limits(options)
    (job := Job.of(options)).check()
    if not may_be_live(options):
        return _print_all(_answers(job, options, options.files), options)
    with open_pipe(name := options.files[0]) as pipe:
        wav, taken = (None, b"") if raw_type(options) else read_wav_header(pipe)
        if wav or raw_type(options):
            return live(job, options, pipe, wav)
        with spooled(pipe, name, MAX_BYTES, taken=taken) as path:
            return _print_all(_answers(job, options, [str(path)]), options)
