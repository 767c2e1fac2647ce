"""NI's TDMS files, through npTDMS."""

from pathlib import Path
from typing import Any

import numpy as np

from ...signals._lazy import LazySamples
from .._binary import WaryFile, mapped
from .._capture import Found, Wanted, choose, needs_extra, require_room, require_whole
from .._format import Format, signature
from .._stated import stated_in

_NOT_PLAIN = 0x20 | 0x40 | 0x80  # a segment's flags: interleaved, big-endian, DAQmx


class _Pieces:
    """A channel whose values lie in runs all through the file."""

    def __init__(self, path: Path, dtype: np.dtype[Any], runs: list[tuple[int, int]]) -> None:
        data = mapped(path, np.dtype("u1"), 0, path.stat().st_size)
        self._at_byte = np.ndarray((len(data) - dtype.itemsize + 1,), dtype, data, strides=(1,))
        self._positions, counts = np.array(runs).T
        self._firsts = np.concatenate([[0], np.cumsum(counts)])

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __getitem__(self, index: Any) -> Any:
        index = (
            np.arange(*index.indices(len(self))) if isinstance(index, slice) else np.asarray(index)
        )
        index = np.where(index < 0, index + len(self), index)
        run = np.searchsorted(self._firsts, index, "right") - 1
        return self._at_byte[
            self._positions[run] + (index - self._firsts[run]) * self._at_byte.itemsize
        ]


def _mapped_channel(path: Path, file: Any, channel: Any) -> LazySamples | None:
    """None where the values must be decoded. npTDMS has no public account of where they lie, so
    the result is checked against what it reads."""
    runs = []
    try:
        for segment in file._reader._segments:
            present = [item for item in segment.ordered_objects if item.has_data]
            if segment.toc_mask & _NOT_PLAIN or segment.num_chunks > 2**20:
                return None
            position, stride = segment.data_position, sum(item.data_size for item in present)
            for item in present:
                if item.path == channel.path:
                    runs += [
                        (position + n * stride, item.number_values)
                        for n in range(segment.num_chunks)
                    ]
                position += item.data_size
        pieces = _Pieces(path, channel.dtype, runs)
        same = len(pieces) == len(channel) and all(
            np.array_equal(pieces[end], channel[end]) for end in (np.s_[:16], np.s_[-16:])
        )
    except (AttributeError, IndexError, ValueError):
        return None
    holders = channel, file[channel.group_name], file
    scaled = any(key.startswith("NI_Scale") for holder in holders for key in holder.properties)
    return LazySamples(pieces, lambda values: values) if same and not scaled else None


def _read(path: Path, wanted: Wanted) -> Found:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise needs_extra("TDMS", "tdms") from None
    with WaryFile(path) as stream, TdmsFile.open(stream) as file:
        is_whole = not file.file_status.incomplete_final_segment
        warnings = require_whole(wanted, "whole last segment", 1, int(is_whole))
        channels = [
            c
            for group in file.groups()
            for c in group.channels()
            if len(c) and c.dtype.kind in "cfiu"
        ]
        names = [f"{channel.group_name}/{channel.name}" for channel in channels]
        asked = wanted.channel.lstrip("/") if isinstance(wanted.channel, str) else wanted.channel
        place = choose(names, asked)
        channel = channels[place]
        samples = _mapped_channel(path, file, channel)
        if samples is None:
            require_room(wanted, 8 * len(channel))
            samples = channel[:]
        holders = (channel, file[channel.group_name], file)
        stated = stated_in(
            (key, str(value)) for holder in holders for key, value in holder.properties.items()
        )
        own = stated_in([("dt", str(channel.properties.get("wf_increment")))])
    rate, unit = own.rate or stated.rate, str(channel.properties.get("unit_string", "")) or None
    return Found(samples, names[place], names, rate, stated.centre, None, unit, warnings)


FORMATS = [Format("tdms", signature(rb"TDSm"), _read)]
