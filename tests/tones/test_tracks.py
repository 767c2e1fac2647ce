"""`find_tracks`, against signals whose amplitude and phase are known at every instant."""

import json
import threading
from itertools import count

import numpy as np
import pytest

import primetone
from tones.records import noise

TURN = 2 * np.pi
RATE, FRAME = 8000, 400  # so that a bin is 20 Hz
T = np.arange(2 * RATE) / RATE

# The dynamic tests of IEEE C37.118.1: amplitude, and phase in radians, over time.
SYNCHROPHASOR = {
    "ramp up": (np.ones_like, lambda t: TURN * (49 * t + t * t / 2)),
    "ramp down": (np.ones_like, lambda t: TURN * (46 * t - t * t / 2)),
    "amplitude, 2 Hz": (lambda t: 1 + 0.1 * np.cos(TURN * 2 * t), lambda t: TURN * 50 * t),
    "amplitude, 0.7 Hz": (lambda t: 1 + 0.1 * np.cos(TURN * 0.7 * t), lambda t: TURN * 50 * t),
    "phase, 2 Hz": (np.ones_like, lambda t: TURN * 50 * t - 0.1 * np.cos(TURN * 2 * t)),
    "both, 2 Hz": (
        lambda t: 1 + 0.1 * np.cos(TURN * 2 * t),
        lambda t: TURN * 50 * t - 0.1 * np.cos(TURN * 2 * t),
    ),
}


def tracks(x, k=5, **options):
    return primetone.find_tracks(x, k, **{"frame": FRAME, "sample_rate": RATE} | options)


@pytest.mark.parametrize("case", SYNCHROPHASOR)
@pytest.mark.parametrize(
    ("rate", "k", "sigma", "third"),
    [
        (400, 5, 0, 0),
        (800, 1, 1e-4, 0.05),
        (4800, 1, 0, 0),
        (4800, 5, 1e-3, 0.1),
        (12800, 2, 1e-4, 0.05),
    ],
)
def test_the_total_vector_error_on_four_cycles_is_under_three_in_a_thousand(
    case, rate, k, sigma, third
):
    amplitude, phase = SYNCHROPHASOR[case]
    t = np.arange(rate) / rate
    x = amplitude(t) * np.cos(phase(t)) + third * np.cos(3 * phase(t)) + noise(rate, sigma)
    r = primetone.find_tracks(x, k, frame="80ms", hop="30ms", sample_rate=rate)
    found = r.amplitudes[:, 0] * np.exp(1j * r.phases[:, 0])
    assert abs(found / (amplitude(r.times) * np.exp(1j * phase(r.times))) - 1).max() < 0.003
    hertz = (phase(r.times + 1e-6) - phase(r.times - 1e-6)) / (2e-6 * TURN)
    assert abs(r.frequencies[:, 0] - hertz).max() < (0.03 if sigma == 1e-3 else 0.01)
    assert np.ptp(r.phases[:, 0] - phase(r.times)) < 0.006


def test_a_tone_keeps_its_column_when_another_overtakes_it():
    x = (1.2 - T / 2) * np.cos(TURN * 440 * T) + (0.1 + T / 2) * np.cos(TURN * 1234.5 * T + 1)
    r = tracks(x + noise(len(T), 1e-3))
    assert r.times == pytest.approx((np.arange(40) + 0.5) * FRAME / RATE)
    assert r.frequencies == pytest.approx(np.tile([440, 1234.5], (40, 1)), abs=0.05)
    assert r.amplitudes == pytest.approx(np.c_[1.2 - r.times / 2, 0.1 + r.times / 2], abs=1e-3)
    assert r.phases[:, 1] - r.phases[0, 1] == pytest.approx(
        TURN * 1234.5 * (r.times - r.times[0]), abs=0.01
    )


def test_an_absence_is_nan_and_a_stranger_does_not_take_the_column():
    away = (T >= 0.5) & (T < 0.7)
    x = np.cos(TURN * 1000 * T) + np.where(
        away, 0.4 * np.cos(TURN * 3000 * T), 0.5 * np.cos(TURN * 2003 * T)
    )
    r = tracks(x + noise(len(T), 1e-3), k=2)
    gone = (r.times > 0.5) & (r.times < 0.7)
    wanted = np.c_[np.full(40, 1000), np.where(gone, np.nan, 2003), np.where(gone, 3000, np.nan)]
    assert r.frequencies == pytest.approx(wanted, abs=0.05, nan_ok=True)
    assert np.ptp((r.phases[:, 1] - TURN * 2003 * r.times)[~gone]) < 0.01


@pytest.mark.parametrize("slope", [100, 500, 1300])
@pytest.mark.parametrize("hop", [100, 400, 1000])
def test_sweeps_that_cross_keep_their_columns(slope, hop):
    up, down = (TURN * (2000 * T + s * (T - 1.01) ** 2 / 2) for s in (slope, -slope))
    r = tracks(np.cos(up) + 0.8 * np.cos(down) + noise(len(T), 1e-3), k=2, hop=hop)
    apart = slope * (r.times - 1.01)
    is_clear = abs(apart) > 60 + slope * FRAME / RATE
    wanted = 2000 + np.c_[apart, -apart]
    assert r.frequencies[is_clear, :2] == pytest.approx(wanted[is_clear], abs=2)


@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("frame", [400, 401])
def test_a_fast_sweep_has_the_frequency_and_the_phase_of_each_middle(is_real, frame):
    def phase(t):
        return TURN * (300 * t + 700 * t * t + 4 * np.sin(TURN * 3 * t)) * (1 if is_real else -1)

    x = 2 * np.exp(1j * phase(T))
    r = tracks(x.real if is_real else x, k=1, frame=frame)
    hertz = (phase(r.times + 1e-6) - phase(r.times - 1e-6)) / (2e-6 * TURN)
    assert r.frequencies == pytest.approx(hertz[:, None], abs=0.5)
    assert r.amplitudes == pytest.approx(2, abs=0.01)
    assert np.ptp(r.phases[:, 0] - phase(r.times)) < 0.02


def test_steady_tones_keep_the_precision_of_the_steady_fit():
    x = np.cos(TURN * 440.3 * T) + 0.5 * np.cos(TURN * 465 * T) + noise(len(T), 0.01)
    frames = primetone.track_tones(x, 2, frame=FRAME, sample_rate=RATE)
    alike = np.isclose(tracks(x, 2).frequencies, [each.frequencies for each in frames], 0, 1e-4)
    assert alike.mean() > 0.9


def test_the_other_routes_give_tracks_too():
    x = np.cos(TURN * (1000 * T + 20 * T * T))
    kept = np.delete(np.arange(4000), np.arange(5, 4000, 97))
    uneven = tracks(x[kept], k=1, times=T[kept])
    assert uneven.frequencies[:, 0] == pytest.approx(1000 + 40 * uneven.times, abs=0.1)
    assert np.ptp(uneven.phases[:, 0] - TURN * (1000 + 20 * uneven.times) * uneven.times) < 0.02
    damped = tracks(np.exp(-20 * T[:800]) * np.cos(TURN * 500 * T[:800]), k=1, damped=True)
    assert damped.amplitudes[:, 0] == pytest.approx(np.exp(-20 * damped.times), rel=1e-4)
    long = primetone.find_tracks(np.cos(0.7 * np.arange(2**17)), 1, frame=2**16, method="peel")
    assert np.diff(long.phases[:, 0]) == pytest.approx(0.7 * 2**16, abs=1e-3)


def test_bad_samples_and_clicks_touch_only_their_own_frames():
    x = np.cos(TURN * 440 * T) + noise(len(T), 1e-3)
    x[1000], x[5000] = np.nan, 500
    r = tracks(x, span=(0.05, None))
    assert np.isnan(r.amplitudes[:, 0]).nonzero()[0].tolist() == [1]
    assert np.delete(r.amplitudes[:, 0], 1) == pytest.approx(1, abs=1e-3)
    assert [each.code for each in r.warnings] == ["bad_samples", "clicks"]
    assert r.times[0] == pytest.approx(0.075)
    with pytest.raises(primetone.InputError, match="NaN"):
        tracks(x * np.nan)


def test_columns_are_bounded_and_their_reuse_is_told():
    notes = np.repeat(200 + 70 * np.arange(40), FRAME)
    r = tracks(np.cos(TURN * notes * T), k=1)
    assert r.frequencies.shape == (40, 32)
    assert np.nanmax(r.frequencies, axis=1) == pytest.approx(notes[::FRAME])
    assert [each.code for each in r.warnings] == ["columns_reused"]


def test_noise_has_no_tracks():
    r = tracks(noise(len(T), 1.0))
    assert r.frequencies.shape == (40, 0)
    assert r.to_dict()["tracks"] == []


def test_json_has_null_for_an_absence_and_the_harmonics_give_thd():
    x = (
        np.cos(TURN * 500 * T)
        + 0.01 * np.cos(TURN * 1500 * T) * (T < 1)
        + 0.1 * np.cos(TURN * 777 * T)
    )
    answer = json.loads(json.dumps(tracks(x + noise(len(T), 1e-5)).to_dict(), allow_nan=False))
    assert answer["thd_db"] == [pytest.approx(-40, abs=0.01)] * 20 + [None] * 20
    assert answer["tracks"][2]["frequency"] == [pytest.approx(1500, abs=0.01)] * 20 + [None] * 20


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_neither_the_threads_nor_the_scale_matter(scale):
    x = (1 + 0.1 * np.cos(TURN * 2 * T)) * np.cos(TURN * 80 * T) + noise(len(T), 1e-3)
    one, two = (tracks(x, workers=workers) for workers in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert tracks(scale * x).amplitudes / scale == pytest.approx(one.amplitudes, rel=1e-4)


def test_threads_that_take_whole_batches_give_the_same_bits_and_can_be_stopped():
    x = np.cos(0.9 * np.arange(64 * 1000)) + noise(64 * 1000, 0.01)
    one, three = (tracks(x, frame=64, workers=workers).to_dict() for workers in (1, 3))
    assert one == three
    polls = count()
    frames = primetone.TonePlan(64, 1).frames(x, workers=2, stop=lambda _: next(polls) > 1)
    assert next(frames).start_time == 0
    with pytest.raises(primetone.StoppedError):
        list(frames)
    assert not [each for each in threading.enumerate() if each.name.startswith("primetone-frames")]
