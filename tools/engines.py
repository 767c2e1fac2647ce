"""Two ways to build and start an image: Docker, and buildah for a machine that has no engine."""

import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from systems import ROOT, require, run

WORK = ROOT / "build" / "images"
IMAGE = "localhost/primetone-check"
# Debian 12 has the Dockerfile's Python, 3.11. The full image adds to the slim one what builds need.
DEBIAN = "bookworm"
SLIM, FULL = "docker.io/library/python:3.11-slim-bookworm", "docker.io/library/python:3.11-bookworm"
SLIM_PACKAGES = ("python3", "python-is-python3", "ca-certificates")
FULL_PACKAGES = ("g++", "make", "python3-dev", "python3-pip", "python3-venv")
STOP_SECONDS = 60


class Container(NamedTuple):
    port: int  # on this machine's loopback
    output_of: Callable[..., str]  # a command in it
    is_healthy: Callable[[], bool]
    stop: Callable[[], int]  # gives the server's exit status


def _output_of(*command: Any) -> str:
    return subprocess.check_output(command, text=True).strip()


def _variables(settings: dict[str, str]) -> list[str]:
    return [f"--env={name}={value}" for name, value in settings.items()]


def docker_answers() -> bool:
    if not shutil.which("docker"):
        return False
    return subprocess.run(["docker", "info"], capture_output=True).returncode == 0


class Docker:
    description = "under Docker"

    def build(self, target: str) -> str:
        run("docker", "build", "--target", target, "--tag", image := f"{IMAGE}:{target}", ROOT)
        return image

    @contextmanager
    def started(self, image: str, settings: dict[str, str]) -> Iterator[Container]:
        as_compose_does = ("--cap-drop=ALL", "--security-opt=no-new-privileges:true")
        options = ("--detach", "--publish=127.0.0.1::8000", *as_compose_does, *_variables(settings))
        name = _output_of("docker", "run", *options, image)

        def state() -> Any:
            return json.loads(_output_of("docker", "inspect", name))[0]["State"]

        def stop() -> int:
            _output_of("docker", "stop", "-t", str(STOP_SECONDS), name)
            return int(state()["ExitCode"])

        try:
            yield Container(
                int(_output_of("docker", "port", name, "8000").rpartition(":")[2]),
                lambda *command: _output_of("docker", "exec", name, *command),
                lambda: state()["Health"]["Status"] == "healthy",
                stop,
            )
        finally:
            run("docker", "logs", name)
            _output_of("docker", "rm", "--force", "--volumes", name)


class Buildah:
    """It pulls no image. Its store is under build/, so that the stand-ins replace nothing."""

    description = "under buildah, on stand-ins for the base images made from Debian's packages"

    def __init__(self) -> None:
        require({name: f"apt-get install {name}" for name in ("buildah", "debootstrap")})
        if os.geteuid():
            raise SystemExit("With no Docker engine this needs root, for debootstrap and chroot.")
        driver = "overlay" if "overlay" in Path("/proc/filesystems").read_text() else "vfs"
        store = (f"--root={WORK / 'store'}", f"--runroot={WORK / 'run'}")
        self._buildah = ("buildah", *store, f"--storage-driver={driver}")
        os.environ |= {"BUILDAH_ISOLATION": "chroot", "BUILDAH_FORMAT": "docker"}
        if FULL not in self._ask("images", "--format={{.Name}}:{{.Tag}}").split():
            self._make_stand_ins()

    def _ask(self, *arguments: Any) -> str:
        return _output_of(*self._buildah, *arguments)

    @contextmanager
    def _container_of(self, image: str) -> Iterator[str]:
        name = self._ask("from", "--pull-never", image)
        try:
            yield name
        finally:
            self._ask("rm", name)

    def _make_stand_ins(self) -> None:
        """pip in them trusts the certificates that this machine trusts."""
        shutil.rmtree(files := WORK / "debian", ignore_errors=True)
        included = f"--include={','.join(SLIM_PACKAGES)}"
        run("debootstrap", "--variant=minbase", included, DEBIAN, files)
        shutil.rmtree(files / "dev")  # buildah brings its own
        shutil.copy(str(ssl.get_default_verify_paths().cafile), files / "etc/ssl/trusted.pem")
        path = "/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"
        with self._container_of("scratch") as name:
            self._ask("copy", name, files, "/")
            self._ask(
                "config", *_variables({"PATH": path, "PIP_CERT": "/etc/ssl/trusted.pem"}), name
            )
            self._ask("commit", name, SLIM)
            install = ("apt-get", "install", "--yes", "--no-install-recommends", *FULL_PACKAGES)
            self._ask("run", "--env=DEBIAN_FRONTEND=noninteractive", name, "--", *install)
            self._ask("commit", name, FULL)
        shutil.rmtree(files)

    def build(self, target: str) -> str:
        options = ("--pull-never", "--layers", f"--target={target}")
        run(*self._buildah, "build", *options, "--tag", image := f"{IMAGE}:{target}", ROOT)
        return image

    @contextmanager
    def started(self, image: str, settings: dict[str, str]) -> Iterator[Container]:
        """buildah runs neither ENTRYPOINT nor HEALTHCHECK, so they are read from the image. It
        shares this machine's network and processes, so the server is told a free loopback port."""
        config = json.loads(self._ask("inspect", "--type=image", image))["Docker"]["config"]
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        settings = settings | {"PRIMETONE_HOST": "127.0.0.1", "PRIMETONE_PORT": str(port)}
        with self._container_of(image) as name:
            inside = (*self._buildah, "run", *_variables(settings), name, "--")
            health_check = (*inside, *config["Healthcheck"]["Test"][1:])
            telling_its_id = ("sh", "-c", 'echo $$ && exec "$@"', "sh")
            command = (*inside, *telling_its_id, *config["Entrypoint"], *config["Cmd"])
            with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
                assert process.stdout
                server = int(process.stdout.readline())

                def stop() -> int:
                    os.kill(server, signal.SIGTERM)
                    return process.wait(STOP_SECONDS)

                try:
                    yield Container(
                        port,
                        lambda *command: _output_of(*inside, *command),
                        lambda: not subprocess.run(health_check, capture_output=True).returncode,
                        stop,
                    )
                finally:
                    if process.poll() is None:
                        os.kill(server, signal.SIGKILL)
