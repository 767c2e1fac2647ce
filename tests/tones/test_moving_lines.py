"""Lines that drift, fade, start, stop and crowd, against the signals that were made."""

import json
import pickle

import numpy as np
import pytest

import primetone
from bench_records import bench_record, cluster, faults, wander

from .records import cosine, each_in_bins, in_bins, noise, turns

N = 2**14
U = turns(N)


def line(bins, level=1.0, real=True, phase=0.4):
    """With this frequency at each instant."""
    wave = level * np.exp(2j * np.pi * (np.cumsum(bins) - bins / 2) / len(bins) + 1j * phase)
    return wave.real if real else wave


def removed(x, found):
    return 1 - np.var(x - found.synthesize()) / np.var(x)


SHAPES = {
    "slight sweep": (0.3 * U, 1 + 0 * U),
    "sweep": (50 * U, 1 + 0 * U),
    "wide sweep": (1500 * U, 1 + 0 * U),
    "wander": (2 * wander(np.random.default_rng(1), N, 3), 1 + 0 * U),
    "rich wander": (15 * wander(np.random.default_rng(2), N, 40), 1 + 0 * U),
    "warm-up": (20 * np.exp(-8 * U), 1 - 0.4 * np.exp(-8 * U)),
    "fading": (0 * U, np.exp(0.3 * wander(np.random.default_rng(3), N, 2))),
    "late start": (0 * U, 1.0 * (U > 0.3)),
    "burst": (0 * U, 1.0 * (abs(U - 0.3) < 0.005)),
    "swept burst": (30 * U, 1.0 * (abs(U - 0.6) < 0.2)),
    "dropout": (0 * U, 1.0 * (abs(U - 0.4) > 0.05)),
}


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_line_has_the_amplitude_of_its_power_and_its_mean_frequency(shape, real):
    shift, level = SHAPES[shape]
    bins = (3000.3 + shift) * (1 if real else -1)
    x = 0.3 + line(bins, level, real) + 0.01 * line(7000.6 + 0 * U, real=real)
    x = x + noise(N, 1e-3, 0, real)
    found = in_bins(x)
    mean, amplitude = np.average(bins, weights=level**2), np.sqrt(np.mean(level**2))
    assert found.amplitudes[0] == pytest.approx(amplitude, rel=0.01)
    assert abs(found.amplitudes[0] - amplitude) < 5 * found.amplitude_uncertainties[0]
    assert abs(found.frequencies[0] - mean) < 5 * found.frequency_uncertainties[0]
    assert abs(found.frequencies[0] - mean) < 0.01 + 0.1 * found.widths[0]
    assert found.frequencies[1] == pytest.approx(7000.6, abs=0.05)
    assert (found.amplitudes[2:] < 0.01 * amplitude).all()
    assert found.explained == pytest.approx(removed(x, found), abs=1e-4)
    assert found.explained > 0.98
    if shape == "rich wander":
        assert found.snr_db[0] == pytest.approx(57, abs=3)
    if (level == 1).all():
        assert found.widths[0] == pytest.approx(bins.std(), rel=0.05)


@pytest.mark.parametrize("sweep", [0.3, 8])
def test_uncertainties_are_true_under_drift(sweep):
    length = 4096
    bins = 500.3 + sweep * turns(length)
    records = [line(bins, phase=n) + noise(length, 0.01, n) for n in range(200)]
    found = each_in_bins(records, 1)
    got = np.array([(f.frequencies[0], f.amplitudes[0]) for f in found])
    stated = [(f.frequency_uncertainties[0], f.amplitude_uncertainties[0]) for f in found]
    errors = got - (bins.mean(), 1)
    np.testing.assert_allclose(np.sqrt(np.mean((errors / stated) ** 2, axis=0)), 1, rtol=0.25)
    assert errors[:, 1].std() < 1.2 * 0.01 * np.sqrt(2 / length)


def test_a_steady_tone_has_no_width_and_more_drift_is_never_steadier():
    found = [in_bins(line(50.3 + s * turns(800)) + noise(800, 0.01), 1) for s in (0, 0.2, 1, 6)]
    assert [each.steady[0] for each in found] == [True, True, False, False]
    assert [each.widths[0] for each in found] == pytest.approx([0, 0.058, 0.289, 1.73], rel=0.1)


@pytest.mark.parametrize("sweep", [0, 0.2])
@pytest.mark.parametrize("gap", [2, 2.5, 12])
def test_sidebands_stand_beside_their_carrier(gap, sweep):
    for seed in range(6):
        at = 800 + seed / 6
        x = line(at + sweep * (U - 0.5), phase=seed) + noise(N, 1e-4, seed)
        found = in_bins(x + 0.01 * (cosine(N, at + gap, 2 * seed) + cosine(N, at - gap, 3 * seed)))
        assert np.sort(found.frequencies) == pytest.approx([at - gap, at, at + gap], abs=0.02)
        assert found.amplitudes == pytest.approx([1, 0.01, 0.01], rel=0.03)


@pytest.mark.parametrize(("count", "gap"), [(3, 0.5), (4, 0.7), (6, 0.8), (10, 1.5), (20, 2)])
def test_five_in_six_clusters_are_resolved(count, gap):
    records = [cluster(count, gap, seed) for seed in range(12)]
    found = each_in_bins([record.samples for record in records], count + 2)
    told = [faults(r, t.frequencies, t.amplitudes) for r, t in zip(records, found, strict=True)]
    assert sum(map(bool, told)) <= 2, told


def test_a_cluster_that_cannot_be_resolved_is_one_unsteady_line_with_its_power():
    for seed in range(4):
        record = cluster(14, 0.4, seed)
        x = record.samples
        found = in_bins(x)
        assert found.amplitudes[0] == pytest.approx(np.sqrt(2 * x.var()), rel=0.03)
        assert record.lines[0].bins < found.frequencies[0] < record.lines[-1].bins
        assert not found.steady[0]
        assert (found.amplitudes[1:] < 0.01 * found.amplitudes[0]).all()


@pytest.mark.parametrize("gap", [60, 80, 110])
def test_a_tone_beside_a_line_that_no_polynomial_follows_is_kept(gap):
    rich = line(3000.3 + 10 * wander(np.random.default_rng(6), N, 25))
    found = in_bins(rich + 0.05 * cosine(N, 3000.3 + gap) + noise(N, 1e-3))
    assert found.frequencies[:2] == pytest.approx([3000.3, 3000.3 + gap], abs=0.5)
    assert found.amplitudes[:2] == pytest.approx([1, 0.05], rel=0.1)


def test_most_bench_records_come_back_whole():
    wrong = {}
    for seed in range(2000, 2060):
        record = bench_record(seed)
        found = in_bins(record.samples, len(record.lines) + 2)
        wrong[seed] = faults(record, found.frequencies, found.amplitudes)
    assert sum(map(bool, wrong.values())) <= 3, {n: told for n, told in wrong.items() if told}


def strides():
    time = turns(1000)
    cycles = 17 * time + 0.06 * np.sin(16 * time)
    sizes = [1.5, 3, 1.7, 1.4, 1.6, 1.2, 1.5, 0.6]
    wave = sum(a * np.cos(2 * np.pi * h * cycles + h**3) for h, a in enumerate(sizes, 1))
    return wave * (abs(time - 0.45) < 0.25) + noise(1000, 0.2)


def start_up():
    time = turns(400)
    growing = 0.1 * np.cos(2 * np.pi * 40 * time) / (1 + np.exp((0.7 - time) / 0.06))
    return 1.5 * np.exp(-40 * time) - 0.8 * np.exp(-15 * time) + growing


REPEATING = {
    "irregular strides": (strides(), 34),
    "pulses before a rest": (1.0 * ((7 * U % 1 > 0.5) & (7 * U < 5)) + noise(N, 1e-3), 7),
    "a last level that differs": (4.0 * (2.6 * U % 1 > 0.5) - 2 * (U > 0.9) + noise(N, 0.03), 2.6),
    "a tone after a start-up": (start_up(), 40),
}


@pytest.mark.parametrize("name", REPEATING)
def test_a_wave_that_repeats_in_part_gives_its_strongest_harmonic(name):
    x, bins = REPEATING[name]
    assert in_bins(x).frequencies[0] == pytest.approx(bins, rel=0.04)


def test_no_tones_comes_with_the_reason():
    quiet = in_bins(noise(N, 1))
    assert (len(quiet.frequencies), quiet.warnings) == (0, ())
    assert "noise" in quiet.reason
    short = in_bins(np.sign(np.sin(2 * np.pi * (1.4 * U + 0.2))) + noise(N, 1e-3))
    assert [each.code for each in short.warnings] == ["drift", "no_tone"]
    assert "more cycles" in short.reason
    assert in_bins(cosine(N, 300.3)).reason is None


@pytest.mark.parametrize(("weakest", "is_warned"), [(0.1, False), (0.8, True)])
def test_lines_beyond_k_are_warned_of_only_if_they_rival_the_first(weakest, is_warned):
    x = cosine(N, 300.3) + weakest * line(900 + 20 * U) + noise(N, 1e-3)
    found = in_bins(x, 1)
    assert found.more_lines
    assert [each.code for each in found.warnings] == ["more_lines"] * is_warned
    assert found.explained == pytest.approx(removed(x, found), abs=1e-4)
    assert not in_bins(x, 2).more_lines


def test_frames_follow_lines_on_each_back_end(backend):
    x = line(2000 + 64 * turns(4096)) + noise(4096, 1e-3)
    frames = primetone.track_tones(x[:2048], 1, frame=1024, sample_rate=4096, backend=backend)
    assert [each.frequencies[0] for each in frames] == pytest.approx([2008, 2024], abs=0.02)
    assert [each.amplitudes[0] for each in frames] == pytest.approx([1, 1], abs=1e-3)
    assert abs(frames[1].synthesize() - x[1024:2048]).max() < 0.006


@pytest.mark.parametrize("at", [50_000.3, 190_000.3])
def test_strides_follow_a_line(at):
    length = 2**19
    x = line(at + 6 * turns(length)) + 0.5 * cosine(length, 30_000.7) + noise(length, 0.01)
    found = primetone.find_tones(x, 2, sample_rate=length, method="peel")
    assert found.samples_read < length / 8
    assert found.frequencies == pytest.approx([at + 3, 30_000.7], abs=0.1)
    assert found.amplitudes == pytest.approx([1, 0.5], rel=0.01)
    assert removed(x, found) > 0.99


def test_a_line_that_cannot_be_placed_goes_the_dense_way_or_is_told():
    length, rng = 2**21, np.random.default_rng(4)
    x = np.sign(line(20_640.4 + 25 * wander(rng, length, 15))) + noise(length, 0.01)
    found = primetone.find_tones(x, sample_rate=length / 20_640.4)
    assert found.frequencies == pytest.approx([1, 3, 5, 7, 9], abs=0.01)
    partial = primetone.find_tones(x, sample_rate=length / 20_640.4, method="peel")
    assert partial.frequencies == pytest.approx(partial.frequencies.round(), abs=0.02)
    assert len(partial.frequencies) == 5 or "unplaced" in [w.code for w in partial.warnings]


def test_synthesize_is_at_uneven_instants_in_their_own_order():
    times = np.random.default_rng(5).permutation(np.arange(3000) + 0.3 * np.sin(np.arange(3000)))
    x = 2 + np.cos(0.3 * times + 2e-6 * times**2) + noise(3000, 1e-3)
    found = primetone.find_tones(x, 1, times=times + 50)
    assert found.amplitudes == pytest.approx([1], rel=0.02)
    assert found.explained == pytest.approx(removed(x, found), abs=1e-9)
    assert found.explained > 0.99


@pytest.mark.parametrize("shape", SHAPES)
def test_a_plot_draws_the_same_fit_at_fewer_instants(shape):
    shift, level = SHAPES[shape]
    found = in_bins(line(3000.3 + shift, level) + noise(N, 1e-6), 1)
    errors = abs(found._at(U[::101]).real - found.synthesize()[::101])
    assert np.quantile(errors, 0.98) < 0.003


def test_a_result_keeps_its_envelopes_to_itself():
    found = in_bins(line(300 + 9 * U) + noise(N, 1e-3))
    wave = found.synthesize()
    in_bins(line(500 + 5 * U))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).synthesize(), wave)
    assert len(json.dumps(found.to_dict())) < 1500
    with pytest.raises(primetone.InputError, match="find_tones"):
        primetone.sfft(cosine(64, 3), 2).synthesize()
