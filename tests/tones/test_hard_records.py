"""Records that are not a few steady tones in noise: nothing strong goes unsaid."""

import numpy as np
import pytest

from .records import cosine, in_bins, noise, says, turns, wave

N = 6000
SHAPES = {
    "sawtooth": lambda phase: phase % 1,
    "square": lambda phase: 1.0 * (phase % 1 < 0.5),
    "triangle": lambda phase: abs(phase % 1 - 0.5),
    "rectified": lambda phase: abs(np.sin(np.pi * phase)),
    "half wave": lambda phase: np.maximum(np.sin(2 * np.pi * phase), 0),
    "pulses": lambda phase: 1.0 * (phase % 1 < 0.2),
    "charging": lambda phase: np.exp(-4 * (phase % 1)),
    "stairs": lambda phase: np.floor(4 * (phase % 1)),
}


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("start", [0, 0.03, 0.5, 0.9])
@pytest.mark.parametrize("rate", [4, 30, 150])
def test_a_ring_down_is_an_unsteady_line_wherever_it_starts(rate, start, real):
    since = turns(N) - start
    x = (since >= 0) * np.exp(-rate * abs(since)) * wave(N, 700.3, 1, real)
    found = in_bins(x + 0.003 * wave(N, 2100.6, 0, real) + noise(N, 0.003, 1, real), 3)
    assert found.frequencies[0] == pytest.approx(700.3, abs=max(2, rate / 10))
    assert not found.steady[0]
    assert found.frequencies[found.steady] == pytest.approx([2100.6], abs=0.2)


@pytest.mark.parametrize("centre", [0.02, 0.3, 0.5, 0.98])
@pytest.mark.parametrize("width", [0.01, 0.04, 0.3])
@pytest.mark.parametrize("edges", ["sharp", "smooth"])
def test_a_burst_is_an_unsteady_line_wherever_it_lies(edges, width, centre):
    away = (turns(N) - centre) / (width / 2)
    gate = abs(away) < 1 if edges == "sharp" else np.exp(-(away**2))
    found = in_bins(gate * cosine(N, 1200.4) + noise(N, 0.01), 3)
    assert found.frequencies[0] == pytest.approx(1200.4, abs=0.1 / width + 1)
    assert not found.steady.any()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("length", [300, 1200, 20_000])
def test_a_few_cycles_of_any_shape_give_their_fundamental(shape, length):
    for cycles in (2, 2.15, 2.5, 2.85, 3, 3.4, 5.5):
        for start in (0.07, 0.4, 0.75):
            x = SHAPES[shape](cycles * turns(length) + start) + noise(length, 0.005)
            found = in_bins(x, 3)
            assert found.frequencies[:1] == pytest.approx([cycles], abs=0.15), (cycles, start)


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize(
    "places", [[0], [4000], [N - 1], [17, 2500, 2501, 2502], [300, 1111, 3210, 4444, 5900]]
)
@pytest.mark.parametrize("height", [20, 3000, -1e9])
def test_clicks_do_not_bury_the_tones(height, places, real):
    x = wave(N, 300.3, 0, real) + 0.003 * wave(N, 1700.7, 1, real) + noise(N, 1e-3, 0, real)
    x[places] += height * np.linspace(1, 0.5, len(places))
    given = x.copy()
    found = in_bins(x)
    np.testing.assert_allclose(found.frequencies, [300.3, 1700.7], atol=0.02)
    np.testing.assert_allclose(found.amplitudes, [1, 0.003], rtol=0.03)
    assert says(found, f"sample {places[0]:,}")
    assert found.explained == pytest.approx((1 - real / 2) / np.var(x), rel=0.02)
    np.testing.assert_array_equal(x, given)


@pytest.mark.parametrize(("period", "width"), [(50, 1), (100, 3), (317, 1), (750, 5)])
def test_a_pulse_train_gives_its_harmonics(period, width):
    found = in_bins((np.arange(N) % period < width) + noise(N, 1e-3))
    harmonics = found.frequencies * period / N
    assert len(harmonics) == 5
    np.testing.assert_allclose(harmonics, np.rint(harmonics), atol=0.02)
    assert not says(found, "lick")
    assert found.steady.all()


@pytest.mark.parametrize(("count", "k"), [(20, 5), (100, 1)])
def test_the_strongest_of_many_like_lines_are_steady(count, k):
    bins = (np.arange(count) + 0.5 + 0.3 * np.sin(np.arange(count))) * 0.49 * N / count
    found = in_bins(sum(cosine(N, at, at * at) for at in bins) + noise(N, 0.01), k)
    assert found.steady.tolist() == [True] * k
    assert abs(found.frequencies[:, None] - bins).min(axis=1).max() < 0.02
    assert found.explained == pytest.approx(k / count, rel=0.1)
    assert says(found, "more than")


@pytest.mark.parametrize(
    ("count", "gap"), [(3, 1.2), (8, 2), (40, 3), (40, 5), (100, 16), (400, 8), (2000, 7.3)]
)
def test_a_comb_is_found_whole(count, gap):
    length, rng = 2**15, np.random.default_rng(3)
    bins = 500.2 + gap * np.arange(count)
    x = sum(cosine(length, at, rng.uniform(0, 7)) for at in bins) + noise(length, 0.01)
    found = in_bins(x, count)
    np.testing.assert_allclose(np.sort(found.frequencies), bins, atol=0.02)
    np.testing.assert_allclose(found.amplitudes, 1, rtol=0.02)


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("k", [70, 150])
def test_many_lines_are_each_found_once_on_any_number_of_threads(k, real):
    length, rng = 2**15, np.random.default_rng(k)
    bins = 20 + 107 * np.arange(150) + rng.uniform(0, 100, 150)
    bins = rng.permutation(bins if real else 2 * bins - length / 2)
    sizes = np.logspace(0, -5, 150)
    x = sum(size * wave(length, at, at, real) for size, at in zip(sizes, bins, strict=True))
    found, again = (in_bins(x + noise(length, 1e-6, 1, real), k, workers=n) for n in (1, 3))
    assert found.to_dict() == again.to_dict()
    assert np.abs((found.frequencies - bins[:k]) / found.frequency_uncertainties).max() < 5
    np.testing.assert_allclose(found.amplitudes, sizes[:k], rtol=0.01)


@pytest.mark.parametrize("gap", [40.4, 900.4, 7000.4])
def test_a_line_140_db_under_another_is_measured(gap):
    length = 2**15
    x = cosine(length, 3000.5) + 1e-7 * cosine(length, 3000 + gap, 1) + noise(length, 2e-7)
    found = in_bins(x)
    assert found.frequencies == pytest.approx([3000.5, 3000 + gap], abs=0.04)
    assert found.amplitudes == pytest.approx([1, 1e-7], rel=0.06)
    assert found.amplitude_uncertainties == pytest.approx(2e-7 * np.sqrt(2 / length), rel=0.2)


@pytest.mark.parametrize("length", [32, 64, 384])
def test_a_slow_change_in_a_short_record_is_not_two_lines_that_cancel(length):
    for seed, start in enumerate(np.arange(0, 1, 0.04)):
        level = 1 + 0.1 * cosine(length, 0.16, 2 * np.pi * start)
        found = in_bins(level * cosine(length, 4, seed) + noise(length, 1e-3, seed), 3)
        assert found.amplitudes[0] == pytest.approx(level.mean(), rel=0.03)


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e290])
def test_the_scale_changes_nothing(scale):
    x = cosine(N, 300.3) + noise(N, 1e-3)
    plain, scaled = in_bins(x), in_bins(x * scale)
    np.testing.assert_allclose(scaled.coefficients / scale, plain.coefficients, rtol=1e-9)
    np.testing.assert_allclose(scaled.snr_db, plain.snr_db, rtol=1e-6)


@pytest.mark.parametrize("bins", [0.8, 1.3, 2, 510.9, 511.4])
def test_a_tone_at_either_end_of_the_band(bins):
    found = in_bins(3 + cosine(1024, bins, 1) + noise(1024, 1e-3))
    assert found.frequencies == pytest.approx([bins], abs=0.01)
    assert (found.amplitudes[0], found.offset) == pytest.approx((1, 3), abs=0.02)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (0.05 * cosine(N, 900.3) + (turns(N) > 0.37), "a step"),
        (0.05 * cosine(N, 900.3) + turns(N), "a drift"),
        (np.clip(cosine(N, 90.3) + noise(N, 1e-3), -0.9, 0.9), "clipped"),
        (np.minimum(cosine(N, 90.3) + noise(N, 1e-3), 0.7), "clipped"),
        (sum(cosine(N, 211.3 * n) * (1 - n / 20) for n in range(1, 8)), "more than k=5"),
    ],
    ids=["step", "ramp", "clipped", "clipped above", "many lines"],
)
def test_what_is_not_noise_is_named(x, words):
    found = in_bins(x if words == "clipped" else x + noise(N, 1e-3))
    assert says(found, words), found.warnings
    assert found.frequencies.size


@pytest.mark.parametrize(
    "x",
    [
        cosine(N, 300.3),
        cosine(N, 600),
        np.round(100 * cosine(N, 300.3) + noise(N, 0.5)).astype("i2"),
        cosine(N, 300.3) + noise(N, 3),
        noise(N, 1),
    ],
    ids=["clean", "ten samples to a cycle", "eight bits", "noisy", "noise"],
)
def test_tones_in_noise_draw_no_warning(x):
    assert in_bins(x).warnings == ()


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_explained_is_the_share_of_the_power_in_the_tones_returned(k, real):
    tones = [size * wave(N, at, at, real) for at, size in ((100.4, 2), (700.7, 1), (1900.1, 0.5))]
    x = 7 + sum(tones) + noise(N, 0.5, 0, real)
    assert in_bins(x, k).explained == pytest.approx(
        1 - np.var(x - sum(tones[:k])) / np.var(x), abs=3e-3
    )
