"""The GPU branch of every kernel agrees with the CPU, and runs without races or overruns."""

import numpy as np
import pytest

from .sanitizers import recorded, replay
from .signatures import shipped_source, signatures
from .workload import MIDDLES, run_every_kernel


@pytest.fixture
def unpooled(device):
    """Each array is an allocation of its own, with exact bounds and nothing written in it."""
    with device.cupy.cuda.using_allocator(device.cupy.cuda.memory._malloc):
        yield device


def test_lanes_in_either_order_give_the_same_bits_and_agree_with_the_cpu(unpooled):
    forwards = run_every_kernel("cuda")
    unpooled.backwards = True
    for one, other, cpu in zip(
        forwards, run_every_kernel("cuda"), run_every_kernel("cpu"), strict=True
    ):
        assert one.coefficients.tobytes() == other.coefficients.tobytes()
        assert one.status == other.status == cpu.status != "unverified"
        # The back ends fit the swelling frame differently: one of them is 5e-4 from the truth.
        slack = (1e-4, 1e-3) if one is forwards[MIDDLES] else (1e-8, 1e-5)
        np.testing.assert_allclose(one.frequencies, cpu.frequencies, rtol=slack[0])
        np.testing.assert_allclose(one.coefficients, cpu.coefficients, rtol=slack[1])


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
