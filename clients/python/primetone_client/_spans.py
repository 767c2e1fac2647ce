"""`span`. Even samples are cut here, by the library's rule, so that the others are not sent."""

import math
from bisect import bisect_left
from numbers import Real
from typing import Any, NamedTuple

from ._errors import InputError
from ._inputs import warned


def _pair(span: Any) -> tuple[float | None, float | None]:
    try:
        start, end = span
        if all(each is None or isinstance(each, Real) for each in (start, end)):
            return None if start is None else float(start), None if end is None else float(end)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"span must be a pair (start, end) in seconds, not {span!r:.60}")


def span_as_text(span: Any) -> str | None:
    """For the server to cut. Both a query and JSON can hold it in this form."""
    if span is None:
        return None
    return ",".join("" if each is None else repr(each) for each in _pair(span))


class Part(NamedTuple):
    """What is sent of a record. Without a `start`, that is all of it."""

    rows: range
    start: float | None = None
    warning: str | None = None

    def of(self, samples: Any) -> Any:
        if self.start is None:
            return samples
        cut = getattr(samples, "part", samples.__getitem__)  # a capture's samples stay mapped
        return cut(slice(self.rows.start, self.rows.stop))

    def placed(self, answer: dict[str, Any]) -> dict[str, Any]:
        """The server's answer for this part, with its times counted from the record's start."""
        if self.start is None:
            return answer
        for each in answer.get("frames") or answer.get("by_channel") or ():
            self.placed(each)
        for points in filter(None, map(answer.get, ("waveform", "waterfall"))):
            points["times"] = [self.start + time for time in points["times"]]
        if "time" in answer:
            answer["time"] = [self.start + time for time in answer["time"]]
        elif "tones" in answer:
            answer["start_time"] = self.start + (answer["start_time"] or 0)
        else:
            return answer
        return warned(answer, [("span_shortened", self.warning)] if self.warning else [])


def part_to_send(count: int, options: dict[str, Any]) -> tuple[Part, dict[str, Any]]:
    """And the options for that part. Samples with `times` are left for the server to cut."""
    span, places = options.get("span"), range(count)
    if span is None:
        return Part(places), options
    if options.get("times") is not None:
        return Part(places), options | {"span": span_as_text(span)}
    given = options["sample_rate"]
    if not 0 < (rate := float(given) if isinstance(given, Real) else math.nan) < math.inf:
        raise InputError(f"sample_rate must be finite and above 0, not {given!r:.60}")
    stated, duration = _pair(span), count / rate
    start, end = stated[0] or 0.0, math.inf if stated[1] is None else stated[1]
    rows = range(*(bisect_left(places, at, key=lambda n: n / rate) for at in (start, end)))
    if not (rows and start >= 0 and all(math.isfinite(each or 0) for each in stated)):
        raise InputError(
            f"span must be finite, start in the record and hold some of its samples, and {stated} "
            f"does not; the record is {duration:.9g} s long"
        )
    told = f"The span ends at {end:.9g} s, but the record is only {duration:.9g} s long."
    is_shortened = duration + 1 / rate < end < math.inf
    return Part(rows, rows.start / rate, told if is_shortened else None), options | {"span": None}
