"""The clocks, cells and scales of tables: each gives its tone, and says what was assumed."""

import datetime

import numpy as np
import pytest

from primetone import InputError, find_tones, read_capture

from .specimens import CODES, COUNT, HZ, RATE, STEP, TIMES, VOLTS, lines, save

ROWS = np.arange(COUNT)
NIGHT = datetime.datetime(2021, 12, 31, 23, 59, 59, 250000)
IQ = 0.8 * np.exp(-2j * np.pi * HZ * TIMES)


def wave(times):
    return 0.8 * np.cos(2 * np.pi * HZ * times + 1)


def stamped(heading, stamps, cells=VOLTS):
    return lines(heading, "{},{}", stamps, cells)


def dated(layout):
    return [(NIGHT + datetime.timedelta(seconds=t)).strftime(layout) for t in TIMES]


def with_cells(marks):
    return stamped("t,u", TIMES, [marks.get(n, v) for n, v in enumerate(VOLTS)])


EVEN = {
    "nanoseconds since 1970": stamped("timestamp,u", 1_650_000_000 * 10**9 + ROWS * 2_000_000),
    "a counter of 32 bits wraps": stamped("time (us),u", (ROWS * 2000 - 10**6) % 2**32),
    "midnight passes": stamped("time,u", dated("%H:%M:%S.%f")),
    "the year ends": stamped("time,u", dated("%Y-%m-%dT%H:%M:%S.%f")),
    "newest first": stamped("t (s),u", TIMES[::-1], VOLTS[::-1]),
    "time comes last": lines("u,time [ms]", "{},{}", VOLTS, ROWS * 2),
    "coarse stamps": stamped("t (s),u", TIMES.round(2)),
    "stamps in bursts": stamped("t (ms),u", ROWS // 25 * 50),
    "units in cells": lines(
        "t,u",
        "{} ms,{}",
        ROWS * 2,
        [f"{v:.4f} V" if v > 0 else f"{1000 * v:.1f} mV" for v in VOLTS],
    ),
    "negatives in brackets": stamped("t,u", TIMES, [v if v >= 0 else f"({-v})" for v in VOLTS]),
    "trailing minus": stamped("t,u", TIMES, [v if v >= 0 else f"{-v}-" for v in VOLTS]),
    "two decimal marks": lines(
        "t;u", "{:.4e};{}", TIMES, [str(v).replace(".", ",") for v in VOLTS]
    ),
    "JSON after a comment": f'// run 4\n{{"fs": {RATE}, "u": {VOLTS.tolist()}}}',
    "JSON Lines in a fence": lines("```", '{{"t": {}, "u": {}}}', TIMES, VOLTS) + "```\n",
    "a serial monitor": lines("", "time:{:.3f},u:{}", TIMES, VOLTS),
    "a stated increment": lines(f"XInc,0.002\nYInc,{STEP}\nYUnits,V\nData", "{}", CODES),
}


@pytest.mark.parametrize("name", EVEN)
def test_even_tables(name, tmp_path):
    capture = read_capture(save(tmp_path / "a.csv", EVEN[name]), uneven=True)
    assert capture.times is None
    assert capture.sample_rate == pytest.approx(RATE, rel=1e-3)
    np.testing.assert_allclose(capture.samples, VOLTS, atol=1e-9)


JITTERED = np.cumsum(np.random.default_rng(1).uniform(0.7, 1.3, COUNT)) / RATE
DROPPED = np.delete(TIMES, [5, 6, 400, 777])
SIMULATED = np.cumsum(np.r_[np.geomspace(1e-9, 1e-3, 80), 1e-3 * (1.5 + np.sin(ROWS / 7))])
UNEVEN = {
    "jitter": (stamped("t,u", JITTERED, wave(JITTERED)), "not evenly"),
    "dropped rows": (stamped("t,u", DROPPED, wave(DROPPED)), "gap"),
    "a simulator": (stamped("time,V(n1)", SIMULATED, wave(SIMULATED)), "not evenly|gap"),
    "empty cells": (with_cells({3: "", 500: "NaN", 501: "N/A"}), "missing"),
    "over range": (with_cells({40: "9.9E+37", 41: "-9.9E+37", 600: "inf"}), "over range"),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_uneven_tables_are_fitted_at_their_instants(name, tmp_path):
    text, cause = UNEVEN[name]
    with pytest.raises(InputError, match=cause) as refusal:
        read_capture(path := save(tmp_path / "a.csv", text))
    assert "uneven" in str(refusal.value)
    assert "sample-rate" not in str(refusal.value)
    cures = [{"uneven": True}] + [{"partial": True}] * ("partial" in str(refusal.value))
    for cure in cures:
        found = find_tones(read_capture(path, **cure), 1)
        assert (*found.frequencies, *found.amplitudes) == pytest.approx((HZ, 0.8), rel=1e-4)
        assert found.warnings


def read(text, folder, **options):
    return read_capture(save(folder / "a.csv", text), **options)


def test_slight_jitter_is_fitted_or_told(tmp_path):
    times = TIMES + np.random.default_rng(2).uniform(0, 0.5 / RATE, COUNT)
    text = stamped("t,u", times, wave(times))
    assert "jitters" in read(text, tmp_path).warnings[0]
    np.testing.assert_allclose(read(text, tmp_path, uneven=True).times, times - times[0])


def test_screen_codes_become_volts(tmp_path):
    heading = (
        f"Memory Length,{COUNT},\nVertical Units,V,\nVertical Scale,5.000E-01,\n"
        "Sampling Period,2.000E-03,\nWaveform Data,"
    )
    found = find_tones(read(lines(heading, "{:.0f},", VOLTS * 50), tmp_path), 1)
    assert (found.amplitudes[0], found.unit) == (pytest.approx(0.8, rel=5e-3), "V")


def test_day_numbers_are_days(tmp_path):
    capture = read(stamped("Time,u", (44562.25 + ROWS / 1440).round(9)), tmp_path)
    assert capture.sample_rate == pytest.approx(1 / 60, rel=1e-6)
    assert "day" in capture.warnings[0]


def test_a_stated_rate_beats_stamps_that_count_a_cut_period(tmp_path):
    capture = read(stamped("; Samplerate: 48 MHz\nnanoseconds,u", ROWS * 20), tmp_path)
    assert capture.sample_rate == 48e6
    assert "stated" in capture.warnings[0]


def test_iq_in_cells_and_in_alternate_rows(tmp_path):
    in_cells = read(lines("", "{0.real:.6f}{0.imag:+.6f}j", IQ), tmp_path, sample_rate=RATE)
    heading = "Sample Interval,0.002\nIQ_centerFrequency,2.4e9\n\nTIME,CH1"
    in_rows = read(stamped(heading, np.arange(2 * COUNT) / RATE, IQ.view(float)), tmp_path)
    for capture in in_cells, in_rows:
        np.testing.assert_allclose(capture.samples, IQ, atol=1e-6)
    assert (in_rows.sample_rate, in_rows.center_frequency) == (RATE, 2.4e9)


def test_a_clock_that_restarts_is_never_joined_silently(tmp_path):
    text = stamped("t,u", np.r_[TIMES[:300], TIMES[:700]])
    with pytest.raises(InputError, match=r"segment.*partial"):
        read(text, tmp_path)
    capture = read(text, tmp_path, partial=True)
    np.testing.assert_allclose(capture.samples, VOLTS[300:])
    assert capture.warnings


def test_one_row_hexadecimal_and_thousands(tmp_path):
    codes = CODES.astype(int) + 10_000
    for text in (
        ";".join(map(str, codes)),
        lines("", "0x{:x}", codes),
        lines("u", '"{:,.1f}"', codes),
    ):
        np.testing.assert_array_equal(read(text, tmp_path, sample_rate=RATE).samples, codes)


def test_a_column_with_thousands_keeps_its_place(tmp_path):
    capture = read(lines("t,a,b", '{},"{:,.1f}",{}', TIMES, CODES, VOLTS), tmp_path)
    assert capture.channels == ("a", "b")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (stamped("Time (s),u", TIMES, ["high"] * COUNT), "besides its time"),
        (stamped("Time (s),u", ["near 0.0", *TIMES[1:]]), "line 2 has 'near 0.0'"),
    ],
    ids=["words for samples", "a damaged first stamp"],
)
def test_the_true_cause_is_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(text, tmp_path, sample_rate=RATE if "besides" in cause else None)


@pytest.mark.parametrize(
    ("name", "unit"), [("V(out)", "V"), ("Ic(Q1)", "A"), ("V(mV)", "mV"), ("Force [kN]", "kN")]
)
def test_the_unit_in_a_heading(name, unit, tmp_path):
    assert read(stamped(f"time,{name}", TIMES), tmp_path).unit == unit
