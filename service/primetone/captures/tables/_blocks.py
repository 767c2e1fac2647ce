"""Tables that are interrupted: by the next channel's heading, or by remarks between the rows."""

import re
from itertools import pairwise

from ._cells import decoded
from ._shape import Shape

_TITLE = re.compile(
    rb"(?im)^([#%; ]*(?:channel|trace|signal)(?: ?name)?[ \t]*[:=,\t])"
    rb"[ \t]*(\w[^\r\n,;\t]{0,63})[,;\t]*\r?$"
)
_ROWS = re.compile(rb"(?m)(?:^[ \t]*[-+.\d][^\n]*\n){8}")
_PREAMBLE_BYTES = 4096
_MOST_BLOCKS = 256


def titled_blocks(data: bytes) -> dict[str, bytes]:
    """Channels that stand one below the other, each under a line that names it; or none."""
    if not (first := _TITLE.search(data, 0, _PREAMBLE_BYTES)):
        return {}
    starts = [first.start()]
    while len(starts) <= _MOST_BLOCKS and (start := data.find(b"\n" + first[1], starts[-1]) + 1):
        starts.append(start)
    blocks = {}
    for start, end in pairwise([*starts, len(data)]):
        if not ((title := _TITLE.match(data, start)) and _ROWS.search(data, start, end)):
            return {}
        blocks[decoded(title[2]).strip()] = data[: starts[0]] + data[start:end]
    return blocks if len(blocks) == len(starts) > 1 else {}


def without_remarks(data: bytes, shape: Shape) -> bytes | None:
    """With empty lines for comments, and for lines of the preamble that come again among the rows.
    None if there are none."""
    above = {line.strip() for line in data[: shape.start].split(b"\n")} - {b""}
    lines = data[shape.start :].split(b"\n")
    is_remark = [line.strip() in above or line.startswith((b"# ", b"%", b"//")) for line in lines]
    if not any(is_remark):
        return None
    kept = (b"" if remark else line for line, remark in zip(lines, is_remark, strict=True))
    return data[: shape.start] + b"\n".join(kept)
