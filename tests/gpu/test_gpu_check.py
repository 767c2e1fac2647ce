"""`make gpu-check`, as far as it goes without a GPU."""

import ctypes.util
import subprocess
from types import SimpleNamespace

import pytest

import gpu_check
import gpu_extra
from serving import ROOT, program

from .simulator.statuses import ILLEGAL_ADDRESS

SMALL = "--power", "14", "--batch-power", "13", "--batch", "3", "--k", "2", "--repeats", "1"
QUICK_TESTS = "--tests", "tests/test_layers.py -p no:cacheprovider"


def driver(version, capability, gpus=1):
    def giving(value):
        return lambda pointer, *_: setattr(pointer._obj, "value", value) or 0

    return SimpleNamespace(
        cuInit=lambda flags: 0 if gpus else 100,
        cuDeviceGetCount=giving(gpus),
        cuDeviceGet=giving(0),
        cuDriverGetVersion=giving(version),
        cuDeviceGetAttribute=lambda pointer, part, _: giving(capability[part - 75])(pointer),
    )


def test_the_extra_suits_the_driver_and_the_card():
    machines = driver(13020, (8, 9)), driver(12080, (8, 9)), driver(13000, (6, 1))
    assert list(map(gpu_extra.extra_for, machines)) == ["cuda13", "cuda12", "cuda12"]
    for machine, cause in (
        (driver(11080, (7, 5)), "12 or later"),
        (driver(13000, (), 0), "No GPU"),
    ):
        with pytest.raises(SystemExit, match=cause):
            gpu_extra.extra_for(machine)


def test_without_a_gpu_it_says_so_before_it_installs_anything():
    if ctypes.util.find_library("cuda"):
        pytest.skip("this machine has an NVIDIA driver")
    done = subprocess.run([program("make"), "gpu-check"], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "No GPU" in done.stderr, "venv" in done.stderr) == (2, True, False)


def test_the_report_has_the_gpu_the_tests_and_the_times(device, tmp_path):
    """The simulator cannot run the sort that CuPy falls back on, so the peer's is a top-k."""
    report = tmp_path / "report.md"
    assert gpu_check.check(device.cupy, ["--report", str(report), *SMALL, *QUICK_TESTS])
    text = report.read_text()
    assert ("simulator" in text, "1 passed" in text) == (True, True)
    assert text.count("on the host") == text.count("on the device") == 4


def test_a_failing_gpu_still_gets_its_report(device, tmp_path):
    report, device.fault = tmp_path / "report.md", ILLEGAL_ADDRESS
    assert not gpu_check.check(device.cupy, ["--report", str(report), *SMALL, *QUICK_TESTS])
    assert "IllegalAddress" in report.read_text()
