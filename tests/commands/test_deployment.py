"""The Docker files as far as they go without an engine, and the shipped nginx configuration."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import numpy as np
import pytest
import yaml
from websockets.sync.client import connect

from primetone.server._settings import Settings
from primetone_client import Client
from serving import (
    ROOT,
    child,
    found_in,
    free_port,
    is_listening,
    program,
    serving,
    tone_list,
    wait_for,
)


@pytest.mark.parametrize(
    "command",
    [
        ("hadolint", "Dockerfile"),
        ("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"),
    ],
    ids=lambda command: command[0],
)
def test_lint(command):
    done = subprocess.run(
        [program(command[0]), *command[1:]], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_passes_every_setting_on():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    names = {f"PRIMETONE_{name.upper()}" for name in (*Settings.model_fields, "isa")}
    for service in ("primetone", "gpu", "replica"):
        passed = services[service]["environment"]
        assert set(passed) == names
        for name in names - {"PRIMETONE_HOST", "PRIMETONE_PORT"}:
            assert passed[name] is None or passed[name].startswith(f"${{{name}:-")


def test_the_health_check(server):
    for port, status in ((server.port, 0), (free_port(), 1)):
        environment = os.environ | {"PRIMETONE_PORT": str(port)}
        done = subprocess.run(
            [sys.executable, ROOT / "deploy/healthcheck.py"], env=environment, capture_output=True
        )
        assert done.returncode == status


@contextmanager
def proxy(folder, *replicas):
    """The port of nginx, with the shipped configuration."""
    nginx, port = program("nginx"), free_port()
    text = (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
    text = text.replace("listen 8080", f"listen 127.0.0.1:{port}")
    line = next(line for line in text.splitlines() if "server replica:8000" in line)
    lines = (line.replace("replica:8000", f"127.0.0.1:{each.port}") for each in replicas)
    (folder / "nginx.conf").write_text(text.replace(line, "\n".join(lines)))
    command = [nginx, "-c", folder / "nginx.conf", "-e", "stderr"]
    with child([*command, "-g", "daemon off; master_process off;"], stderr=subprocess.DEVNULL):
        wait_for(lambda: is_listening(port))
        yield port


def test_killing_a_replica_under_load_loses_no_result(tmp_path):
    with (
        serving(access_log=False) as doomed,
        serving(access_log=False) as spared,
        proxy(tmp_path, doomed, spared) as port,
        httpx.Client(base_url=(url := f"http://127.0.0.1:{port}"), timeout=60) as http,
    ):

        def ask(frequency):
            if frequency == 300:
                assert doomed.metric("primetone_batch_size_sum") > 20
                doomed.process.kill()
            return list(found_in(http.post("/v1/transform", json=tone_list(frequency))))

        with ThreadPoolExecutor(16) as pool:
            assert list(pool.map(ask, range(1000))) == [[n] for n in range(1000)]
        with Client(url, retries=0) as client:
            wave = np.cos(np.arange(2**19) * np.pi / 8)
            assert client.find_tones(wave, 1).frequencies == pytest.approx([1 / 16])
            assert len(list(client.stream([wave[:300]], 1, frame=100))) == 3


def test_the_proxy_stores_no_upload_before_the_key_and_the_limit_are_checked(tmp_path):
    def status(headers, body=b"", half_close=False):
        with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
            head = f"POST /v1/transform HTTP/1.1\r\nHost: x\r\n{headers}\r\n\r\n"
            connection.sendall(head.encode() + body)
            if half_close:
                connection.shutdown(socket.SHUT_WR)
            return int(connection.recv(4096).split()[1])

    with serving(api_keys="key") as replica, proxy(tmp_path, replica) as port:
        assert status("Content-Length: 4000000000") == 401
        assert status("Transfer-Encoding: chunked", b"1\r\n{\r\n") == 401
        assert status("X-API-Key: key\r\nContent-Length: 4000000000") == 413
        body = json.dumps(tone_list(5)).encode()
        assert status(f"X-API-Key: key\r\nContent-Length: {len(body)}", body, True) == 200


def test_the_proxy_leaves_the_limit_on_headers_to_the_server(server, tmp_path):
    most = Settings().max_header_bytes
    with proxy(tmp_path, server) as port, httpx.Client(base_url=f"http://127.0.0.1:{port}") as http:
        for size, status in ((most - 1000, 200), (most + 1000, 431)):
            for headers in (
                {"Cookie": "a" * size},
                {f"X-{n}": "a" * (size // 8) for n in range(8)},
            ):
                assert http.get("/healthz", headers=headers).status_code == status
        assert http.get("/healthz?" + "a" * (most - 1000)).status_code == 200


def test_the_proxy_brings_a_streams_viewers_to_its_replica(server, tmp_path):
    """The viewer escapes the name in another way than the sender."""
    samples = np.cos(np.arange(64) * np.pi / 4, dtype="<f4").tobytes()
    as_a_browser = {"subprotocols": ["primetone", "key.00"]}
    with serving() as other, proxy(tmp_path, server, other) as port:
        url = f"ws://127.0.0.1:{port}/v1"
        for number in range(8):
            with connect(f"{url}/stream?frame=64&name=rig{number}%20a") as sender:
                sender.send(samples)
                assert json.loads(sender.recv(30))["tones"][0]["frequency"] == pytest.approx(1 / 8)
                with connect(f"{url}/watch?name=rig{number}+a", **as_a_browser) as viewer:
                    assert json.loads(viewer.recv(30)).get("name") == f"rig{number} a"
