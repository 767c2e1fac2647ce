"""Each guess at a clock, a unit, a channel or a missing value is told, and can be overruled."""

import datetime
import json

import numpy as np
import pytest

from primetone import InputError, find_tones, read_capture
from primetone_client import Client

from .specimens import CODES, COUNT, HZ, RATE, TIMES, VOLTS, lines, save

ROWS = np.arange(COUNT)
DAY, YEAR = 86400, 365.25 * 86400
OTHER = np.sin(ROWS / 3).round(4)


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_capture(
        save(tmp_path / "a.csv", text), **{"uneven": True} | options
    )


def table(heading, *columns, mark=","):
    return lines(heading, mark.join(["{}"] * len(columns)), *columns)


def dated(seconds, layout):
    start = datetime.datetime(2019, 12, 3)
    return [(start + datetime.timedelta(seconds=int(s))).strftime(layout) for s in seconds]


def codes(found):
    return [warning.code for warning in found.warnings]


def clock(found):
    return found.time_column, found.time_unit, found.time_unit_source


@pytest.mark.parametrize(
    ("heading", "unit", "seconds"),
    [
        ("t [fs]", "fs", 1e-15),
        ("Time (d)", "d", DAY),
        ("Age (ka)", "kyr", 1000 * YEAR),
        ("time (hours since 2001-01-01)", "h", 3600),
        ("Time (us) - Plot 1", "us", 1e-6),
        ("TimeMS", "ms", 1e-3),
        ("t/min", "min", 60),
        ("\u0412\u0440\u0435\u043c\u044f (\u043c\u043a\u0441)", "us", 1e-6),
        ("BJD", "d", DAY),
    ],
)
def test_a_stated_unit(read, heading, unit, seconds):
    capture = read(table(f"{heading},u", ROWS / 4, VOLTS))
    assert capture.sample_rate == pytest.approx(4 / seconds)
    assert (clock(capture), codes(capture)) == ((heading, unit, "stated"), [])


@pytest.mark.parametrize(
    "text",
    [
        table("Time (ticks),u", ROWS / 4, VOLTS),
        table("Interval,0.25 ticks\nu", VOLTS),
        table("count,u", 3 * ROWS, VOLTS),
        table("Time,u", ROWS, VOLTS),
    ],
    ids=["unknown", "of a step", "none", "in ones"],
)
def test_a_unit_that_is_not_known_is_asked_for(read, text):
    with pytest.raises(InputError, match="--time-unit"):
        read(text)
    capture = read(text, time_unit="milliseconds")
    step = {"count": 3, "Time": 1}.get(capture.time_column, 0.25)
    assert capture.sample_rate == pytest.approx(1000 / step)
    assert clock(capture)[1:] == ("ms", "given")


@pytest.mark.parametrize(
    ("stamps", "unit", "rate", "is_told"),
    [
        (TIMES, "s", RATE, False),
        (ROWS * 8.25, "s", 1 / 8.25, True),
        (2459000.5 + ROWS / 48, "d", 1 / 1800, True),
        (70000 + ROWS / 24, "d", 1 / 3600, True),
        (1900 + ROWS / 12, "yr", 12 / YEAR, True),
    ],
    ids=["seconds", "long steps", "Julian days", "day numbers", "years"],
)
def test_an_assumed_unit_is_told_where_it_is_in_doubt(read, stamps, unit, rate, is_told):
    capture = read(text := table("#gain=20(dB),#span=5000(ps)", stamps, VOLTS))
    assert capture.sample_rate == pytest.approx(rate, rel=1e-6)
    assert (clock(capture), codes(capture)) == (("0", unit, "assumed"), ["time_unit"] * is_told)
    overruled = read(text, time_unit="h")
    assert overruled.sample_rate == pytest.approx(1 / 3600 / (stamps[1] - stamps[0]), rel=1e-6)


HOURS = 3600 * np.r_[:400, 500:1100]


@pytest.mark.parametrize(
    ("heading", "layout"),
    [
        ("when", "%Y-%m-%d %H:%M"),
        ("when", "%d/%m/%Y %H:%M:%S"),
        ("when", "%m/%d/%y %I:%M %p"),
        ("when", "%d-%b-%Y %H:%M"),
        ("when", "%a %b %d %H:%M:%S %Y"),
        ("when", "%Y%m%d%H%M"),
        ("when", "%Y%m%d:%H%M"),
        ("day,time", "%d.%m.%Y,%H:%M"),
        ("day,hour", "%Y-%m-%d,%H"),
        ("year,month,day,hour", "%Y,%m,%d,%H"),
        ("year,doy,hour", "%Y,%j,%H"),
    ],
)
def test_dates_with_an_outage(read, heading, layout):
    capture = read(table(f"{heading},u", dated(HOURS, layout), VOLTS))
    np.testing.assert_allclose(capture.times, HOURS)
    assert (capture.channel, capture.time_unit, codes(capture)) == ("u", "date", ["uneven"])


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %B %Y"])
def test_bare_dates(read, layout):
    capture = read(table("station,date,u", ["7"] * COUNT, dated(ROWS * DAY, layout), VOLTS))
    assert (capture.channel, capture.times) == ("u", None)
    assert capture.sample_rate == pytest.approx(1 / DAY)


def test_dates_that_read_both_ways(read):
    seconds = np.r_[:500, 3 * 1440 : 3 * 1440 + 500] * 60
    text = table("when,u", dated(seconds, "%d/%m/%Y %H:%M"), VOLTS)
    np.testing.assert_allclose((capture := read(text)).times, seconds)
    assert "mdy" in capture.warnings[codes(capture).index("date_order")]
    assert read(text, time_unit="mdy").times[500] == 92 * DAY


def test_two_fields_are_hours_and_minutes_unless_overruled(read):
    text = table("time,u", dated(ROWS * 60, "%H:%M"), VOLTS)
    assert (read(text).sample_rate, codes(read(text))) == (pytest.approx(1 / 60), ["time_unit"])
    assert read(text, time_unit="s").sample_rate == pytest.approx(1)


def test_time_column_names_the_clock_or_none(read):
    text = table("t (s),u,uptime", TIMES, VOLTS, 4 * ROWS)
    for name in ("uptime", 2, "2"):
        assert read(text, time_column=name, time_unit="ms").sample_rate == pytest.approx(250)
    ramp = read(text, time_column="none", sample_rate=7, channel="t")
    np.testing.assert_allclose(ramp.samples, TIMES)
    assert codes(read(text, sample_rate=7, time_unit="ms")) == ["option_ignored"]


def test_rows_out_of_order_are_sorted_on_request(read):
    order = np.random.default_rng(0).permutation(COUNT)
    with pytest.raises(InputError, match=r"does not rise.*--time-column"):
        read(text := table("time,u", TIMES[order], VOLTS[order]))
    np.testing.assert_allclose(read(text, time_column="time").samples, VOLTS)


IDLE = {
    "a constant": np.full(COUNT, 3.3),
    "a flag": 1 * (ROWS > 700),
    "a station's latitude": np.array([-32.05, 7.5, -21.9, 3.25])[ROWS // 250],
    "a second clock": 17.5 + TIMES,
    "a packet's number": ROWS % 16,
}


@pytest.mark.parametrize("name", IDLE)
def test_the_default_channel_holds_a_signal(read, name):
    text = table("t,a,u", TIMES, IDLE[name], VOLTS)
    assert read(text).channel == "u"
    np.testing.assert_allclose(read(text, channel=0).samples, IDLE[name])


def test_signals_that_only_look_idle_stay_the_default(read):
    rows = np.arange(9000)
    late, moving = np.sin(rows) * (rows > 8000), rows + 80 * np.sin(rows / 100)
    for signal in (late, moving, rows // 10 % 2):
        assert read(table("t,a,u", rows / 10, signal, np.cos(rows))).channel == "a"


def test_a_slow_signal_or_a_yearly_count_is_no_part_of_the_clock(read, tmp_path):
    slow = np.sin(np.arange(50_000) / 3000)
    np.savez(tmp_path / "a.npz", x=slow, z=slow**2, fs=RATE)
    np.testing.assert_array_equal(read_capture(tmp_path / "a.npz").samples, slow)
    yearly = read(table("Year,bloom", 1800 + ROWS[:200], 100 + CODES[:200] // 400))
    assert (yearly.channel, yearly.sample_rate) == ("bloom", pytest.approx(1 / YEAR))


SHAPES = {
    "an axis that is a signal": (table("t (s),x-axis (g),u", TIMES, VOLTS, OTHER), None),
    "a clock for each trace": (table("", TIMES, OTHER, TIMES, VOLTS, mark=" "), 1),
    "names above other notes": (
        table("Name,a,u\nUnit,V,V\nStart,10:00:00,10:00:00", TIMES, OTHER, VOLTS),
        "u",
    ),
    "vectors": (lines("# Time U", "{}\t({} {} 0)", TIMES, VOLTS, OTHER), None),
    "arrows": (lines("", "10:00:{:06.3f} -> {},{}", TIMES, VOLTS, OTHER), None),
    "one below the other": (
        table("#Channel: a\n#fs=500", OTHER) + table("#Channel: u\n#fs=500", VOLTS),
        "u",
    ),
    "a repeated heading": (
        table("t,u", TIMES[:400], VOLTS[:400]) + table("t,u", TIMES[400:], VOLTS[400:]),
        None,
    ),
    "words in the first rows": (table("t,u,v", TIMES, VOLTS, ["off"] * 30 + [*OTHER[30:]]), None),
    "a heading of numbers": (table("2018,41", TIMES, VOLTS), None),
    "a packet's number": (table('# {"sampling rate": 500, "n": 1}', ROWS % 16, VOLTS), None),
    "a slow channel": (
        lines(
            "t,fast,u",
            "{0},{2},{1}\n{3},{2},\n{4},{2},",
            TIMES,
            VOLTS,
            OTHER,
            TIMES + 2 / 3e3,
            TIMES + 4 / 3e3,
        ),
        "u",
    ),
    "wrapped rows": (table("NPTS= 1000, DT= .002 SEC", *VOLTS.reshape(-1, 5).T, mark=" "), None),
    "minima and maxima": (table("t,u", TIMES.repeat(2), (VOLTS[:, None] + [-1, 1]).ravel()), None),
    "flags": (table("t,u", TIMES, [f"{v}{'M' * (n % 9 == 0)}" for n, v in enumerate(VOLTS)]), None),
    "prefixes": (table("t,u", TIMES, [v if abs(v) > 0.5 else f"{v * 1e3}m" for v in VOLTS]), None),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(read, name):
    capture = read(SHAPES[name][0], channel=SHAPES[name][1])
    np.testing.assert_allclose(capture.samples, VOLTS, atol=1e-9)
    assert (capture.sample_rate, capture.times) == (pytest.approx(RATE), None)


def test_a_series_that_wraps_is_known_by_its_smoothness_or_its_months(read):
    wave = np.sin(ROWS[:998] / 9).round(4)
    text = "\n".join(" ".join(map(str, wave[n : n + 6])) for n in range(0, 998, 6))
    np.testing.assert_allclose(read(text, sample_rate=1).samples, wave)
    months = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    text = table(months, 1900 + ROWS[:80], *VOLTS[:960].reshape(-1, 12).T)
    np.testing.assert_allclose((capture := read(text)).samples, VOLTS[:960])
    assert (capture.sample_rate, codes(capture)) == (pytest.approx(12 / YEAR), ["wrapped_rows"])
    assert read(text, channel="Feb").sample_rate == pytest.approx(1 / YEAR)


@pytest.mark.parametrize(("radix", "form"), [("HEX", "{:04x}"), ("BINARY", "{:016b}")])
def test_a_logic_analysers_radix(read, radix, form):
    text = lines(f"Sample,adc\nRadix - UNSIGNED,{radix}", "{}," + form, ROWS, CODES.view("<u2"))
    np.testing.assert_array_equal(read(text, sample_rate=1).samples, CODES)
    bare = text.replace(f"Radix - UNSIGNED,{radix}\n", "")
    np.testing.assert_array_equal(read(bare, sample_rate=1).samples, CODES)
    unsigned = read(text, sample_rate=1, format="csv", dtype="u32")
    np.testing.assert_array_equal(unsigned.samples, CODES.view("<u2"))


def test_rows_at_edges_give_the_pulse_trains_series(read):
    edges = np.add.outer(np.arange(200), [0, 0.3]).ravel() / HZ
    found = find_tones(read(table("Time [s],D0", edges, 1 - ROWS[:400] % 2)), 1)
    truth = HZ, 2 / np.pi * np.sin(0.3 * np.pi)
    assert (*found.frequencies, *found.amplitudes) == pytest.approx(truth, rel=3e-3)


def test_a_logic_line_is_no_clock(read):
    with pytest.raises(InputError, match=r"'offset'.*--time-unit"):
        read(table("offset,u,D1", ROWS * 2.5, VOLTS, ROWS // 600))


def test_a_spectrum_is_refused(read):
    with pytest.raises(InputError, match="spectrum"):
        read(table("Frequency (Hz),Level", ROWS // 2 * 5, VOLTS), sample_rate=1)


LOST = ROWS % 97 == 5


@pytest.mark.parametrize(
    ("mark", "missing"),
    [(-9999, None), (99.999, None), (9.99, 9.99), (-7, [-7, -8]), ("ERR", "ERR"), ("E?", "words")],
)
def test_missing_values(read, mark, missing):
    text = table("t,u", TIMES, [mark if lost else v for lost, v in zip(LOST, VOLTS, strict=True)])
    capture = read(text, missing=missing)
    np.testing.assert_allclose(capture.samples, VOLTS[~LOST])
    np.testing.assert_allclose(capture.times, TIMES[~LOST], atol=1e-9)
    assert ("missing_mark" in codes(capture)) == (missing is None)
    if missing is None:
        assert read(text, missing="none").samples[5] == mark


def test_a_level_of_a_square_wave_is_no_mark(read):
    assert codes(read(table("t,u", TIMES, 999 * (ROWS // 7 % 2)))) == []


@pytest.mark.parametrize(
    "option",
    [{"time_unit": "parsec"}, {"time_column": -1}, {"time_column": "x"}, {"missing": [None]}],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(table("t,u", TIMES, VOLTS), **option)


def test_coarse_stamps_widen_the_uncertainty(read):
    rows = np.arange(3870)
    capture = read(table("t (s),u", rows // 100, np.cos(2 * np.pi * 0.123 * rows)))
    found = find_tones(capture, 1)
    assert 1e-3 < abs(found.frequencies[0] - 12.3) < 3 * found.frequency_uncertainties[0] < 0.3
    assert "coarse_rate" in codes(found)


@pytest.mark.parametrize(("cycles", "is_aliased"), [(1.7, True), (0.3, False)])
def test_nightly_visits_tell_a_tone_from_its_alias(read, cycles, is_aliased):
    days = ROWS[:500] + np.random.default_rng(3).uniform(-0.12, 0.12, 500)
    found = find_tones(read(table("t (d),u", days, np.cos(2 * np.pi * cycles * days))), 1)
    told = [float(each.split()[3]) for each in found.warnings if each.code == "alias"]
    assert told == pytest.approx([cycles / DAY] * is_aliased, rel=1e-4)


def test_a_simulators_crowded_edges_do_not_weigh_on_the_amplitude():
    edge = np.linspace(0, 0.02, 12)
    cycle = np.r_[edge, np.arange(0.1, 0.29, 0.09), 0.3 + edge, np.arange(0.35, 0.99, 0.03)]
    turns = np.add.outer(np.arange(60), cycle).ravel()
    found = find_tones(np.interp(turns % 1, [0, 0.02, 0.3, 0.32], [0, 1, 1, 0]), 1, times=turns)
    truth = 2 / np.pi * np.sin(0.3 * np.pi) * np.sinc(0.02)
    assert found.amplitudes[0] == pytest.approx(truth, rel=0.015)


def test_the_options_and_the_clock_reach_every_surface(tmp_path, run, server):
    text = table("t,u,up", TIMES, np.where(LOST, -5, VOLTS), ROWS)
    path, hertz = save(tmp_path / "a.csv", text), HZ / RATE / 3600
    flags = "--time-column", "up", "--time-unit", "h", "--missing", "-5", "--missing", "-6"
    for where in ((), ("--server", server.url)):
        answer = json.loads(run("tones", path, "-k", 1, "--json", *flags, *where).out)
        assert answer["tones"][0]["frequency"] == pytest.approx(hertz)
        assert (answer["time_column"], answer["samples"]) == ("up", (~LOST).sum())
    shown = run("tones", path, "-k", 1, *flags).out
    assert "timed by column up, in h (given)" in shown
    assert f"{RATE / HZ:.4g} h" in shown
    options = {"time_column": 2, "time_unit": "h", "missing": [-6, -5]}
    with Client(server.url) as client:
        for found in (
            client.find_tones(path, 1, **options),
            *client.track_tones(path, 1, frame=900, **options),
        ):
            assert found.amplitudes[0] == pytest.approx(0.8, rel=1e-3)
            assert clock(found) == ("up", "h", "given")
