"""SigMF recordings: a pair of files, or an archive of them."""

import json
import tarfile
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._caveats import Caveat
from ..._errors import InputError, shown, whole
from .._binary import scaled, unit_of_scaled, whole_frames
from .._capture import Found, Wanted, require_room, require_whole
from .._format import Fit, Format, Head
from .._mapping import mapped
from ..resolve._channel import choose
from ..resolve._timing import in_pieces

# Of a capture's own time stamp, which is often the computer's.
_CLOCK_SLACK = 1e-3


def _starts(segments: list[dict[str, Any]], offset: int, count: int) -> list[int]:
    """In this file. Writers disagree on whether they count from `core:offset`."""
    starts = [whole("core:sample_start", s.get("core:sample_start", 0), 0, 2**63) for s in segments]
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    if sorted(starts) != starts:
        raise InputError("the recording's captures are not in the order of core:sample_start")
    return [0, *(min(start, count) for start in starts[1:]), count]


def _are_apart(segments: list[dict[str, Any]], places: list[int], rate: float | None) -> bool:
    """Whether the captures' own times say that they were not taken in one run."""
    lags = [
        datetime.fromisoformat(segment["core:datetime"]).timestamp() - place / rate
        for segment, place in zip(segments, places, strict=True)
        if rate and len(segments) > 1 and "core:datetime" in segment
    ]
    return bool(rate and lags and max(lags) - min(lags) > _CLOCK_SLACK + 2 / rate)


def _recording(metadata: Any, path: Path, offset: int, size: int, wanted: Wanted) -> Found:
    from sigmf.sigmffile import dtype_info

    field, segments = metadata["global"].get, metadata.get("captures") or [{}]
    kind = dtype_info(metadata["global"]["core:datatype"])
    dtype, parts = np.dtype(kind["component_dtype"]), 1 + kind["is_complex"]
    names = [
        str(n) for n in range(whole("core:num_channels", field("core:num_channels", 1), 1, 4096))
    ]
    if any(segment.get("core:header_bytes") for segment in segments[1:]):
        raise InputError("the recording has headers between its samples; save it without them")
    header = whole("core:header_bytes", segments[0].get("core:header_bytes", 0), 0, size)
    size -= header + whole("core:trailing_bytes", field("core:trailing_bytes", 0), 0, size - header)
    count, warnings = whole_frames(wanted, size, dtype.itemsize * parts * len(names))
    frames = mapped(path, dtype, offset + header, count, len(names), parts)
    starts = _starts(segments, whole("core:offset", field("core:offset", 0), 0, 2**63), count)

    # A capture that states no frequency is no retuning.
    stated = [(n, s["core:frequency"]) for n, s in enumerate(segments) if "core:frequency" in s]
    changes = [now for before, now in pairwise(stated) if now[1] != before[1]]
    tunings = [(0, stated[0][1] if stated else None), *changes, (len(segments), None)]
    if changes and not wanted.partial:
        raise InputError(
            f"the recording is retuned at sample {shown(starts[changes[0][0]])}; set partial "
            "(--partial) to read its longest part"
        )
    (first, centre), (end, _) = max(
        pairwise(tunings), key=lambda p: starts[p[1][0]] - starts[p[0][0]]
    )
    place = choose(names, wanted.channel)
    stored = frames[starts[first] : starts[end], place]
    samples, rate = scaled(stored if parts == 2 else stored[:, 0]), field("core:sample_rate")
    found = Found(samples, names[place], names, rate, centre, None, unit_of_scaled(dtype), warnings)
    if changes:
        found = found.warned(
            Caveat(
                "retuned",
                f"The recording is retuned; samples {starts[first]:,} to {starts[end] - 1:,} "
                "were read.",
            )
        )

    segments, starts = segments[first:end], starts[first : end + 1]
    places, lost = [], 0
    for segment in segments:
        if "core:global_index" in segment:
            index = whole("core:global_index", segment["core:global_index"], 0, 2**63)
            lost = index - segment.get("core:sample_start", 0)
        places.append(segment.get("core:sample_start", 0) + lost)
    if _are_apart(segments, places, rate):
        found = found.warned(
            Caveat(
                "segments_joined",
                "The recording's captures were taken at separate times, and are joined.",
            )
        )
    return in_pieces(found, np.diff(starts), [place - places[0] for place in places], wanted)


def _archive(path: Path, wanted: Wanted) -> Found:
    with tarfile.open(path, "r:") as archive:
        members, size = {}, path.stat().st_size
        warnings: tuple[Caveat, ...] = ()
        for member in archive:
            if member.isreg() and not member.issparse():
                members[member.name] = member
            if member.offset_data + member.size > size:
                warnings = require_whole(wanted, "bytes", member.offset_data + member.size, size)
                member.size = size - member.offset_data
                break
        names = [
            name.removesuffix(".sigmf-meta") for name in members if name.endswith(".sigmf-meta")
        ]
        name = names[choose(names, wanted.channel if len(names) > 1 else None, first_will_do=False)]
        meta, data = members[f"{name}.sigmf-meta"], members[f"{name}.sigmf-data"]
        require_room(wanted, meta.size)
        archive.fileobj.seek(meta.offset_data)
        metadata = json.loads(archive.fileobj.read(meta.size))
    wanted = wanted._replace(channel=None) if len(names) > 1 else wanted
    return _recording(metadata, path, data.offset_data, data.size, wanted).warned(*warnings)


def _read(path: Path, wanted: Wanted) -> Found:
    if path.suffix == ".sigmf-data":
        meta = path.with_suffix(".sigmf-meta")
        if not meta.is_file():
            raise InputError(
                "the .sigmf-meta file of this recording is missing; put it beside the data"
            )
    elif tarfile.is_tarfile(path):
        return _archive(path, wanted)
    else:
        meta = path
    require_room(wanted, 8 * meta.stat().st_size)
    metadata = json.loads(meta.read_bytes())
    # A recording may name its data, but only ever a file in its own folder.
    named = meta.parent / Path(metadata["global"].get("core:dataset", "")).name
    data = named if named.is_file() else meta.with_suffix(".sigmf-data")
    if not data.is_file():
        raise InputError(
            "the .sigmf-data file of this recording is missing; give both, or a .sigmf archive"
        )
    return _recording(metadata, data, 0, data.stat().st_size, wanted)


def _fit(head: Head) -> Fit:
    if head.suffix.startswith("sigmf"):
        return Fit.NAMED
    if head.begins(rb".{257}ustar"):
        return Fit.SIGNATURE
    return Fit.LIKELY if head.reads(rb'\s*\{.*"(core:\w+|global)"\s*:') else Fit.NONE


FORMATS = [Format("sigmf", _fit, _read, (".sigmf-meta", ".sigmf-data"))]
