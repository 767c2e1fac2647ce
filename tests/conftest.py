import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, settings

from primetone.cli import main
from serving import serving

pytest_plugins = ["gpu.fixtures"]

os.environ |= {"PRIMETONE_BACKEND": "cpu", "OPENBLAS_NUM_THREADS": "1", "NO_PROXY": "127.0.0.1"}
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    with serving() as running:
        yield running


@pytest.fixture(scope="session")
def captures():
    """A folder of real instrument files with a manifest.json; they are not in the repository."""
    folder = os.environ.get("PRIMETONE_CAPTURES")
    if not folder:
        pytest.skip("PRIMETONE_CAPTURES does not name a folder of captures")
    return Path(folder)


@pytest.fixture
def wav(tmp_path):
    """Two seconds of 440.25 Hz at 0.5 and 1234.5 Hz at 0.1."""
    times = np.arange(16_000) / 8000
    wave = 0.5 * np.cos(2 * np.pi * 440.25 * times) + 0.1 * np.cos(2 * np.pi * 1234.5 * times + 1)
    soundfile.write(path := tmp_path / "tones.wav", wave, 8000, "FLOAT")
    return path


@pytest.fixture
def phases(tmp_path):
    """A CSV of an idle channel, then 50.3 Hz with 1% of its third harmonic, then half that
    120 degrees later, then a ring-down at 120 Hz that falls at 4/s."""
    times = np.arange(2000) / 1000
    mains = [np.cos(a) + 0.01 * np.cos(3 * a) for a in 2 * np.pi * (50.3 * times - [[0], [1 / 3]])]
    ring = np.exp(-4 * times) * np.cos(2 * np.pi * 120 * times)
    columns = np.c_[times, 0 * times, mains[0], mains[1] / 2, ring]
    header = "t,idle (V),Va (V),Vb (V),ring (g)"
    np.savetxt(path := tmp_path / "phases.csv", columns, "%.9f", ",", header=header, comments="")
    return path


@pytest.fixture
def run(capsys):
    """The command, in this process."""

    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr()

    return run
