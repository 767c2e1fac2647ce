"""The GPU branch of every kernel agrees with the CPU, and runs without races or overruns."""

import numpy as np
import pytest

from .sanitizers import recorded, replay
from .signatures import shipped_source, signatures
from .workload import find_every_kind_of_tone, run_every_kernel


@pytest.fixture
def unpooled(device):
    """Each array is an allocation of its own, with exact bounds and nothing written in it."""
    with device.cupy.cuda.using_allocator(device.cupy.cuda.memory._malloc):
        yield device


def assert_agree(found, cpu):
    assert found.status == cpu.status != "unverified"
    np.testing.assert_allclose(found.frequencies, cpu.frequencies, rtol=1e-9)
    # A fit starts from a survey in single precision, and ends well within its uncertainty.
    slack = 0 if cpu.amplitude_uncertainties is None else cpu.amplitude_uncertainties / 50
    errors, sizes = abs(found.coefficients - cpu.coefficients), abs(cpu.coefficients)
    np.testing.assert_array_less(errors, np.clip(slack, 1e-6 * sizes, 1e-5 * sizes))


def test_lanes_in_either_order_give_the_same_bits_and_agree_with_the_cpu(unpooled):
    forwards = run_every_kernel("cuda")
    unpooled.backwards = True
    for one, other, cpu in zip(
        forwards, run_every_kernel("cuda"), run_every_kernel("cpu"), strict=True
    ):
        assert one.coefficients.tobytes() == other.coefficients.tobytes()
        assert one.status == other.status
        assert_agree(one, cpu)


@pytest.fixture
def launches(unpooled):
    """The first and the last launch of each kernel, and every launch of those that search."""
    every = []
    unpooled.before_launch = lambda *launch: every.append(recorded(unpooled.memory, *launch))
    run_every_kernel("cuda")
    searching = ("peel", "choose_grids", "count_fit", "plan_search", "find_lines", "mark_patches")
    searching += ("measure_lines", "report_tones")
    searches = [launch for launch in every if launch.kernel in searching]
    # Following passes thousands of barriers, so only its widest launch is taken.
    follows = [launch for launch in every if launch.kernel == "follow_patches"]
    others = [launch for launch in every if launch.kernel != "follow_patches"]
    first, last = ({each.kernel: each for each in others[::step]}.values() for step in (-1, 1))
    widest = max(follows, key=lambda launch: launch.blocks)
    return list(dict.fromkeys([*first, *last, *searches, widest]))


@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
def test_sanitizers_find_nothing(tmp_path, launches, sanitizer):
    done = replay(tmp_path, sanitizer, shipped_source(), launches)
    assert done.returncode == 0, done.stderr.decode()[:4000]
    assert set(done.stdout.decode().split()) == set(signatures(shipped_source()))


def test_a_removed_barrier_is_caught(tmp_path, launches):
    from primetone.backends._cuda._kernels import kernel_sources

    source, written = kernel_sources()["weigh_bins"], "partial[LANE / WARP] = value;"
    assert f"{written}\n    SYNC();" in source
    source = source.replace(f"{written}\n    SYNC();", written)
    done = replay(tmp_path, "thread", source, [n for n in launches if n.kernel == "weigh_bins"])
    assert b"data race" in done.stderr


def test_fits_that_are_left_to_the_host_agree_with_the_cpu(device, monkeypatch):
    from primetone.backends._cuda import _script

    monkeypatch.setattr(_script, "LONGEST_ITEM_NANOSECONDS", 0)
    _script.script_for.cache_clear()
    try:
        shared = find_every_kind_of_tone("cuda")
    finally:
        _script.script_for.cache_clear()
    for found, cpu in zip(shared, find_every_kind_of_tone("cpu"), strict=True):
        assert_agree(found, cpu)
    serial = {"find_middles", "fit_peaks", "step_fit", "spread_fit", "sum_columns"}
    assert not serial & {launch.kernel for launch in device.launches}
