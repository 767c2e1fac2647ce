"""SigMF recordings: a pair of files, or an archive of them."""

import json
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, shown, whole
from ._binary import mapped, scaled, whole_frames
from ._capture import Found, Wanted, choose, require_room, require_whole


def _recording(metadata: Any, path: Path, offset: int, size: int, wanted: Wanted) -> Found:
    from sigmf.sigmffile import SigMFFile, dtype_info

    recording = SigMFFile(metadata)
    field, segments = recording.get_global_field, recording.get_captures() or [{}]
    kind = dtype_info(field("core:datatype"))
    dtype, parts = np.dtype(kind["component_dtype"]), 1 + kind["is_complex"]
    names = [
        str(n) for n in range(whole("core:num_channels", field("core:num_channels", 1), 1, 4096))
    ]
    if any(segment.get("core:header_bytes") for segment in segments[1:]):
        raise InputError("the recording has headers between its samples; save it without them")
    header = whole("core:header_bytes", segments[0].get("core:header_bytes", 0), 0, size)
    size -= header + whole("core:trailing_bytes", field("core:trailing_bytes", 0), 0, size - header)
    count = whole_frames(wanted, size, dtype.itemsize * parts * len(names))
    frames = mapped(path, dtype, offset + header, count, len(names), parts)

    tunings = [segment.get("core:frequency") for segment in segments]
    changes = [n for n in range(len(segments)) if not n or tunings[n] not in (None, tunings[n - 1])]
    bounds = [0, *(segments[n]["core:sample_start"] for n in changes[1:]), count]
    if len(changes) > 1 and not wanted.partial:
        raise InputError(
            f"the recording is retuned at sample {shown(bounds[1])}; set partial (--partial) to "
            "read its longest part"
        )
    part, place = int(np.diff(bounds).argmax()), choose(names, wanted.channel)
    stored = frames[bounds[part] : bounds[part + 1], place]
    samples = scaled(stored if parts == 2 else stored[:, 0])
    return Found(samples, names[place], names, field("core:sample_rate"), tunings[changes[part]])


def _archive(path: Path, wanted: Wanted) -> Found:
    with tarfile.open(path, "r:") as archive:
        members, size = {}, path.stat().st_size
        for member in archive:
            if member.isreg() and not member.issparse():
                members[member.name] = member
            if member.offset_data + member.size > size:
                require_whole(wanted, "bytes", member.offset_data + member.size, size)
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
    return _recording(metadata, path, data.offset_data, data.size, wanted)


def read_sigmf(path: Path, wanted: Wanted) -> Found:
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
    metadata = json.loads(meta.read_bytes())
    # A recording may name its data, but only ever a file in its own folder.
    named = meta.parent / Path(metadata["global"].get("core:dataset", "")).name
    data = named if named.is_file() else meta.with_suffix(".sigmf-data")
    if not data.is_file():
        raise InputError(
            "the .sigmf-data file of this recording is missing; give both, or a .sigmf archive"
        )
    return _recording(metadata, data, 0, data.stat().st_size, wanted)
