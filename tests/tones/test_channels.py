import numpy as np
import pytest

from primetone import Capture, InputError, find_channel_tones
from tones.records import cosine, in_bins, noise, turns, wave

N = 1000


def together(rows, k=5, **options):
    return find_channel_tones(rows, k, **{"sample_rate": N} | options)


@pytest.mark.parametrize("real", [True, False])
def test_gains_and_phases_are_against_the_first(real, backend):
    sizes = np.array([[1, 0.2j], [2 * np.exp(-2j), 0.1], [0.01j, 0.5]])
    rows = sizes @ [wave(N, 50.3, 0, False), wave(N, 51.1, 0, False)]
    found = together(rows.real if real else rows, backend=backend)
    for each, own in zip(found, sizes, strict=True):
        assert each.frequencies.tolist() == found[0].frequencies.tolist()
        assert each.frequencies == pytest.approx([50.3, 51.1])
        assert each.coefficients == pytest.approx(own)
        assert each.gains * np.exp(1j * each.phase_differences) == pytest.approx(own / sizes[0])


def test_a_tone_too_weak_to_be_found_is_measured():
    scores = []
    for seed in range(100):
        weak = 1e-3 * cosine(N, 50.3, 1) + noise(N, 0.01, seed)
        assert not len(in_bins(weak).frequencies)
        found = together([cosine(N, 50.3) + noise(N, 0.01, seed + 100), weak])[1]
        scores.append(
            (found.coefficients[0] - 1e-3 * np.exp(1j)) / found.amplitude_uncertainties[0]
        )
        assert found.amplitude_uncertainties[0] == pytest.approx(0.01 * np.sqrt(2 / N), rel=0.3)
    assert np.mean(np.abs(scores) ** 2) == pytest.approx(2, rel=0.3)


def test_a_channel_in_small_units_has_its_say():
    rows = [cosine(N, 50.3) + noise(N, 0.01), 1e-9 * (cosine(N, 200.6) + noise(N, 0.01, 1))]
    assert np.sort(together(rows, 2)[0].frequencies) == pytest.approx([50.3, 200.6], abs=0.01)


def test_an_idle_first_channel_gives_no_gain():
    first, second = together([np.zeros(N), cosine(N, 50.3)])
    assert (first.amplitudes, second.amplitudes) == (pytest.approx([0]), pytest.approx([1]))
    assert second.to_dict()["tones"][0]["gain"] is None


def test_a_line_that_the_first_channel_lacks_has_no_gain():
    rows = [cosine(N, 50.3) + noise(N, 1e-3), cosine(N, 50.3) + 0.1 * cosine(N, 200.6)]
    second = together(rows)[1]
    for column in (second.gains, second.phase_differences, second.gain_uncertainties):
        assert np.isnan(column).tolist() == [False, True]


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("sweep", [0, 0.5, 12])
def test_ratios_have_true_uncertainties_where_channels_wander_together(sweep, real):
    line = np.exp(2j * np.pi * (150.3 + sweep * turns(N) / 2) * turns(N))
    clean, scores = np.outer([1, 50 * np.exp(-0.3j)], line), []
    for seed in range(60):
        added = [noise(N, 1e-3, seed, real), noise(N, 0.1, seed + 100, real)]
        first, second = together((clean.real if real else clean) + added, 1)
        assert (first.amplitudes[0], second.amplitudes[0]) == pytest.approx((1, 50), rel=2e-3)
        assert not second.warnings
        errors = second.gains - 50, second.phase_differences + 0.3
        spreads = second.gain_uncertainties, second.phase_difference_uncertainties
        scores.append(np.divide(errors, spreads))
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.25)
    assert np.std(second.synthesize() - (clean[1].real if real else clean[1])) < 0.1


@pytest.mark.parametrize("gap", [0.005, 0.04])
def test_lines_that_differ_between_channels_are_told(gap):
    rows = [cosine(N, 50.3) + noise(N, 1e-3), cosine(N, 50.3 + gap) + noise(N, 1e-3, 1)]
    assert [each.warnings[0].code for each in together(rows)] == ["channels_differ"] * 2


def test_frames():
    rows = [cosine(N, 50.3), np.where(turns(N) < 0.5, 2, 3) * cosine(N, 50.3, 1)]
    frames = together(rows, 1, frame=250, hop=500)
    assert [second.start_time for _, second in frames] == [0, 0.5]
    assert [second.gains[0] for _, second in frames] == pytest.approx([2, 3])
    with pytest.raises(InputError, match="hop needs frame"):
        together(rows, hop=10)


def test_decays_and_uneven_instants():
    rows = np.array([cosine(N, 50.3), 2 * cosine(N, 50.3, 1)])
    kept = np.delete(np.arange(N), np.arange(3, N, 11))
    ringing = together(rows * np.exp(-3 * turns(N)), damped=True)[1]
    assert ringing.decay_rates == pytest.approx([3])
    for found in (ringing, together(rows[:, kept], times=kept / N)[1]):
        assert (found.gains[0], found.phase_differences[0]) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (cosine(N, 5), "a channel in each row"),
        ([], "number of rows"),
        (np.zeros((N, 2)), "number of rows"),
        ([cosine(N, 5), cosine(99, 5)], "different lengths"),
        ([cosine(N, 5), wave(N, 5, 0, False)], "real and IQ"),
        ([Capture(cosine(N, 5), 1), Capture(cosine(N, 5), 2)], "sample rates"),
    ],
)
def test_refusals(rows, words):
    with pytest.raises(InputError, match=words):
        find_channel_tones(rows)
