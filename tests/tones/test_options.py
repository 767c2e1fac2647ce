"""`band`, `dynamic_range`, and what a batch costs and may not change."""

import numpy as np
import pytest

import primetone

from .records import cosine, each_in_bins, in_bins, noise, turns, wave


@pytest.mark.parametrize(("length", "method"), [(4096, "dense"), (2**21, "peel")])
@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
def test_only_tones_in_the_band_count(length, method, real):
    side = 1 if real else -1
    places = side * length * np.array([0.0311, 0.1013, 0.1517, 0.2012, 0.2213, 0.3331, 0.4127])
    sizes = [1, 0.9, 0.8, 0.01, 0.02, 0.7, 0.6]
    x = sum(size * wave(length, at, at, real) for at, size in zip(places, sizes, strict=True))
    band = sorted(side * length * np.array([0.19, 0.3]))
    found = in_bins(x + noise(length, 1e-3, 0, real), 2, band=band)
    np.testing.assert_allclose(found.frequencies, places[[4, 3]], atol=0.05)
    np.testing.assert_allclose(found.amplitudes, [0.02, 0.01], rtol=0.03)
    assert (found.method, found.warnings) == (method, ())


def test_a_strong_tone_just_outside_the_band_does_not_leak_in():
    x = cosine(4096, 498.6) + 1e-3 * cosine(4096, 503.2) + noise(4096, 1e-5)
    found = in_bins(x, band=(500, 600))
    assert found.frequencies == pytest.approx([503.2], abs=0.01)
    assert found.amplitudes == pytest.approx([1e-3], rel=0.01)


def test_a_long_record_is_read_only_as_deep_as_is_asked():
    length = 2**23
    bins, sizes = np.array([70_000.3, 900_000.6, 2_500_000.1]), np.array([1, 0.02, 0.0015])
    x = sum(size * cosine(length, at) for at, size in zip(bins, sizes, strict=True))
    x += noise(length, 0.01)
    reads = []
    for depth, count in ((40, 2), (60, 3)):
        found = in_bins(x, dynamic_range=depth)
        np.testing.assert_allclose(found.frequencies[:count], bins[:count], atol=0.2)
        assert found.floor <= 10 ** (-depth / 20)
        assert (found.status, found.method) == ("checked", "peel")
        reads.append(found.samples_read)
    assert 3 * reads[0] < reads[1] < length / 20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": 5}, "pair"),
        ({"band": (3, 2)}, "high end"),
        ({"band": (0, np.nan)}, "high end"),
        ({"band": (600, 700)}, "outside the record's, 0 to 500 Hz"),
        ({"dynamic_range": -60}, "dynamic_range"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(primetone.InputError, match=cause):
        in_bins(np.ones(1000), **options)


def mixed_records(length):
    clicked = cosine(length, 100.2)
    clicked[77] = 500
    ring_down = np.exp(-20 * turns(length)) * cosine(length, 200.7)
    pair = cosine(length, 50.1) + cosine(length, 50.5, 1)
    kinds = [clicked, ring_down, pair, 2.6 * turns(length) % 1, np.zeros(length)]
    return [x + noise(length, 1e-3, seed) for seed, x in enumerate(kinds)]


@pytest.mark.parametrize("length", [1000, 1009, 2**19])
def test_threads_and_batches_change_no_bit(length):
    records = mixed_records(length) * (40 if length < 2**19 else 1)
    alone = [in_bins(x, workers=1).to_dict() for x in records[:5]]
    assert [found.to_dict() for found in each_in_bins(records)[-5:]] == alone
    frames = primetone.track_tones(
        np.concatenate(records), frame=length, sample_rate=length, workers=3
    )
    assert [found.to_dict() | {"start_time": None} for found in frames[-5:]] == alone


def test_one_bad_record_leaves_its_batch_alone():
    records = [cosine(256, 30.3), np.full(256, np.inf), cosine(256, 70.7)]
    first, bad, last = primetone.TonePlan(256, 2).run_many(records, return_errors=True)
    assert [*first.frequencies, *last.frequencies] == pytest.approx([30.3 / 256, 70.7 / 256])
    assert isinstance(bad, primetone.InputError)


def test_frames_take_a_fixed_number_of_launches_and_only_tones_come_back(device):
    counts = []
    for frames in (1, 12):
        primetone.find_tones(cosine(512, 100.3), 2, sample_rate=512, backend="cuda")  # its tables
        device.clear()
        x = np.tile(cosine(512, 100.3), frames) + noise(512 * frames, 0.01)
        found = primetone.track_tones(x, 2, frame=512, sample_rate=512, backend="cuda")
        assert [each.frequencies[0] for each in found] == pytest.approx([100.3] * frames, abs=0.01)
        assert device.downloads[-1].nbytes == 8 * 32 * frames
        counts.append([device.counts[name] for name in ("upload", "launch", "download")])
    assert counts[0] == counts[1] == [1, 16, 1]
