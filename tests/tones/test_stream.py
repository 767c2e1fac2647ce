"""`stream_tones`, and the engine that it shares with the command line and the socket."""

import time
import tracemalloc
from itertools import count, islice

import numpy as np
import pytest

import primetone
from primetone.tones._measure import distortion_plan
from primetone.tones._stream import Pace, Stream
from tones.records import cosine, noise

X = cosine(6000, 600.3) + noise(6000, 1e-3)


def chopped(x, seed=0):
    edges = np.sort(np.random.default_rng(seed).integers(0, len(x), 40)).tolist()
    return [x[a:b] for a, b in zip([0, *edges], [*edges, len(x)], strict=True)]


def dicts(results):
    return [each.to_dict() for each in results]


@pytest.mark.parametrize("hop", [None, 130, 1700, "50ms"])
@pytest.mark.parametrize("x", [X, X.astype("f4"), (1000 * X).astype("i2"), X + 1j * X[::-1]])
def test_a_stream_gives_the_bits_of_the_whole_record_however_it_is_cut(x, hop):
    options = {"frame": "100ms", "hop": hop, "sample_rate": 5000, "center_frequency": 1e6}
    began = time.time()
    found = list(primetone.stream_tones(chopped(x), 2, **options))
    assert dicts(found) == dicts(primetone.track_tones(x, 2, **options))
    assert all(began <= each.wall_time <= time.time() for each in found)


def test_a_frame_comes_before_the_next_chunk_is_asked_for_and_a_buffer_may_be_used_again():
    given, buffer = [], np.zeros(250)

    def source():
        for n in count():
            buffer[:] = X[250 * n : 250 * (n + 1)]
            given.append(n)
            yield buffer

    found = list(islice(primetone.stream_tones(source(), frame=500), 3))
    assert len(given) == 6
    assert dicts(found) == dicts(primetone.track_tones(X[:1500], frame=500))


def test_a_channel_is_taken_from_matrices_vectors_or_bytes():
    both = np.round(np.c_[cosine(6000, 900), X, cosine(6000, 30)] * 2**14).astype("<i2")
    for chunks, options, level in (
        (chopped(both), {}, 2**14),
        (chopped(both.ravel()), {"interleaved": 3}, 2**14),
        (chopped(both.tobytes()), {"interleaved": 3, "dtype": "s16"}, 0.5),
    ):
        found = list(primetone.stream_tones(chunks, 1, frame=1000, channel=1, **options))
        assert [each.frequencies[0] for each in found] == pytest.approx([600.3 / 6000] * 6, 1e-5)
        assert found[-1].amplitudes == pytest.approx(level, rel=1e-3)
    turning = np.exp(-0.3j * np.arange(1000))
    (iq,) = primetone.stream_tones([np.c_[turning.real, turning.imag]], frame=1000, channel="iq")
    assert iq.frequencies == pytest.approx([-0.3 / (2 * np.pi)])


@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e308])
def test_a_bad_sample_costs_only_the_frames_that_hold_it(bad):
    x = X.copy()
    x[1499] = bad
    found = list(primetone.stream_tones(chopped(x), frame=1000, hop=500))
    wanted = primetone.track_tones(X, frame=1000, hop=500)
    assert dicts(found[:1] + found[3:]) == dicts(wanted[:1] + wanted[3:])
    for each, start in zip(found[1:3], (500, 1000), strict=True):
        assert (len(each.frequencies), each.status, each.start_time) == (0, "unverified", start)
        assert [warning.code for warning in each.warnings] == ["bad_samples"]


def test_distortion_has_a_row_for_silence_and_for_bad_samples():
    stream = Stream(distortion_plan(1000, 6, True, None, 1), 1000, 1000, 1.0)
    stream.add(np.r_[X[:1000] + 0.01 * X[:1000] ** 2, np.zeros(1000), np.full(1000, np.nan)])
    rows = stream.rows(stream.take(), trace=True)
    assert [row["thd_db"] for row in rows] == [pytest.approx(-46, abs=0.3), None, None]
    assert [row["warning_codes"] for row in rows] == [[], ["no_tone"], ["bad_samples"]]
    assert [row["frame"] for row in rows] == [0, 1, 2]


def test_memory_stays_level():
    found = primetone.stream_tones((X for _ in count()), frame=1024)
    sum(1 for _ in islice(found, 100))
    tracemalloc.start()
    try:
        sum(1 for _ in islice(found, 1000))  # 8 MB of samples
        assert tracemalloc.get_traced_memory()[0] < 500_000
    finally:
        tracemalloc.stop()


def test_a_slow_reader_is_told_but_a_slow_source_is_not_blamed_on_it(monkeypatch):
    pace = Pace()
    assert not any(pace.note(0.3, 0.5, 0.001) for _ in range(100))
    assert [n for n in range(20) if pace.note(0.5, 0, 0.125)] == [2, 5, 11]
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    told = []
    for each in primetone.stream_tones(np.split(X, 6), frame=1000, sample_rate=10_000):
        told.append([warning.code for warning in each.warnings])
        now[0] += 0.5
    assert told == [[], [], [], ["too_slow"], [], []]


@pytest.mark.parametrize(
    ("chunks", "options", "cause"),
    [
        ([b"ab"], {}, "dtype"),
        (X, {}, "put one array in a list"),
        ([X], {"channel": 1}, "interleaved"),
        ([X.reshape(2, -1)], {}, "a column for each channel"),
        ([["a"]], {}, "numbers"),
        ([X[:9], 1j * X], {}, "IQ"),
        ([X], {"frame": "1ms", "sample_rate": 1000}, "1ms at 1000 Hz"),
        ([X], {"frame": "soon"}, "100ms"),
    ],
)
def test_bad_input_names_its_cause(chunks, options, cause):
    with pytest.raises(primetone.InputError, match=cause):
        list(primetone.stream_tones(chunks, **options))
