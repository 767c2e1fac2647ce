"""The JSON that the server sends."""

from typing import Any

import orjson


def _mended(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, dict):
        return {_mended(name): _mended(item) for name, item in value.items()}
    return list(map(_mended, value)) if isinstance(value, list | tuple) else value


def encoded(document: Any) -> bytes:
    """Half a surrogate pair, which a user's text may hold and UTF-8 cannot, becomes a "?"."""
    try:
        return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:
        return orjson.dumps(_mended(document), option=orjson.OPT_SERIALIZE_NUMPY)


def fragment(part: Any) -> orjson.Fragment:
    """A part of a long answer, encoded now. One long call would stall every other request."""
    return orjson.Fragment(encoded(part))
