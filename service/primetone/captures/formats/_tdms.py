"""NI's TDMS files, through npTDMS."""

from collections import defaultdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ...signals._lazy import LazySamples
from .._binary import WaryFile
from .._capture import Found, Wanted, needs_extra, require_room, require_whole
from .._format import Format, signature
from .._mapping import mapped
from .._stated import Stated, Step, stated_in, with_step
from ..resolve._channel import choose
from ..resolve._clock import Layout
from ..resolve._column import Column, column_of
from ..resolve._record import default_among, sampled, stamped
from ..resolve._spacing import longest_part
from ..resolve._ticks import with_stated_rate
from ..resolve._timing import only_part
from ..resolve._units import is_hertz, spectrum

_NOT_PLAIN = 0x20 | 0x40 | 0x80  # a segment's flags: interleaved, big-endian, DAQmx
# A start time is the computer's, so it may miss by this share of a segment, or by so many seconds.
_SLACK, _CLOCK_SLACK = 0.02, 2e-3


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


def _starts(path: Path) -> dict[str, dict[int, Any]]:
    """For each channel, the start times that its segments state, by their first sample. npTDMS
    keeps only the last, so they are noted as its reader passes them."""
    from nptdms.reader import TdmsReader

    starts: dict[str, dict[int, Any]] = defaultdict(dict)

    class Noting(TdmsReader):
        def _read_segment_metadata(self, *arguments: Any) -> Any:
            segment, properties = super()._read_segment_metadata(*arguments)
            for name, pairs in (properties or {}).items():
                start: Any = dict(pairs).get("wf_start_time")
                if hasattr(start, "as_datetime64"):
                    known = self.object_metadata.get(name)
                    starts[name][known.num_values if known else 0] = start.as_datetime64("us")
            return segment, properties

    with WaryFile(path) as stream:
        Noting(stream).read_metadata()
    return starts


def _by_acquisitions(found: Found, starts: dict[int, Any], wanted: Wanted) -> Found:
    """A segment that does not start where the last one ended begins another acquisition."""
    count, rate = len(found.samples), found.sample_rate
    firsts = np.array([first for first in starts if first < count])
    if len(firsts) < 2 or not rate:
        return found
    waits = np.diff([starts[first] for first in firsts]) / np.timedelta64(1, "s")
    spans = np.diff(firsts) / rate
    # Some programs write the first start time again with every segment.
    is_new = (waits != 0) & (abs(waits - spans) > np.maximum(_SLACK * spans, _CLOCK_SLACK))
    if not is_new.any():
        return found
    if wanted.partial:
        return only_part(found, longest_part(firsts[1:][is_new] - 1, count))
    return found.warned(
        Caveat(
            "segments_joined",
            f"The channel holds {is_new.sum() + 1:,} separate acquisitions, which are joined; the "
            f"second begins at sample {firsts[1:][is_new][0]:,}. Set partial (--partial) to read "
            "the longest alone.",
        )
    )


def _beside(file: Any, channel: Any, wanted: Wanted) -> dict[str, Column]:
    """The channels of its group that are as long, among which a clock may be."""
    group = file[channel.group_name].channels()
    alike = [each for each in group if len(each) == len(channel) and each.dtype.kind in "cfiuM"]
    require_room(wanted, 8 * len(channel) * len(alike))
    names = (f"{each.group_name}/{each.name}" for each in alike)
    return {
        name: column_of(name, each[:], str(each.properties.get("unit_string", "")))
        for name, each in zip(names, alike, strict=True)
    }


def _by_its_group(found: Found, beside: dict[str, Column], stated: Stated, wanted: Wanted) -> Found:
    columns = dict(enumerate(beside.values()))
    layout, place = Layout(columns, wanted, is_table=False), list(beside).index(found.channel)
    if wanted.channel is None and (places := layout.channels):
        column = columns[place := places[default_among(layout, places)]]
        found = found._replace(samples=column.whole(), channel=column.key, unit=column.unit or None)
    clock = layout.clock_for(place, stated)
    stamps = [columns[each].whole() for each in clock]
    return sampled(*stamped(found, layout, place, clock, stamps, stated, wanted), layout, wanted)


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
        notes = [[(key, str(value)) for key, value in each.properties.items()] for each in holders]
        stated, own = stated_in(chain(*notes)), channel.properties
        is_timed = stated.rate or stated.step or wanted.sample_rate or wanted.time_column == "none"
        needs_a_clock = not is_timed or wanted.time_column not in (None, "none")
        beside = _beside(file, channel, wanted) if needs_a_clock else {}
    if isinstance(step := own.get("wf_increment"), int | float) and step > 0:
        stated = with_step(stated, Step("wf_increment", step, str(own.get("wf_xunit_string", ""))))
    if is_hertz(str(own.get("wf_xunit_string", ""))):
        raise spectrum("its wf_xunit_string")
    unit = str(own.get("unit_string", "")) or None
    found = Found(samples, names[place], names, None, stated.centre, None, unit, warnings)
    if len(beside) > 1:
        return _by_its_group(found, beside, stated, wanted)
    found = with_stated_rate(found, stated, wanted)
    starts = wanted.once(_starts, path).get(channel.path, {}) if "wf_start_time" in own else {}
    return _by_acquisitions(found, starts, wanted)


FORMATS = [Format("tdms", signature(rb"TDSm"), _read)]
