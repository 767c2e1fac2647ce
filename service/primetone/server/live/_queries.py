"""What the queries of the two sockets may say."""

from typing import Literal

from pydantic import ConfigDict

from ..request._fields import Count, Label, Length
from ..request._schemas import DistortionOptions, Query, RecordOptions, ToneOptions


class WatchQuery(Query):
    name: Label
    api_key: str = ""


class _SenderQuery(Query, RecordOptions):
    model_config = ConfigDict(strict=False)
    frame: Length
    task: Literal["tones", "distortion"] = "tones"
    name: Label | None = None
    reply: Literal["frames", "updates", "none"] = "frames"
    dtype: str | None = None
    interleaved: Count | None = None
    channel: str | None = None
    unit: Label | None = None
    api_key: str = ""


class SocketQuery(_SenderQuery, ToneOptions):
    model_config = ConfigDict(strict=False)


class DistortionSocketQuery(_SenderQuery, DistortionOptions):
    model_config = ConfigDict(strict=False)
