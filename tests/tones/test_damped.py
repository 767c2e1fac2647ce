import numpy as np
import pytest

import primetone
from modes import ours, ratios
from primetone import InputError, LimitError
from tones.records import cosine, in_bins, noise, says, turns

N = 2048


def mode(bins, decay, phase=0.3, onset=0, real=True):
    times = turns(N) - onset / N
    x = np.exp((2j * np.pi * bins - decay) * times.clip(0) + 1j * phase) * (times >= 0)
    return x.real if real else x


def modes(x, k=5, **options):
    return in_bins(x, k, damped=True, **options)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("single", [False, True])
def test_clean_modes_are_exact_and_counted(real, single):
    x = mode(200.3, 6, real=real) + 0.3 * mode(400, 2, -1, real=real) + 3
    found = modes(x.astype("f4" if real else "c8") if single else x)
    assert found.frequencies == pytest.approx([200.3, 400])
    assert found.decay_rates == pytest.approx([6, 2])
    assert found.coefficients == pytest.approx([np.exp(0.3j), 0.3 * np.exp(-1j)], rel=1e-5)
    assert found.q_factors == pytest.approx(np.pi * np.array([200.3 / 6, 200]))
    assert (found.offset, found.onset, found.warnings) == (pytest.approx(3), 0, ())


@pytest.mark.parametrize(
    "truth",
    [
        *([[200.3, decay, 1, 0.7]] for decay in (0.5, 4, 12)),
        [[200.3, 6, 1, 0.7], [200.3 + 6 / np.pi, 6, 0.8, 2]],
    ],
)
def test_errors_are_at_the_bound(truth):
    assert ratios(ours, np.array(truth), 0.01, 150).max() < 1.2


def test_uncertainties_are_true_and_a_steady_tone_has_no_decay():
    scores = []
    for seed in range(150):
        found = modes(mode(200.3, 6) + 0.2 * mode(50.2, 0) + noise(N, 0.02, seed))
        assert (found.steady.tolist(), found.onset) == ([False, True], 0)
        scores.append(
            [
                (found.frequencies - [200.3, 50.2]) / found.frequency_uncertainties,
                (found.decay_rates - [6, 0]) / found.decay_uncertainties,
                (found.amplitudes - [1, 0.2]) / found.amplitude_uncertainties,
                (found.phases - 0.3) / found.phase_uncertainties,
            ]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(np.ones((4, 2)), abs=0.2)


@pytest.mark.parametrize("seed", range(24))
def test_the_count_and_the_onset_are_found(seed):
    rng = np.random.default_rng(seed)
    count, onset, real = rng.integers(1, 9), rng.integers(3, 700) * (seed % 2), seed % 3 > 0
    bins = np.sort(rng.choice(np.arange(5, 1020, 8), count, False) + rng.random(count))
    sizes, decays, phases = rng.uniform([0.05, 0, 0], [1, 14, 7], (count, 3)).T
    x = sizes @ [mode(*each, onset, real) for each in zip(bins, decays, phases, strict=True)]
    found = modes(x + noise(N, 10 ** rng.uniform(-6, -2.5), seed, real), 12)
    order = np.argsort(found.frequencies)
    assert found.frequencies[order] == pytest.approx(bins, abs=0.2)
    assert found.amplitudes[order] == pytest.approx(sizes, abs=0.02)
    assert found.onset * N == pytest.approx(onset, abs=1)
    assert says(found, "ring-down begins") == bool(onset)


@pytest.mark.parametrize(
    ("before", "onset"), [(0.5 * cosine(N, 50), 300), (turns(N) < 300 / N, 300), (0, 1500)]
)
def test_an_onset_under_hum_after_a_step_or_late(before, onset, backend):
    found = modes(mode(200.3, 12, 2, onset) + before + noise(N, 0.01), backend=backend)
    assert found.onset * N == pytest.approx(onset)
    assert found.coefficients[0] == pytest.approx(np.exp(2j), abs=0.01)


@pytest.mark.parametrize(
    ("bins", "decay"), [(200.3, -2), (0, 5), (1.5, 3), (1023.5, 5), (300, 200)]
)
def test_modes_at_the_edges(bins, decay):
    found = modes(mode(bins, decay, 0) + noise(N, 1e-3))
    assert found.frequencies == pytest.approx([bins], abs=0.2)
    assert (found.decay_rates[0], found.amplitudes[0]) == pytest.approx((decay, 1), rel=0.01)


@pytest.mark.parametrize("slope", [0, 1])
def test_noise_has_no_modes(slope):
    assert not any(len(modes(noise(N, 1, seed, slope=slope)).frequencies) for seed in range(30))


def test_rounding_a_pulse_and_clipping_are_no_modes_or_are_named():
    assert len(modes(np.round(2000 * mode(200.3, 12))).frequencies) == 1
    pulse = modes((np.arange(N) == 100) + noise(N, 1e-3))
    assert (len(pulse.frequencies), says(pulse, "pulse")) == (0, True)
    assert says(modes(mode(200.3, 6).clip(-0.6, 0.6)), "clipped")
    assert says(
        modes(np.cos(2 * np.pi * (100 + 50 * turns(N)) * turns(N)) + noise(N, 0.01)), "not noise"
    )
    assert not len(modes(np.ones(N)).frequencies)


@pytest.mark.parametrize(
    ("stop", "decay", "drive", "rise"),
    [(600, 20, 200.3, 1e9), (1300, 12, 200.3, 15), (400, 6, 190, 1e9), (150, 40, 200.3, 1e9)],
)
def test_a_ring_down_after_a_drive(stop, decay, drive, rise):
    since = turns(N) - stop / N
    driven = -np.expm1(-rise * turns(N)) * np.cos(2 * np.pi * drive * since + 0.3)
    found = modes(np.where(since < 0, driven, mode(200.3, decay, onset=stop)) + noise(N, 1e-3))
    assert found.frequencies == pytest.approx([200.3], abs=0.01)
    assert found.decay_rates == pytest.approx([decay], rel=0.005)
    assert found.onset * N == pytest.approx(stop, abs=4)


@pytest.mark.parametrize("shift", [0.3, 3, -6])
def test_a_mode_whose_frequency_moves_is_told(shift):
    t = turns(N)
    x = np.exp(-4 * t) * np.cos(2 * np.pi * (300 * t - shift * np.expm1(-8 * t) / 8))
    found = modes(x + noise(N, 1e-3))
    assert (says(found, "overlap and may cancel"), found.onset) == (True, 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("baseline", [np.exp(-3 * turns(N)), -2 * np.exp(-25 * turns(N))])
def test_a_decaying_baseline_is_no_mode(baseline, seed):
    found = modes(mode(300, 8) + baseline + noise(N, 1e-3, seed))
    assert (found.amplitudes, says(found, "baseline")) == (pytest.approx([1], abs=0.01), True)
    assert found.offset == pytest.approx(baseline.mean(), abs=0.002)
    alone = modes(baseline + noise(N, 1e-3, seed))
    assert alone.amplitudes == pytest.approx([abs(baseline[0])], rel=0.01)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_crowded_modes_are_all_found(seed, real):
    rng, length = np.random.default_rng(seed), 128 * (1 + real)
    bins, decays = 4 + np.cumsum(rng.uniform(0.5, 5, 14)), rng.uniform(0.5, 12, 14)
    x = np.exp(np.outer(turns(length), 2j * np.pi * bins - decays)).sum(axis=1)
    found = modes(x.real if real else x, 20)
    assert np.sort(found.frequencies) == pytest.approx(bins, abs=0.01)


def test_a_band_and_frames():
    x = mode(200.3, 6) + 0.03 * mode(400, 2)
    assert modes(x, 1, band=(300, 500)).decay_rates == pytest.approx([2])
    frames = primetone.track_tones(x, 1, frame=N // 2, sample_rate=N, damped=True)
    assert [each.amplitudes[0] for each in frames] == pytest.approx([1, np.exp(-3)])


@pytest.mark.parametrize("decay", [1, 6, 150])
def test_without_the_option_a_decaying_line_is_named(decay):
    found = in_bins(mode(300.3, decay) + noise(N, 1e-3))
    assert says(found, f"{found.frequencies[0]:.5g} Hz decays")
    assert says(found, "--damped")
    assert found.decay_rates is found.q_factors is None


@pytest.mark.parametrize(
    "envelope", [abs(turns(N) - 0.5) < 0.1, turns(N) < 0.3, np.exp(4 * turns(N))]
)
def test_a_burst_is_not_said_to_decay(envelope):
    assert not says(in_bins(envelope * cosine(N, 300) + noise(N, 1e-3)), "decays")


def test_refusals():
    with pytest.raises(LimitError, match="64 at most"):
        modes(mode(200, 1), 65)
    with pytest.raises(InputError, match="evenly spaced"):
        modes(mode(200, 1), times=turns(N) ** 1.1)
    with pytest.raises(InputError, match="every sample"):
        modes(np.zeros(2**16), method="peel")


def test_the_first_of_two_real_impacts(captures):
    capture = primetone.read_capture(captures / "labview_impact_ringdown.lvm", "m_1")
    found, rate = primetone.find_tones(capture, damped=True), capture.sample_rate
    assert np.sort(found.frequencies) == pytest.approx(
        [19.76, 21.15, 235.7, 339.5, 461.3], rel=1e-3
    )
    assert says(found, "struck again")
    first = round(found.onset * rate)
    assert 80 < first < 100
    times = np.arange(500, 7900) / rate
    fit = (
        np.exp(np.outer(times, 2j * np.pi * found.frequencies - found.decay_rates))
        @ found.coefficients
    ).real
    wave = capture.samples[first + 500 : first + 7900] - found.offset
    swings = [np.abs(each).reshape(-1, 100).max(axis=1) for each in (fit, wave)]
    assert np.corrcoef(*swings)[0, 1] > 0.99
    assert (wave - fit).var() < 0.01 * wave.var()


def test_a_mode_that_grows_without_noise_has_an_endless_q():
    found = modes(mode(200.3, -2))
    assert (found.q_factors.tolist(), found.q_uncertainties.tolist()) == ([np.inf], [np.inf])
