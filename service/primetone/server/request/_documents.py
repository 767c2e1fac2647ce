"""Where a request's JSON lies in its body, and whether that is a request or a data file.

An envelope is a document's length in 4 little-endian bytes, the document, and then samples.
"""

import codecs
import json
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ... import InputError
from .._problems import over
from .._settings import Settings
from ._body import IN_MEMORY, Buffer, mapped
from ._spool import Folder, disk_errors

ENVELOPE = "application/vnd.primetone.samples"
SNIFFED = 16  # bytes that tell whether a body may be JSON
_PIECE = 2**20  # bytes for one call that holds the interpreter
_OVERLAP = 256  # bytes, so that no key and its value lie in two pieces only
_MARKS = b"\xef\xbb\xbf\xfe\xff\0"  # of byte order, and the zeros of UTF-16 and UTF-32
_OPENING = re.compile(rb'\s*(\{\s*("|$)|$)')
_KIND = re.compile(rb'"kind"\s*:\s*"(samples|channels|streams|bank|tones|expression)"')
_SIGNAL = re.compile(rb'"signal"\s*:\s*\{')
_OF_SIGNAL = re.compile(rb'"(kind|re|streams|count)"\s*:')

Poll = Callable[[], None]  # raises once the work is no longer wanted


class Text(NamedTuple):
    """A part of a buffer, which may be far larger than memory."""

    buffer: Buffer
    start: int
    end: int

    def pieces(self, poll: Poll, overlap: int = 0) -> Iterator[bytes]:
        for first in range(self.start, self.end, _PIECE):
            poll()
            yield self.buffer[first : min(first + _PIECE + overlap, self.end)]


def looks_enveloped(head: bytes) -> bool:
    return head[4:5] == b"{" and head[3] < ord("\t") and bool(head[:4].strip(_MARKS))


def looks_like_json(head: bytes) -> bool:
    text = head[:SNIFFED].translate(None, _MARKS)
    return bool(text and _OPENING.match(text))


def json_span(head: bytes, size: int, is_enveloped: bool) -> tuple[int, int]:
    """Where the JSON of a body starts and ends, if the body is whole."""
    return (4, 4 + int.from_bytes(head[:4], "little")) if is_enveloped else (0, size)


def is_request(text: Text, settings: Settings, poll: Poll) -> bool:
    """One with a mistake in it is a request too, so that the mistake is named."""
    if text.end > len(text.buffer):
        return False
    has_signal, end = False, min(text.end, text.start + settings.max_json_bytes)
    for piece in text._replace(end=end).pieces(poll, _OVERLAP):
        piece = piece.replace(b"\0", b"")
        signal = None if has_signal else _SIGNAL.search(piece)
        has_signal = has_signal or bool(signal)
        after = signal.end() if signal else 0
        if _KIND.search(piece) or (has_signal and _OF_SIGNAL.search(piece, after)):
            return True
    return False


def as_utf8(text: Text, folder: Folder, settings: Settings, poll: Poll) -> Text:
    """Long text in another encoding is written to the folder."""
    if text.end > len(text.buffer):
        raise InputError("the envelope is shorter than the length that it begins with")
    if text.end - text.start > settings.max_json_bytes:
        raise over("max_json_bytes", settings.max_json_bytes, "the JSON's size in bytes", 413)
    encoding = json.detect_encoding(text.buffer[text.start : min(text.start + 4, text.end)])
    if encoding.startswith("utf-8"):
        return text._replace(start=text.start + len(codecs.BOM_UTF8) * (encoding != "utf-8"))
    pieces = map(str.encode, codecs.iterdecode(text.pieces(poll), encoding, "replace"))
    if text.end - text.start <= IN_MEMORY:
        return Text(joined := b"".join(pieces), 0, len(joined))
    with disk_errors(), (path := folder.path / "utf-8").open("wb") as file:
        for piece in pieces:
            folder.count(len(piece))
            file.write(piece)
    return Text(buffer := mapped(path), 0, len(buffer))
