"""What the CUDA back end asks of a GPU: launches, transfers, plans, streams and memory."""

import gc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import primetone
from primetone.backends import _bluestein, _choose
from truth import as_array, assert_whole, random_tones

CUDA = "primetone.backends._cuda"


def launches_of(device, kernel):
    return [launch for launch in device.launches if launch.kernel == kernel]


def transform(bandwidth, k, **options):
    tones = random_tones(bandwidth, k)
    found = primetone.sfft(
        primetone.Tones(*tones), k, bandwidth=bandwidth, backend="cuda", **options
    )
    assert_whole(found, *tones)
    assert found.backend == "cuda"


def warm_counts(device, run):
    """Of the second run, when the tables are on the device."""
    run()
    device.clear()
    run()
    return device.counts.copy()


def test_majority_takes_one_round_trip_and_no_more_launches_for_more_grids(device):
    for bandwidth, k in ((1000, 2), (10**5, 4)):
        counts = warm_counts(device, partial(transform, bandwidth, k, method="majority"))
        assert [counts[name] for name in ("upload", "download", "launch", "fft")] == [1, 1, 11, 2]
        assert counts["plan"] == 0


def test_certified_peeling_takes_three_round_trips(device):
    counts = warm_counts(device, partial(transform, 2**40, 50))
    assert (counts["download"], counts["fft"]) == (3, 4)


def test_a_batch_shares_its_launches(device):
    plan = primetone.Plan(2**16, 3, method="peel")
    tones = [random_tones(2**16, 3, seed) for seed in range(5)]
    arrays = [as_array(2**16, *each) for each in tones]
    alone = warm_counts(device, partial(plan.run, arrays[0], backend="cuda"))
    device.clear()
    for found, each in zip(plan.run_many(arrays, backend="cuda"), tones, strict=True):
        assert_whole(found, *each, 1e-7)
    assert all(device.counts[name] == alone[name] for name in ("launch", "fft", "download"))


def test_no_table_is_uploaded_twice_even_by_another_thread(device):
    run = partial(primetone.find_tones, np.cos(np.arange(500)), 1, backend="cuda")
    plan = primetone.Plan(2**30, 2, certify=False)
    runs = [run, partial(plan.run, primetone.Tones([5, 77], [1, 2]), backend="cuda")]
    warm = warm_counts(device, lambda: [each() for each in runs])
    device.counts.clear()
    with ThreadPoolExecutor(1) as pool:
        for each in runs:
            pool.submit(each).result()
    assert device.counts["upload"] == warm["upload"] == 2  # the samples of each
    assert len(device.used_streams) == 2


def test_batches_of_any_size_share_a_few_plans(device):
    plan, signal = primetone.Plan(2**30, 2, certify=False), primetone.Tones([5, 77], [1, 2])
    for count in (1, 2, 3, 5, 9, 17, 33, 47, 64):
        answers = plan.run_many([signal] * count, backend="cuda")
        assert_whole(answers[-1], [5, 77], [1, 2], status="checked")
    assert device.counts["plan"] <= 8


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "f2", "c8"])
def test_runs_cross_the_bus_in_their_own_type(device, dtype):
    x = (100 + 90 * np.cos(np.arange(2**17) * 2 * np.pi * 777 / 2**16)).astype(dtype)[::-2]
    plan = primetone.Plan(len(x), 3, method="peel", certify=False, source="array")
    plan.run(x, backend="cuda")
    device.clear()
    found, on_cpu = (plan.run(x, backend=name) for name in ("cuda", "cpu"))
    assert found.frequencies.tolist() == [0, -1554, 1554]
    np.testing.assert_allclose(found.coefficients, on_cpu.coefficients, rtol=1e-9)
    assert sum(device.uploads) < 1.6 * x.itemsize * found.samples_read + 2000


def test_parcels_and_slabs_in_turn_give_the_same_answers(device, monkeypatch):
    plan = primetone.Plan(2**14, 3, method="peel", certify=False)
    tones = [random_tones(2**14, 3, seed) for seed in range(7)]
    monkeypatch.setattr(f"{CUDA}._parcels.PARCEL_BYTES", 20_000)
    monkeypatch.setattr(_bluestein, "_SLAB", 1000)
    monkeypatch.setattr(f"{CUDA}._backend._LONGEST_NANOSECONDS", 1)
    monkeypatch.setattr(f"{CUDA}._backend._FEWEST_BLOCKS", 3)
    _bluestein.paddings.cache_clear()
    answers = plan.run_many([as_array(2**14, *each).astype("c8") for each in tones], backend="cuda")
    _bluestein.paddings.cache_clear()
    assert device.calls["cudaStreamWaitEvent"] > 2  # one for each parcel
    assert device.counts["fft"] > 10
    for found, each in zip(answers, tones, strict=True):
        assert_whole(found, *each, 1e-5, "checked")


def test_frames_are_sent_once_and_while_the_last_batch_computes(device, monkeypatch):
    monkeypatch.setattr("primetone.tones._frames._MOST_FRAMES", 3)
    x = np.cos(0.9 * np.arange(1400)).astype("f4")
    plan = primetone.TonePlan(256, 1)
    plan.run_many([x[:256]], backend="cuda")
    device.clear()
    first = next(frames := plan.frames(x, 128, backend="cuda"))
    assert (device.counts["upload"], device.counts["download"]) == (2, 1)
    np.testing.assert_allclose([f.frequencies for f in (first, *frames)], 0.45 / np.pi, rtol=1e-6)
    assert sum(device.uploads) < 1.2 * x.nbytes


def test_a_large_plan_goes_in_chunks(device, monkeypatch):
    monkeypatch.setattr(f"{CUDA}.CudaBackend.chunk_bins", 4000)
    transform(10**4, 3, method="majority")
    assert len(launches_of(device, "select_bins")) > 2
    assert device.counts["download"] == 1


def test_heavy_padding_splits_the_fft_batch(device, monkeypatch):
    monkeypatch.setattr(_bluestein, "_CHEAP_PADDING", 0)
    monkeypatch.setattr(f"{CUDA}._script.paddings", _bluestein.paddings.__wrapped__)
    assert warm_counts(device, partial(transform, 10**4, 3, method="majority"))["fft"] > 2


@pytest.mark.parametrize("method", ["peel", "majority", "dense"])
def test_a_plans_memory_covers_the_work_areas_and_copies(device, method):
    plan = primetone.Plan(20_000, 2, method=method, source="array")
    gc.collect()
    device.clear()
    before = device.memory.held
    plan.run(as_array(20_000, *random_tones(20_000, 2)), backend="cuda")
    assert plan.memory / 8 < device.memory.peak - before <= plan.memory


def test_what_is_kept_stays_within_its_budget(device, monkeypatch):
    monkeypatch.setattr(f"{CUDA}._backend.TABLE_BYTES", 50_000)
    monkeypatch.setattr(f"{CUDA}._fft.PLAN_BYTES", 100_000)
    gc.collect()
    pool = device.cupy.get_default_memory_pool()
    before = pool.used_bytes()
    for length in range(2000, 2012):
        assert primetone.find_tones(np.cos(np.arange(length)), 1, backend="cuda").steady.all()
    gc.collect()
    assert pool.used_bytes() - before < 200_000


def test_peeling_a_thousand_tones_passes_few_barriers(device):
    tones = random_tones(2**20, 1000)
    found = primetone.sfft(as_array(2**20, *tones), 1000, certify=False, backend="cuda")
    assert_whole(found, *tones, 1e-7, "checked")
    assert sum(launch.total("barriers") for launch in launches_of(device, "peel")) < 630


def test_a_callers_stream_stays_current(device):
    """However it was made so, and even while its sampler runs."""
    cuda, seen = device.cupy.cuda, []

    def sampler(grid):
        seen.append(cuda.get_current_stream())
        return np.exp(1j * grid.phases(77))

    outer, used = cuda.Stream(), cuda.Stream()
    with outer:
        used.use()
        found = primetone.sfft(sampler, 1, bandwidth=1000, backend="cuda")
        assert {stream.ptr for stream in (*seen, cuda.get_current_stream())} == {used.ptr}
    assert (found.frequencies.tolist(), cuda.get_current_stream().ptr) == ([77], 0)


def test_a_thread_that_ends_gives_its_memory_back(device):
    run = partial(transform, 2**30, 20)
    run()
    before = device.memory.held
    for _ in range(4):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: [run() for _ in range(3)]).result()
            assert device.memory.held > before + 10**5
        assert device.memory.held <= before
    assert len(device.used_streams) == 2


def test_the_fixture_refuses_what_a_gpu_would_misread(device):
    backend = _choose.gpu_or_reason()
    words = backend.empty(4, "i8")
    backend.launch("clear_seats", 1, 0, words, words, 1)
    for arguments in (
        (np.zeros(4, "i8"), words, 1),
        (backend.empty(4, "f8"), words, 1),
        (words, words, 1.0),
        (words, words, np.int32(1)),
        (words, words),
    ):
        with pytest.raises((TypeError, ValueError)):
            backend.launch("clear_seats", 1, 0, *arguments)


@pytest.mark.parametrize(("frame", "launches"), [(2**16, 1), (2**17, 0)])
def test_a_frame_too_long_for_one_block_is_refitted_on_the_host(device, frame, launches):
    turns, bins = np.arange(frame) / frame, 100.3 * np.arange(1, 21) ** 1.1
    swelling = 1 + 0.04 * (turns - 0.5) ** 2
    x = np.cos(2 * np.pi * np.outer(turns, bins)).sum(axis=1) * swelling
    found = primetone.find_tracks(x, 20, frame=frame, method="dense", backend="cuda")
    np.testing.assert_allclose(np.sort(found.frequencies[0]) * frame, bins, atol=1e-3)
    np.testing.assert_allclose(found.amplitudes, 1, atol=1e-3)
    assert len(launches_of(device, "find_middles")) == launches
    assert max(launch.seconds for launch in device.launches) < 0.2
