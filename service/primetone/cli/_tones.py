"""`primetone tones` and `primetone distortion`."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from .. import Adc, BackendError, InputError, PrimetoneError, find_bank_tones
from ..captures._channels import LAST_CHANNEL
from ..captures._pipes import is_pipe
from ._cluster import cluster_answers
from ._job import Job
from ._live import is_live, live
from ._plot import check_plot, plot
from ._progress import progress
from ._tables import table, write_csv
from ._text import Answer, absence_of, reasons_of, tell, warnings_of

_OF_PLOT = ("trace", "waveform", "waterfall")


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
    files = options.files
    if options.server or options.scheduler or job.frame or job.band:
        raise InputError("--band does not go with --server, --scheduler, --frame or --within")
    if job.damped or job.channels or options.trace:
        raise InputError("--band does not go with --damped, --channels or --trace")
    if job.span:
        raise InputError("--band does not go with --from or --to")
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
    return find_bank_tones(adcs, job.k, band=options.band, **how).to_dict()


def _answers(options: Any) -> Iterable[tuple[str, Answer | PrimetoneError]]:
    job, files = Job.of(options), options.files
    job.check()
    how = {"backend": options.backend, "workers": options.workers}
    if options.band:
        return [(", ".join(files), _bank_answer(job, options, how))]
    if options.rates or options.delays:
        raise InputError("--rates and --delays need --band as well")
    if options.server:
        from ._remote import remote_answers  # httpx is slow to import

        answers = remote_answers(options.server, job, files)
    elif options.scheduler:
        if any(map(is_pipe, files)):
            raise InputError("a cluster's workers cannot read a pipe; save it as a file")
        answers = cluster_answers(options.scheduler, job, files, how)
    else:
        answers = _local_answers(job, files, how)
    return progress(zip(files, answers, strict=True), len(files), "file", prints=True)


def _untraced(answer: Answer) -> Answer:
    kept = {name: value for name, value in answer.items() if name not in _OF_PLOT}
    if "by_channel" in kept:
        kept["by_channel"] = list(map(_untraced, kept["by_channel"]))
    return kept


def tones(options: Any) -> int:
    """A file that fails is reported, and the others still have their answers."""
    if options.plot:
        check_plot(options.plot, options.files)
    if options.trace and not options.json:
        raise InputError("--trace needs --json as well")
    if len(options.channel or ()) > 1:
        tell(f"warning: {LAST_CHANNEL}")
    if is_live(options):
        return live(Job.of(options), options)
    kept: list[Answer] = []
    done = failed = 0
    try:
        for file, outcome in _answers(options):
            if isinstance(outcome, PrimetoneError):
                tell(f"error: {file}: {outcome}")
                kept.append({"file": file, "error": str(outcome)})
                failed += 1
                continue
            answer = outcome | {"file": file}
            for reason in reasons_of(answer):
                tell(f"unverified: {file}: {reason}")
            if sentence := absence_of(answer):
                tell(f"no tones: {file}: {sentence}")
            for sentence in warnings_of(answer):
                tell(f"warning: {file}: {sentence}")
            if options.csv:
                write_csv(answer, header=not done)
            elif not options.json:
                print("\n" * bool(done) + "\n".join(table(answer)), flush=True)
            kept += [answer] * bool(options.json or options.plot)
            done += 1
    finally:  # what was computed is printed even after an interruption
        several = len(options.files) > 1 and not options.band
        if options.json and (done or (several and failed)):
            shown = kept if options.trace or not options.plot else list(map(_untraced, kept))
            print(json.dumps(shown if several else shown[0], indent=1))
    if options.plot and done:
        drawn = [answer for answer in kept if "error" not in answer]
        plot(drawn, options.plot, options.within or options.band, options.log)
    return int(failed > 0)
