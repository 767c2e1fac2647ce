"""An answer's frames, channels and warnings, as text."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

Answer = dict[str, Any]

_MOST_WARNINGS = 8  # for one file; each frame may have its own


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def frames_of(answer: Answer) -> list[Answer]:
    return answer.get("frames", [answer])


def reasons_of(answer: Answer) -> list[str]:
    """Why it, or any of its frames, is unverified."""
    unverified = (frame for frame in frames_of(answer) if frame["status"] == "unverified")
    return list(dict.fromkeys(frame["reason"] for frame in unverified if frame["reason"]))


def absence_of(answer: Answer) -> str | None:
    """Why no frame has a tone, unless that is told as a warning or as what is unverified."""
    frames = frames_of(answer)
    if not frames or any(frame["tones"] for frame in frames) or reasons_of(answer):
        return None
    reason: str | None = frames[0]["reason"]
    return None if reason in frames[0].get("warnings", ()) else reason


def channels_of(frame: Answer) -> list[Answer]:
    return frame.get("by_channel", [frame])


def warnings_by_kind(frame: Answer) -> dict[tuple[str, str, int], str]:
    """Sentences of two frames have one key if they have one code and hold for the same channels.
    One that holds for only some of the channels names them."""
    channels = channels_of(frame)
    codes: dict[str, str] = {}
    for each in channels:
        sentences: Sequence[str] = each.get("warnings", ())  # an older server gives no codes
        codes.update(zip(sentences, each.get("warning_codes", sentences), strict=True))
    told: dict[tuple[str, str, int], str] = {}
    repeats: Counter[tuple[str, str]] = Counter()
    for sentence, code in codes.items():
        some = [each.get("channel", "") for each in channels if sentence in each["warnings"]]
        where = f"in {', '.join(some)}: " if len(some) < len(channels) else ""
        repeats[code, where] += 1
        told[code, where, repeats[code, where]] = where + sentence
    return told


def warnings_of(answer: Answer) -> Iterator[str]:
    """Each kind once, with the number of frames that it holds for."""
    frames, kinds = frames_of(answer), defaultdict(list)
    if "frames" in answer:
        yield from answer.get("warnings", ())
    for frame in frames:
        for kind, sentence in warnings_by_kind(frame).items():
            kinds[kind].append(sentence)
    for alike in sorted(kinds.values(), key=len, reverse=True)[:_MOST_WARNINGS]:
        example = ", for example" * (len(set(alike)) > 1)
        counted = f"in {len(alike):,} of {len(frames):,} frames{example}: "
        yield counted + alike[0] if example or len(alike) < len(frames) else alike[0]
    if len(kinds) > _MOST_WARNINGS:
        yield f"and {len(kinds) - _MOST_WARNINGS:,} more; JSON and CSV have them all"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)).rstrip()
