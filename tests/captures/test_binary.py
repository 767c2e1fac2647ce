"""Binary formats, written by the field's own libraries."""

import json
import sys
import tracemalloc

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
import sigmf
import soundfile

from primetone import InputError, find_tones, read_capture

IQ = 0.5 * np.exp(0.3j * np.arange(1000))
REAL, PAIRS = IQ.real.copy(), np.c_[IQ.real, IQ.imag]


def assert_reads(path, samples, rate, within=1e-7, **options):
    capture = read_capture(path, **options)
    np.testing.assert_allclose(np.asarray(capture.samples), samples, atol=within, rtol=0)
    assert capture.sample_rate == pytest.approx(rate, rel=1e-9)
    return capture


def assert_truncation_is_named(path, cut=101, **options):
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(InputError, match="truncated"):
        read_capture(path, **options)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
def test_wav(tmp_path, container, subtype):
    soundfile.write(path := tmp_path / "no-suffix", PAIRS, 48_000, subtype, format=container)
    stored = soundfile.read(path)[0]
    assert_reads(path, stored[:, 0], 48_000)
    assert assert_reads(path, stored[:, 1], 48_000, channel=1).channels == ("0", "1")
    assert_reads(path, stored @ [1, 1j], 48_000, channel="iq")
    if subtype != "ULAW":
        assert_truncation_is_named(path)
        assert 890 < len(read_capture(path, partial=True).samples) < 1000


@pytest.mark.parametrize(
    ("suffix", "stored", "within"),
    [
        ("cu8", np.round(PAIRS * 127.5 + 127.5).astype("u1"), 0.006),
        ("cs8", np.round(PAIRS * 128).astype("i1"), 0.006),
        ("cs16", np.round(PAIRS * 32768).astype("<i2"), 3e-5),
        ("cf32", PAIRS.astype("<f4"), 1e-7),
        ("f32", REAL.astype("<f4"), 1e-7),
    ],
)
def test_raw(tmp_path, suffix, stored, within):
    stored.tofile(path := tmp_path / f"a.{suffix}")
    assert_reads(path, REAL if suffix == "f32" else IQ, 2e6, within, sample_rate=2e6)
    with pytest.raises(InputError, match="--sample-rate"):
        read_capture(path)
    with pytest.raises(InputError, match="--dtype"):
        read_capture(path.rename(tmp_path / "a.bin"), sample_rate=1)


def test_sigmf_pairs_and_archives(tmp_path, server):
    np.round(PAIRS * 32768).astype("<i2").tofile(data := tmp_path / "a.sigmf-data")
    recording = sigmf.SigMFFile(
        data_file=data, global_info={"core:datatype": "ci16_le", "core:sample_rate": 1e6}
    )
    recording.add_capture(0, {"core:frequency": 915e6})
    recording.tofile(tmp_path / "a.sigmf-meta")
    recording.archive(tmp_path / "b.sigmf")
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        assert assert_reads(tmp_path / name, IQ, 1e6, 3e-5).center_frequency == 915e6
    pair = [("file", (path.name, path.read_bytes())) for path in tmp_path.glob("a.*")]
    for sent in ({"files": pair}, {"content": (tmp_path / "b.sigmf").read_bytes()}):
        (tone,) = server.http.post("/v1/tones?k=1", **sent).json()["tones"]
        assert tone["absolute_frequency"] == pytest.approx(915e6 + 0.3e6 / (2 * np.pi), abs=0.1)
    del recording  # which has mapped the file
    data.unlink()
    with pytest.raises(InputError, match="sigmf-data"):
        read_capture(tmp_path / "a.sigmf-meta")


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", IQ)
    assert_reads(tmp_path / "a.npy", IQ, 5, sample_rate=5)
    np.save(tmp_path / "b.npy", np.c_[np.arange(1000) / 250, REAL])
    assert_reads(tmp_path / "b.npy", REAL, 250)
    for save in (np.savez, np.savez_compressed):
        save(tmp_path / "c.npz", left=REAL, right=-REAL, fs=1e3)
        assert_reads(tmp_path / "c.npz", -REAL, 1e3, channel="right")
        with pytest.raises(InputError, match="--channel"):
            read_capture(tmp_path / "c.npz")
    assert_truncation_is_named(tmp_path / "a.npy", sample_rate=5)
    np.save(tmp_path / "d.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        read_capture(tmp_path / "d.npy")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("repeats", [1, 20])
def test_mat(tmp_path, options, repeats):
    scipy.io.savemat(
        path := tmp_path / "a.mat", {"Y": np.tile(IQ, repeats), "XDelta": 1e-6}, **options
    )
    assert_reads(path, np.tile(IQ, repeats), 1e6)
    assert_truncation_is_named(path)


def test_hdf5(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("scope/ch1", data=REAL).attrs["sample_rate"] = 100.0
        file.create_dataset("scope/ch2", data=-REAL, compression="gzip").attrs["sample_rate"] = (
            200.0
        )
    assert_reads(path, REAL, 100, channel="ch1")
    assert_reads(path, -REAL, 200, channel="scope/ch2")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install .*\[hdf5\]"):
        read_capture(path)


@pytest.mark.parametrize("segments", [1, 4])
def test_tdms(tmp_path, monkeypatch, segments):
    with nptdms.TdmsWriter(path := tmp_path / "a.tdms") as writer:
        for part in np.split(REAL, segments):
            channels = (("x", part), ("y", -part))
            writer.write_segment(
                [nptdms.ChannelObject("run", n, v, {"wf_increment": 1e-4}) for n, v in channels]
            )
    assert_reads(path, -REAL, 1e4, channel="y")
    assert_truncation_is_named(path, channel="y")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"pip install .*\[tdms\]"):
        read_capture(path)


def test_ieee_blocks(tmp_path):
    codes, path = np.round(REAL * 1000), tmp_path / "curve"
    for head, name, stored in (
        (b"#42000", "s16", ">i2"),
        (b":CURVE #9000004000", "f32le", "<f4"),
        (b"#0", "s16le", "<i2"),
    ):
        path.write_bytes(head + codes.astype(stored).tobytes() + b"\n")
        assert_reads(path, codes, 1e9, sample_rate=1e9, dtype=name)
    path.write_bytes(b"#42000" + bytes(2000))
    assert_truncation_is_named(path, sample_rate=1, dtype="s16")


@pytest.mark.parametrize(
    ("document", "samples"),
    [
        ({"sample_rate": 50, "samples": REAL.tolist()}, REAL),
        ({"meta": {"dt": 0.02}, "re": REAL.tolist(), "im": IQ.imag.tolist()}, IQ),
        ([{"time": n / 50, "volts": v} for n, v in enumerate(REAL)], REAL),
    ],
)
def test_json(tmp_path, document, samples):
    (path := tmp_path / "a").write_text(json.dumps(document))
    assert_reads(path, samples, 50)
    assert_truncation_is_named(path)


@pytest.mark.parametrize("suffix", ["wav", "cs16", "npy"])
def test_a_long_file_is_mapped_and_not_loaded(tmp_path, suffix):
    x, path = np.round(9000 * np.cos(np.arange(2**23) * 0.5)).astype("i2"), tmp_path / f"a.{suffix}"
    {
        "wav": lambda: soundfile.write(path, x, 1, "PCM_24"),
        "cs16": lambda: x.tofile(path),
        "npy": lambda: np.save(path, x),
    }[suffix]()
    find_tones(np.ones(16))  # imports
    tracemalloc.start()
    found = find_tones(read_capture(path, sample_rate=2 * np.pi), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(found.frequencies) == pytest.approx([1 if suffix == "cs16" else 0.5])
    assert peak < 12e6


def test_what_is_no_capture_is_named(tmp_path):
    for content, cause in (
        (b"", "empty"),
        (b"\x1f\x8b\x08" + bytes(99), "damaged .* gzip"),
        (b"just words\n", "no column of numbers"),
    ):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_capture(tmp_path / "a")
    for path in (tmp_path, tmp_path / "missing"):
        with pytest.raises(InputError, match="cannot open"):
            read_capture(path)
