"""Sessions of sigrok and PulseView: a zip archive of notes, and of each channel's chunks."""

import configparser
import re
import zipfile
from pathlib import Path

import numpy as np

from ..._errors import whole
from .._capture import Found, Wanted, require_room
from .._format import Fit, Format, Head
from .._stated import stated_in
from ..resolve._channel import choose
from ._zip import members_of


def _joined(archive: zipfile.ZipFile, stem: str, wanted: Wanted) -> bytes:
    chunks = {
        int(match[1] or 0): member
        for member in archive.infolist()
        if (match := re.fullmatch(re.escape(stem) + r"(?:-(\d+))?", member.filename))
    }
    require_room(wanted, 3 * sum(member.file_size for member in chunks.values()))
    return b"".join(archive.read(chunks[number]) for number in sorted(chunks))


def _read(path: Path, wanted: Wanted) -> Found:
    """Analog channels come first. A logic channel gives 0 and 1."""
    with zipfile.ZipFile(path) as archive:
        require_room(wanted, 64 * archive.getinfo("metadata").file_size)
        notes = configparser.ConfigParser(interpolation=None, strict=False)
        notes.read_string(archive.read("metadata").decode(errors="replace"))
        device = notes["device 1"]
        keys = sorted(
            (match[1], int(match[2]))
            for key in device
            if (match := re.fullmatch(r"(analog|probe)(\d+)", key))
        )
        names = [device[f"{kind}{number}"] for kind, number in keys]
        place = choose(names, wanted.channel)
        kind, number = keys[place]
        if kind == "analog":
            samples = np.frombuffer(_joined(archive, f"analog-1-{number}", wanted), "<f4")
        else:
            width = whole("unitsize", device.getint("unitsize"), (number + 7) // 8, 64)
            words = np.frombuffer(_joined(archive, device["capturefile"], wanted), "u1")
            samples = words[(number - 1) // 8 :: width] >> (number - 1) % 8 & 1
    return Found(samples, names[place], names, stated_in(device.items()).rate)


def _fit(head: Head) -> Fit:
    return Fit.NAMED if {"version", "metadata"} <= set(members_of(head)) else Fit.NONE


FORMATS = [Format("sigrok", _fit, _read)]
