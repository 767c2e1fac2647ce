"""A zip archive around one file, or around the two of a pair."""

import re
import zipfile
from pathlib import Path, PurePosixPath

from ..._caveats import Caveat
from ..._errors import InputError, shown
from .._capture import Wanted, require_room
from .._format import Format, Head, is_pair, signature
from .._pipes import copy_at_most

_MARK = rb"PK\x03\x04"
_BESIDE_THE_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[sc]e|meta/)|\.(hdr|inf)$", re.I)


def members_of(head: Head) -> list[str]:
    """For the formats that are zip archives inside."""
    if not head.begins(_MARK):
        return []
    try:
        with zipfile.ZipFile(head.path) as archive:
            return archive.namelist()
    except Exception:  # it is reported as a damaged archive
        return []


def _unpack(path: Path, wanted: Wanted, folder: Path) -> tuple[Path, tuple[Caveat, ...]]:
    with zipfile.ZipFile(path) as archive:
        files = [member for member in archive.infolist() if not member.is_dir()]
        files = [member for member in files if not _BESIDE_THE_DATA.search(member.filename)]
        names = [PurePosixPath(member.filename.replace("\\", "/")).name for member in files]
        if len(files) != 1 and not is_pair(names):
            listed = ", ".join(map(shown, names[:4])) + ", ..." * (len(names) > 4)
            raise InputError(
                f"the zip archive holds {len(names):,} files ({listed}); unpack the one to read"
            )
        require_room(wanted, sum(member.file_size for member in files))
        for member, name in zip(files, names, strict=True):
            with archive.open(member) as source:
                copy_at_most(source, folder / name, member.file_size)
    return folder / names[0], ()


FORMATS = [Format("zip", signature(_MARK), None, (), _unpack)]
