"""Prints one line of JSON: the tones of each capture that the manifests under a folder list."""

import json
import sys
from pathlib import Path

import primetone


def tones_in(path: Path, sample_rate: float | None) -> list[dict[str, object]]:
    capture = primetone.read_capture(path, sample_rate=sample_rate)
    return list(primetone.find_tones(capture, 5).to_dict()["tones"])


def main(folder: Path) -> None:
    tones = {}
    for manifest in sorted(folder.rglob("manifest.json")):
        for entry in json.loads(manifest.read_text(encoding="utf-8")):
            rate = entry["sample_rate_hz"] if entry.get("channel") == "only" else None
            tones[entry["file"]] = tones_in(manifest.parent / entry["file"], rate)
    print(json.dumps(tones))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
