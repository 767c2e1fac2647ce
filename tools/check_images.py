"""Builds both images, and takes each through its health check, an upload and a stop.

`make check-images` runs this. It uses Docker where an engine answers, and otherwise buildah.
"""

import argparse
import io
import json
import math
import secrets
import struct
import time
import urllib.error
import urllib.request
import wave

from engines import Buildah, Container, Docker, docker_answers

TARGETS = ("cpu", "cuda")
USER = "10001"  # as in the Dockerfile
START_SECONDS = 120  # the health check's own start period
HERTZ, RATE = 440, 8000
UPLOAD_SECONDS = 300  # of audio: 4.8 MB, which is enough to go through the spool folder


def expect(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {what}")
    print(f"ok: {what}", flush=True)


def recording() -> bytes:
    second = (round(2**14 * math.cos(2 * math.pi * HERTZ * n / RATE)) for n in range(RATE))
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 2, RATE, 0, "NONE", ""))
        writer.writeframes(struct.pack(f"<{RATE}h", *second) * UPLOAD_SECONDS)
    return file.getvalue()


def upload(port: int, body: bytes, key: str) -> tuple[int, bytes]:
    headers = {"X-API-Key": key, "Content-Type": "audio/wav"}
    request = urllib.request.Request(f"http://127.0.0.1:{port}/v1/tones?k=1", body, headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=START_SECONDS) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read()


def becomes_healthy(container: Container) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while not (is_healthy := container.is_healthy()) and time.monotonic() < deadline:
        time.sleep(2)
    return is_healthy


def check(container: Container, key: str) -> None:
    expect(becomes_healthy(container), "it passes its health check")
    expect(container.output_of("id", "-u") == USER, f"it runs as user {USER}")
    print(container.output_of("primetone", "doctor"))
    expect(upload(container.port, b"", "wrong")[0] == 401, "it refuses a wrong key")
    status, answer = upload(container.port, recording(), key)
    is_right = status == 200 and abs(json.loads(answer)["tones"][0]["frequency"] - HERTZ) < 1e-3
    expect(is_right, f"it finds {HERTZ} Hz in an upload (status {status})")
    expect(container.stop() == 0, "it stops with status 0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=("auto", "docker", "buildah"), default="auto")
    name = parser.parse_args().engine
    engine = Docker() if name == "docker" or (name == "auto" and docker_answers()) else Buildah()
    for target in TARGETS:
        print(f"== {target}", flush=True)
        image, key = engine.build(target), secrets.token_hex()
        with engine.started(image, {"PRIMETONE_API_KEYS": key}) as container:
            check(container, key)
    print(f"Both images passed, {engine.description}.")


if __name__ == "__main__":
    main()
