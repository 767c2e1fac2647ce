"""The Docker files as far as they go without an engine, and the shipped nginx configuration."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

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


def test_the_health_check(server):
    for port, status in ((server.port, 0), (free_port(), 1)):
        environment = os.environ | {"PRIMETONE_PORT": str(port)}
        done = subprocess.run(
            [sys.executable, ROOT / "deploy/healthcheck.py"], env=environment, capture_output=True
        )
        assert done.returncode == status


def test_killing_a_replica_under_load_loses_no_result(tmp_path):
    nginx, port = program("nginx"), free_port()
    with serving(access_log=False) as doomed, serving(access_log=False) as spared:
        text = (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{tmp_path}/")
        text = text.replace("listen 8080", f"listen 127.0.0.1:{port}")
        line = next(line for line in text.splitlines() if "server replica:8000" in line)
        text = text.replace(
            line,
            "\n".join(
                line.replace("replica:8000", f"127.0.0.1:{s.port}") for s in (doomed, spared)
            ),
        )
        (tmp_path / "nginx.conf").write_text(text)
        command = [
            nginx,
            "-c",
            tmp_path / "nginx.conf",
            "-e",
            "stderr",
            "-g",
            "daemon off; master_process off;",
        ]
        url = f"http://127.0.0.1:{port}"
        with (
            child(command, stderr=subprocess.DEVNULL),
            httpx.Client(base_url=url, timeout=60) as http,
        ):
            wait_for(lambda: is_listening(port))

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
