"""A step is recorded once and replayed: the same answers, from any thread, in bounded memory."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import primetone
from primetone.backends._cpu import CpuBackend
from primetone.backends._native import program_for
from truth import as_array, assert_whole, complex_noise, random_tones

CUDA = "primetone.backends._cuda"
LENGTH = 2**13


def bits(found):
    return found.frequencies.tobytes(), found.coefficients.tobytes(), found.error_bound


def peeled(seed, backend, **options):
    tones = random_tones(LENGTH, 4, seed)
    found = primetone.sfft(as_array(LENGTH, *tones), 4, method="peel", backend=backend, **options)
    assert found.frequencies.size == 4
    assert set(found.frequencies) == set(tones[0])
    return found


def test_a_step_is_described_once_and_each_replay_has_its_own_answer():
    described = []

    def doubled_bins(step, length):
        described.append(length)
        bins = step.dense(step.given(length, "c16"), length)
        step.launch("scale_bins", 1, 0, bins, length, 2.0)
        return (bins,)

    rows = [complex_noise(100, 1, seed) for seed in range(3)]
    answers = [CpuBackend(1).replay(doubled_bins, (100,), (), row)[0] for row in rows]
    np.testing.assert_allclose(answers, np.fft.fft(rows) / 50, atol=1e-14)
    assert described == [100]
    with pytest.raises(ValueError, match="expected 1600 bytes"):
        CpuBackend(1).replay(doubled_bins, (100,), (), rows[0][:99])
    with pytest.raises(TypeError, match="expected 2 arguments"):
        CpuBackend(1).replay(doubled_bins, (100,), ())


def test_threads_that_replay_one_step_get_the_bits_that_each_gets_alone():
    seeds = list(range(8)) * 20
    alone = {seed: bits(peeled(seed, "cpu")) for seed in set(seeds)}
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda seed: bits(peeled(seed, "cpu")), seeds))
    finally:
        sys.setswitchinterval(interval)
    assert together == [alone[seed] for seed in seeds]


def test_only_so_many_steps_are_kept():
    most = program_for.cache_info().maxsize
    for length in range(2, most + 20):
        assert primetone.sfft(np.ones(length), 1, method="dense").frequencies.tolist() == [0]
    assert program_for.cache_info().currsize == most


def test_a_sampler_may_itself_replay_the_step_that_samples_it(backend):
    plan = primetone.Plan(2**20, 2, method="peel", certify=False)

    def sampler(grid):
        if grid == plan.grids[-1]:
            inner = plan.run(primetone.Tones([3, 900], [2, 1]), backend=backend)
            assert_whole(inner, [3, 900], [2, 1], status="checked")
        return np.exp(1j * grid.phases(77)) + 3 * np.exp(1j * grid.phases(-5))

    for _ in range(3):
        assert_whole(plan.run(sampler, backend=backend), [77, -5], [1, 3], status="checked")


def test_a_gpu_replays_a_graph_with_the_bits_of_the_launches(device, monkeypatch):
    monkeypatch.setattr(f"{CUDA}._replay._may_capture", lambda: False)
    launched = [bits(peeled(seed, "cuda", certify=False)) for seed in range(3)]
    assert device.counts["graph"] == 0
    monkeypatch.setattr(f"{CUDA}._replay._may_capture", lambda: True)
    for _ in range(2):
        device.clear()
        assert [bits(peeled(seed, "cuda", certify=False)) for seed in range(3)] == launched
    assert device.counts["graph"] == 3
    assert device.calls["cuLaunchKernel"] == 0


def test_a_graph_does_not_overwrite_the_buffers_that_an_earlier_replay_gave(device, monkeypatch):
    monkeypatch.setattr(f"{CUDA}._replay._may_capture", lambda: True)
    gpu, rows = primetone.backends._choose.gpu_or_reason(), complex_noise(8 * 64, 1).reshape(8, -1)
    for _ in range(4):
        gpu.dense(*gpu.upload(rows[0]), 64)
    held = [gpu.dense(*gpu.upload(row), 64) for row in rows]
    answers = [gpu.download(bins) for bins in held]
    np.testing.assert_allclose(answers, np.fft.fft(rows, norm="forward"), atol=1e-14)
    assert device.counts["graph"] > 0


def test_nothing_is_captured_while_another_thread_could_wait_for_the_device(device):
    with ThreadPoolExecutor(1) as pool:
        for seed in range(5):
            pool.submit(peeled, seed, "cuda", certify=False).result()
    assert device.calls["cudaStreamBeginCapture"] == 0


@pytest.mark.parametrize("method", ["peel", "majority", "dense"])
def test_a_gpu_leaves_to_the_host_an_item_that_would_take_too_long(device, monkeypatch, method):
    from primetone.backends._cuda._script import script_for

    monkeypatch.setattr(f"{CUDA}._script.LONGEST_ITEM_NANOSECONDS", 0)
    tones = random_tones(3000, 3)
    script_for.cache_clear()
    try:
        signal = primetone.Tones(*tones)
        found = primetone.sfft(signal, 3, bandwidth=3000, method=method, backend="cuda")
    finally:
        script_for.cache_clear()
    assert_whole(found, *tones, status="exact" if method == "dense" else "certified")
    serial = {"sample_tones", "peel", "count_fit", "select_bins", "rank_tones", "rank_bins"}
    assert device.launches
    assert not serial & {launch.kernel for launch in device.launches}
