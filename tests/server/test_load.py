"""Many clients at once, and requests that a fuzzer makes from the OpenAPI document."""

import http.client
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil

from serving import serving, tone_list

TICKS = np.arange(256) / 256


def request_and_truth(number):
    """Each good request has a frequency of its own, so an answer in the wrong hands shows."""
    wave = np.exp(2j * np.pi * (number % 101) * TICKS)
    binary = "/v1/transform?k=1&dtype=complex128"
    return [
        ("/v1/transform", json.dumps(tone_list(number)), number),
        ("/v1/transform", json.dumps(tone_list(number, certify=False)), number),
        (binary, wave.tobytes(), number % 101),
        (binary + "&method=peel", wave.tobytes(), number % 101),
        ("/v1/transform", json.dumps(tone_list(10**10 + number)), None),
        ("/v1/transform", json.dumps(tone_list(number))[:-3], None),
        (binary, (np.nan * wave).tobytes(), None),
        ("/v1/tones", b"a,b\n" + b"%d" % number, None),
        (
            "/v1/tones?k=1&format=cf64&sample_rate=256",
            (wave * np.exp(4j * np.pi * TICKS)).tobytes(),
            number % 101 + 2,
        ),
    ][number % 8 if number % 199 else 8]


def test_twenty_thousand_mixed_requests_from_thirty_two_clients():
    def client(numbers):
        with closing(
            http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
        ) as connection:
            for number in numbers:
                path, body, truth = request_and_truth(number)
                connection.request("POST", path, body, {"X-Request-ID": str(number)})
                response = connection.getresponse()
                answer = json.loads(response.read())
                assert response.status == (422 if truth is None else 200), answer
                assert response.headers["X-Request-ID"] == str(number)
                assert truth is None or [round(t["frequency"]) for t in answer["tones"]] == [truth]

    with serving(access_log=False) as server, ThreadPoolExecutor(32) as pool:
        memory, probes = [], 0
        for first in range(0, 20_000, 5000):
            clients = [pool.submit(client, range(first + n, first + 5000, 32)) for n in range(32)]
            while not all(each.done() for each in clients):
                probes += server.http.get("/healthz", timeout=10).raise_for_status().is_success
            assert [each.result() for each in clients] == [None] * 32
            memory.append(psutil.Process(server.process.pid).memory_info().rss)
        assert probes > 20
        assert memory[-1] - memory[0] < 10e6
        assert server.metric("primetone_batch_size_sum") > server.metric(
            "primetone_batch_size_count"
        )


def test_schemathesis_finds_no_server_error(tmp_path):
    with serving(max_samples=2**20) as server:
        checks = "not_a_server_error,status_code_conformance,"
        checks += "content_type_conformance,response_schema_conformance"
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{server.url}/openapi.json",
            "--checks",
            checks,
        ]
        command += ["--max-examples", "40", "--seed", "1", "--suppress-health-check", "all"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-2000:]
        assert server.metric("primetone_requests_total") > 200
