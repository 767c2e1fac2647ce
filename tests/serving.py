"""Real server processes on loopback, and what tests say to them."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import pytest

ROOT = Path(__file__).parents[1]
PRIMETONE = [sys.executable, "-m", "primetone"]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def child(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


class Server:
    def __init__(self, process, folder):
        self.process, self.spool, self._log = process, folder / "spool", []
        self.copier = threading.Thread(target=self._copy_log, daemon=True)
        self.copier.start()
        wait_for(lambda: self.events("listening") or not self.copier.is_alive(), 300)
        assert self.events("listening"), b"".join(self._log).decode()
        self.url = self.events("listening")[0]["url"]
        self.port = int(self.url.rpartition(":")[2])
        self.http = httpx.Client(base_url=self.url, timeout=120)

    def _copy_log(self):
        """Through a pipe, since Python under Wine cannot start with a file as standard error."""
        for line in self.process.stderr:
            self._log.append(line)

    def events(self, name):
        lines = [line for line in self._log.copy() if line.endswith(b"\n")]
        entries = (json.loads(line) for line in lines if line.startswith(b"{"))
        return [entry for entry in entries if entry["event"] == name]

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return sum(
            float(line.split()[-1]) for line in lines if line.startswith((f"{name} ", f"{name}{{"))
        )

    def begin(self, path, body, length=None, kind="application/json"):
        """A connection on which a request has been sent, or the first part of one."""
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\n"
        connection.sendall(f"{head}Content-Length: {length or len(body)}\r\n\r\n".encode() + body)
        return connection


@contextmanager
def serving(memory_cap=None, packages=None, **settings):
    """Fails if the server has logged a fault of its own. `packages` is a folder to import from."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "spool").mkdir()
        settings = {"port": 0, "spool_dir": folder / "spool"} | settings
        environment = os.environ | {
            f"PRIMETONE_{key.upper()}": str(value) for key, value in settings.items()
        }
        environment |= {"PYTHONPATH": str(packages)} if packages else {}
        with child([*PRIMETONE, "serve"], env=environment, stderr=subprocess.PIPE) as process:
            server = Server(process, folder)
            with server.http:
                server.http.get("/readyz").raise_for_status()
                if memory_cap and sys.platform == "linux":
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    limit = 1024 * int(status.partition("VmData:")[2].split()[0]) + memory_cap
                    psutil.Process(process.pid).rlimit(psutil.RLIMIT_DATA, (limit, limit))
                yield server
            process.terminate()
            server.copier.join(15)
        assert not (faults := server.events("error")), faults[0]["message"]


def envelope(document, *arrays):
    """The arguments of a POST."""
    text = json.dumps(document).encode()
    content = len(text).to_bytes(4, "little") + text + b"".join(x.tobytes() for x in arrays)
    return {"content": content, "headers": {"Content-Type": "application/vnd.primetone.samples"}}


def tone_list(*frequencies, **options):
    tones = [{"frequency": w, "coefficient": {"re": 1.0}} for w in frequencies]
    return {
        "k": len(tones),
        "bandwidth": 10**9,
        "signal": {"kind": "tones", "tones": tones},
    } | options


def listed(values):
    return {"re": values.real.tolist(), "im": values.imag.tolist()}


def found_in(response):
    assert response.status_code == 200, response.text
    tones = response.json()["tones"]
    return {t["frequency"]: complex(t["coefficient"]["re"], t["coefficient"]["im"]) for t in tones}


def assert_problem(response, status, cause):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    assert cause in problem["detail"]
    assert problem["request_id"] == response.headers["x-request-id"]


# A request that keeps a worker busy for a minute or more, in steps between which it can be dropped.
LONG = tone_list(*range(300), k=30, bandwidth=2**32, method="majority")


def program(name):
    """The path of a system program; the test is skipped without it."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=folders) or pytest.skip(f"{name} is not installed")
