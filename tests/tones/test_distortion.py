import numpy as np
import pytest

import primetone
from primetone import InputError, measure_distortion
from tones.records import cosine, noise, says, turns, wave

N = 1000


def measured(x, **options):
    return measure_distortion(x, len(x), **options)


@pytest.mark.parametrize("bins", [100, 100.37, 83.5, 2.3])
def test_thd(bins):
    x = sum(a * cosine(N, n * bins, n) for n, a in ((1, 2), (2, 0.01), (3, 0.005)))
    found = measured(x + 7)
    assert found.fundamental == pytest.approx(bins)
    assert found.thd_db == pytest.approx(-45.0515, abs=1e-3)
    assert found.sinad_db == pytest.approx(45.0515, abs=1e-3)
    assert found.sfdr_db == pytest.approx(20 * np.log10(200), abs=1e-3)
    assert found.snr_db > 200
    assert (found.harmonics, found.imd3_db, found.toi_db, found.image_db) == (6, None, None, None)


@pytest.mark.parametrize(("bins", "spur"), [(100, 237), (100.37, 237.81), (100.37, 102.1)])
def test_sfdr(bins, spur):
    found = measured(cosine(N, bins) + 3.16e-4 * cosine(N, spur, 1))
    assert found.sfdr_db == pytest.approx(70.0063, abs=1e-3)
    assert found.lines[-1][:2] == ("spur", pytest.approx(spur))


@pytest.mark.parametrize(("rate", "length"), [(48_000, 960), (48_000, 1000), (44_100, 1237)])
def test_two_tones(rate, length):
    times = np.arange(length) / rate
    x = np.polyval(
        [0.5e-3, 1e-7, 0.1, 3e-3], np.sin(1e4 * np.pi * times) + np.sin(1.2e4 * np.pi * times)
    )
    found = measure_distortion(x, rate, tones=2)
    assert found.toi_db == pytest.approx(1.3951, abs=1e-3)
    assert found.imd3_db == pytest.approx(20 * np.log10(3.75e-4 / 0.101125), abs=1e-3)
    assert says(measure_distortion(x, rate), "two-tone test")


@pytest.mark.parametrize("bits", range(8, 17))
def test_an_ideal_quantiser(bits):
    top = 2 ** (bits - 1)
    found = measured(np.floor(top * cosine(8192, 822.23, 0.3)))
    assert found.enob == pytest.approx(bits, abs=0.05)
    assert not found.warnings
    quiet = np.floor(top / 2 * cosine(8192, 822.23, 0.3))
    assert measured(quiet).enob == pytest.approx(bits - 1, abs=0.05)
    assert measured(quiet, full_scale=top).enob == pytest.approx(bits, abs=0.05)


def test_noise_is_that_which_was_added(backend):
    added = noise(2048, 0.01)
    found = measured(cosine(2048, 100.3) + 0.1 * cosine(2048, 300.9) + added, backend=backend)
    assert found.snr_db == pytest.approx(10 * np.log10(0.5 / added.var()), abs=0.1)
    assert [line.is_detected for line in found.lines] == [True, False, True, *[False] * 4]
    spreads = found.spectrum.frequency_uncertainties
    assert spreads[:6] / spreads[0] == pytest.approx(np.arange(1, 7))


def test_aliased_harmonics():
    x = cosine(N, 230.3) + 0.01 * cosine(N, 690.9) + noise(N, 1e-6)
    folded, left = measured(x), measured(x, fold_aliases=False)
    assert folded.lines[2][:3] == ("3f", pytest.approx(309.1), pytest.approx(690.9))
    assert (folded.thd_db, left.snr_db) == pytest.approx((-40, 40), abs=0.01)
    assert [line.name for line in left.lines] == ["f", "2f", "spur"]
    assert left.thd_db < -120


def test_iq_has_an_image_and_harmonics_on_both_sides():
    x = sum(
        a * wave(N, n * 100.3, n, False) for n, a in ((1, 1), (-1, 0.01), (-3, 1e-3), (2, 1e-3))
    )
    found = measured(x + 0.1)
    assert (found.image_db, found.sfdr_db) == pytest.approx((-40, 40), abs=1e-3)
    assert found.thd_db == pytest.approx(10 * np.log10(2e-6), abs=1e-3)


def test_frames_and_uneven_instants():
    x = cosine(N, 100.3) + np.where(turns(N) < 0.5, 1e-3, 1e-2) * cosine(N, 200.6)
    frames = measured(x, frame=250)
    assert [each.thd_db for each in frames] == pytest.approx([-60, -60, -40, -40], abs=1e-3)
    assert [each.start_time for each in frames] == [0, 0.25, 0.5, 0.75]
    kept = np.delete(np.arange(500), np.arange(3, 500, 11))
    assert measure_distortion(x[kept], times=kept / N).thd_db == pytest.approx(-60, abs=1e-3)


def test_a_frame_reads_the_same_bits_in_any_company(backend):
    spurs = sum(1e-3 * cosine(N, at) for at in (33.3, 77.7, 411.1))
    sweep = np.cos(2 * np.pi * (100 + turns(N)) * turns(N))
    parts = [cosine(N, 100.3), cosine(N, 70.7) + spurs, 0 * sweep, sweep, 1e9 * cosine(N, 125)]
    x = np.concatenate(parts) + noise(5 * N, 1e-5)
    frames = measure_distortion(x, N, frame=N, backend=backend)
    assert [len(each.lines) for each in frames] == [7, 7, 0, 7, 5]
    assert frames[1].snr_db == pytest.approx(-10 * np.log10(2 * np.mean(spurs**2)), abs=0.01)
    for number in (0, 1, 3, 4) if backend == "cpu" else ():
        alone = measured(x[number * N :][:N], backend=backend)
        assert (alone.lines, alone.snr_db) == (frames[number].lines, frames[number].snr_db)


@pytest.mark.parametrize("bins", [192.2, 191.9, 128.1])
def test_a_crowd_of_aliased_harmonics_stays_finite(bins):
    x = cosine(385, bins) * (1 + turns(385))
    found = measured(x, harmonics=100)
    assert np.var(x - found.spectrum.synthesize()) < np.var(x)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_unit_is_no_matter(scale):
    x = np.cos(2 * np.pi * (100.3 + turns(N)) * turns(N)) + 1e-3 * cosine(N, 333) + noise(N, 1e-5)
    found = measured(scale * x)
    assert (found.sfdr_db, found.lines[0].amplitude / scale) == pytest.approx((60, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (cosine(N, 10.3).clip(-0.9, 0.9), "clipped"),
        (cosine(N, 125), "5f on 3f"),
        (cosine(N, 10.3) + 0.03 * cosine(N, 51.5) + 0.02 * cosine(N, 113.3), "at least 11"),
        (cosine(N, 10.3) + 2 * cosine(N, 30.9), "set fundamental"),
        (np.sign(cosine(N, 10.37, 0.1)), "raise harmonics (--harmonics) to 7"),
    ],
)
def test_what_makes_the_figures_doubtful_is_said(x, words):
    assert says(measured(x), words)


def test_a_swelling_tone_leaves_what_a_steady_fit_leaves():
    found = measured(cosine(N, 100.3) * (1 + 0.3 * turns(N)) + noise(N, 1e-3), follow=False)
    assert says(found, "not steady")
    assert found.sinad_db == pytest.approx(10 * np.log10(1.15**2 / (0.3**2 / 12)), abs=1)


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (noise(N, 1), {}, "no tone"),
        (cosine(N, 50), {"tones": 2}, "only one tone"),
        (cosine(N, 50), {"harmonics": 1}, "harmonics"),
        (cosine(N, 50), {"full_scale": -1}, "full_scale"),
        (cosine(N, 50), {"weighting": "B"}, "weighting"),
        (cosine(N, 50), {"band": (600, 700)}, "outside the record"),
        (cosine(N, 50), {"fundamental": 200}, "no tone within 20 Hz"),
        (cosine(N, 50), {"follow": "no"}, "follow"),
        (cosine(N, 50), {"hop": 10}, "hop needs frame"),
        (cosine(N, 50), {"times": turns(N) + 99 * (turns(N) > 0.5)}, "mostly gaps"),
        (cosine(N, 50) * np.nan, {}, "NaN"),
    ],
)
def test_refusals(x, options, words):
    with pytest.raises(InputError, match=words):
        measured(x, **options)


def test_a_real_sine_against_a_plain_least_squares_fit(captures):
    capture = primetone.read_capture(captures / "scopy_m2k_sine_1khz.csv")
    found, x = measure_distortion(capture, follow=False), np.asarray(capture.samples)
    angles = (
        2 * np.pi * found.fundamental / capture.sample_rate * np.outer(range(len(x)), range(1, 7))
    )
    sizes, left = np.linalg.lstsq(np.c_[np.cos(angles), np.sin(angles), np.ones(len(x))], x)[:2]
    powers = (sizes[:6] ** 2 + sizes[6:12] ** 2) / 2
    assert found.thd_db == pytest.approx(10 * np.log10(powers[1:].sum() / powers[0]), abs=0.05)
    assert found.snr_db == pytest.approx(10 * np.log10(powers[0] * len(x) / left[0]), abs=0.01)
