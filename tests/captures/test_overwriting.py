"""Instruments save to one name again and again, while the captures before are still in use."""

import gzip
import os
import pickle
import tempfile

import numpy as np
import psutil
import pytest

from primetone import InputError, find_tones, read_capture, sfft
from primetone.captures import _mapping, _watched

from .specimens import SPECIMENS, save

WAVE = np.cos(2 * np.pi * 1234 * np.arange(2**16) / 2**16)
CHANGED = "overwritten or removed after it was read"


@pytest.fixture
def treat_as(monkeypatch):
    """Lowers the limits, so that a small file goes the way of a large one, or of a huge one."""

    def treat_as(size):
        if size != "small":
            monkeypatch.setattr(_mapping, "LOADED_BYTES", 0)
            monkeypatch.setattr(_watched, "LOADED_BYTES", 64)
        if size == "huge":
            monkeypatch.setattr(_mapping, "COPIED_BYTES", 0)

    return treat_as


def saved(folder, samples=WAVE):
    samples.tofile(path := folder / "scope.f64")
    os.utime(path, (1e9, 1e9))  # writing a huge file would have taken time
    return path


def overwrite(folder):
    for path in folder.iterdir():
        path.write_bytes(b"next")


@pytest.mark.parametrize("size", ["small", "large", "huge"])
def test_no_format_holds_on_to_its_file(size, treat_as, tmp_path):
    paths = [save(tmp_path / name, make()) for name, (make, *_) in SPECIMENS.items()]
    truths = [np.array(read_capture(path).samples) for path in paths]
    treat_as(size)
    captures = list(map(read_capture, paths))
    for capture, truth in zip(captures, truths, strict=True):
        for index in (np.s_[:], np.s_[50:3:-7], np.s_[5:2], -1, np.array([9, 2, 9])):
            np.testing.assert_array_equal(capture.samples[index], truth[index])
    overwrite(tmp_path)
    refusals = []
    for capture, truth in zip(captures, truths, strict=True):
        try:
            np.testing.assert_array_equal(capture.samples, truth)
        except InputError as error:
            refusals.append(str(error))
    assert bool(refusals) == (size == "huge")
    assert all(CHANGED in refusal for refusal in refusals)


def test_a_file_of_some_megabytes_is_copied_and_the_copy_is_gone_with_its_capture(tmp_path):
    (spool := tmp_path / "spool").mkdir()
    capture = read_capture(path := saved(tmp_path, np.tile(WAVE, 9)), None, 1, spool_dir=spool)
    path.write_bytes(b"")
    assert isinstance(capture.samples, np.ndarray)
    np.testing.assert_array_equal(capture.samples, np.tile(WAVE, 9))
    del capture
    assert not list(spool.iterdir())


@pytest.mark.parametrize("size", ["small", "large", "huge"])
def test_nothing_that_was_unpacked_is_left(size, treat_as, tmp_path):
    treat_as(size)
    (spool := tmp_path / "spool").mkdir()
    (path := tmp_path / "scope.f64.gz").write_bytes(gzip.compress(WAVE.tobytes(), 1))
    with pytest.raises(InputError, match="sample rate") as refusal:
        read_capture(path, spool_dir=spool)
    capture = read_capture(path, sample_rate=1, spool_dir=spool)
    np.testing.assert_array_equal(capture.samples, WAVE)
    del capture, refusal
    assert not list(spool.iterdir())


def test_a_huge_file_gives_the_answers_of_its_samples(treat_as, tmp_path):
    treat_as("huge")
    capture = read_capture(path := saved(tmp_path), sample_rate=2**16)
    found = find_tones(capture, 1, span=(0.25, 0.75))
    assert found.frequencies == pytest.approx([1234])
    assert sorted(sfft(capture.samples, 2).frequencies) == [-1234, 1234]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(capture)).samples, WAVE)
    if hasattr(psutil.Process, "memory_maps"):
        assert str(path) not in [region.path for region in psutil.Process().memory_maps()]


@pytest.mark.parametrize("count", [len(WAVE) // 2, len(WAVE), 2 * len(WAVE)])
def test_a_huge_file_that_was_overwritten_is_refused(count, treat_as, tmp_path):
    treat_as("huge")
    capture = read_capture(path := saved(tmp_path), sample_rate=1)
    first = capture.samples[:8]
    np.ones(count).tofile(path)
    np.testing.assert_array_equal(first, WAVE[:8])
    with pytest.raises(InputError, match=CHANGED):
        find_tones(capture)


def test_a_huge_file_may_go_on_growing(treat_as, tmp_path):
    treat_as("huge")
    capture = read_capture(path := saved(tmp_path), sample_rate=1)
    with path.open("ab") as recording:
        recording.write(bytes(800))
    np.testing.assert_array_equal(capture.samples, WAVE)


def test_a_huge_file_can_be_deleted(treat_as, tmp_path):
    treat_as("huge")
    capture = read_capture(path := saved(tmp_path), sample_rate=1)
    path.unlink()
    if os.name == "posix":
        np.testing.assert_array_equal(capture.samples, WAVE)
    else:
        with pytest.raises(InputError, match=CHANGED):
            find_tones(capture)


def test_a_file_is_read_where_it_lies_if_there_is_no_room_for_a_copy(
    treat_as, tmp_path, monkeypatch
):
    treat_as("large")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    np.testing.assert_array_equal(read_capture(saved(tmp_path), sample_rate=1).samples, WAVE)
