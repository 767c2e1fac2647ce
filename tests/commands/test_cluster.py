"""`--scheduler`, on real Dask processes."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client

from serving import PRIMETONE, child, free_port, is_listening, wait_for
from truth import complex_noise

FRAMES = 600


def test_files_and_frames_are_spread_and_a_killed_worker_loses_nothing(tmp_path):
    files, truth = [tmp_path / "a.npy", tmp_path / "b.npy"], 20.5 + np.arange(2 * FRAMES) / 3
    records = np.exp(2j * np.pi * np.outer(truth, np.arange(1024)) / 1024)
    for file, x in zip(files, records.reshape(2, -1), strict=True):
        np.save(file, x + complex_noise(len(x), 0.01))
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    command = [
        *PRIMETONE,
        "tones",
        "-k",
        "1",
        "--sample-rate",
        "1024",
        "--json",
        "--scheduler",
        address,
    ]
    with ExitStack() as stack:
        stack.enter_context(child([*dask, "scheduler", *local, "--port", str(port)], cwd=tmp_path))
        worker = [
            *dask,
            "worker",
            address,
            *local,
            "--nthreads",
            "1",
            "--no-nanny",
            "--local-directory",
            tmp_path,
        ]
        doomed, _ = (
            stack.enter_context(child([*worker, "--name", name], cwd=tmp_path))
            for name in ("doomed", "spared")
        )
        wait_for(lambda: is_listening(port))
        cluster = stack.enter_context(Client(address))
        cluster.wait_for_workers(2, timeout=60)

        def doomed_is_half_way():
            states = cluster.scheduler_info()["workers"]
            (doomed_at,) = (at for at, state in states.items() if state["name"] == "doomed")
            held, running = cluster.has_what()[doomed_at], cluster.processing()[doomed_at]
            return running and any("part" in key for key in held)

        with child([*command, "--frame", "1024", *files], stdout=subprocess.PIPE) as run:
            wait_for(doomed_is_half_way)
            doomed.kill()
            answers = json.loads(run.communicate(timeout=120)[0])
        frames = [frame for answer in answers for frame in answer["frames"]]
        assert [frame["tones"][0]["frequency"] for frame in frames] == pytest.approx(
            truth, abs=0.01
        )
        assert [frame["start_time"] for frame in frames] == 2 * list(range(FRAMES))

        np.save(files[0], records[0])
        done = subprocess.run([*command, files[0], "missing"], capture_output=True, timeout=120)
        good, bad = json.loads(done.stdout)
        assert (good["tones"][0]["frequency"], done.returncode) == (pytest.approx(20.5), 1)
        assert "cannot open" in bad["error"]
